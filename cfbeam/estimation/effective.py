"""What the APs know of the channel behind their beams. Every precoder is designed from this."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from cfbeam.channels.batch import Channels
from cfbeam.compute.tensors import TensorRecord, scaled


@dataclass(frozen=True, eq=False, repr=False)
class Errors(TensorRecord):
    """What an estimator states of its error. With perfect CSI all are `None`.

    The MMSE estimator gives the last, and the others give the first three. An axis F has length 1 if they are the same
    in all slices.

    Attributes:
        variance: [N, F, L, K], of each entry's error. The error's covariance then counts as this times I.
        shrinkage: [N, F, L, K], the factor that makes the estimate a conditional mean, given β.
        posterior_variance: [N, F, L, K], of that mean's error.
        covariance: C [N, 1, L, K, R, R], in the orthonormal basis of the beams.
    """

    variance: Tensor | None = None
    shrinkage: Tensor | None = None
    posterior_variance: Tensor | None = None
    covariance: Tensor | None = None


@dataclass(frozen=True)
class Effective:
    """F slices of N realizations, as the APs know them.

    Attributes:
        channel: H [N, F, L, K, R], whose rows are `ĥ^H U`. `Analog.in_basis` turns it into G.
        errors: Those of the estimate ĥ.
        at_antennas: The realizations with ĥ as their `h`, as a user's function gets them. With blocks and pilots, `h`
            is empty unless such a function or the solution needs it.
    """

    channel: Tensor
    errors: Errors
    at_antennas: Channels

    def summed_errors(self, users: Tensor) -> Tensor:
        """`Σ_i C_li` [N, F, L, R, R] at each AP, with a mask or with weights [N, 1, L or 1, K] on the `users` i."""
        if self.errors.covariance is not None:
            return (self.errors.covariance * users[..., None, None]).sum(-3)
        variance = torch.zeros_like(self.channel.real[..., 0]) if self.errors.variance is None else self.errors.variance
        total = (variance * users).sum(-1, keepdim=True)
        return torch.diag_embed(total.expand(*total.shape[:-1], self.channel.shape[-1])).to(self.channel.dtype)

    def behind_beams(self) -> "Effective":
        """With an empty `h` at the antennas, which lets go of its memory."""
        return replace(self, at_antennas=self.at_antennas.changed(h=self.at_antennas.h[:, :0].clone()))

    def amplified(self, gain: Tensor) -> "Effective":
        """With each link's power multiplied by its `gain` [N, 1, L, K]. It has the errors that MMSE combiners read."""
        variance, covariance = self.errors.variance, self.errors.covariance
        errors = Errors(
            variance=None if variance is None else variance * gain,
            covariance=None if covariance is None else scaled(covariance, gain[..., None, None]),
        )
        return replace(self, channel=scaled(self.channel, gain.sqrt().unsqueeze(-1)), errors=errors)

    def in_slices(self, part: slice) -> "Effective":
        """The `channel` and the `errors` in some of the slices."""
        errors = self.errors.map_tensors(lambda values: values if values.shape[1] == 1 else values[:, part])
        return replace(self, channel=self.channel[:, part], errors=errors)
