"""Channels as the searches and precoders see them: through the codebook."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from cfbeam.channels.batch import Channels
from cfbeam.channels.codebooks import Codebook
from cfbeam.compute.tensors import power, scaled, squared_norm


@dataclass(frozen=True)
class Links:
    """The links from APs to their K users on F subcarriers. The leading axes, such as [N, L], index the APs.

    Attributes:
        gains: [..., F, K, B + 1]: `h_k^H u_b` for each beam. The last column is zero, so that beam -1, a
            chain that is off, needs no special case.
        snr: [..., K]: the power of stream k over the noise power.
        channel_gain: [..., F, K]: `‖h_k‖²`.
        served: [..., K]: whether the AP sends stream k.
        codebook: The beams.
        serves_all: Whether `served` is known to be true everywhere.
        error: [..., F, K]: the variance of each entry of h, if that is an estimate.
    """

    gains: Tensor
    snr: Tensor
    channel_gain: Tensor
    served: Tensor
    codebook: Codebook
    serves_all: bool
    error: Tensor | None = None

    @classmethod
    def of(
        cls, channels: Channels, codebook: Codebook, served: Tensor | None = None, error: Tensor | None = None
    ) -> "Links":
        """Compute `h^H D` once. `served` [N, L, K] defaults to every user."""
        h = channels.band.transpose(1, 2)
        # BLAS would split a batch of one over its threads, and so round it differently.
        rows = h.flatten(1, 3).expand(max(2, len(h)), -1, -1)
        beams = torch.nn.functional.pad(codebook.matrix, (0, 1)).conj_physical().expand(len(rows), -1, -1)
        gains = torch.bmm(rows, beams)[: len(h)].conj_physical_().unflatten(1, h.shape[1:4])
        on = torch.ones_like(channels.stream_snr, dtype=torch.bool) if served is None else served
        return cls(gains, channels.stream_snr, squared_norm(h), on, codebook, served is None, error)

    def __getitem__(self, index: Any) -> "Links":
        """Index the leading axes."""
        return self.map(lambda values: values[index])

    def map(self, change: Callable[[Tensor], Tensor]) -> "Links":
        """Apply a change of the leading axes to every tensor."""
        changed: dict[str, Any] = {key: change(value) for key, value in vars(self).items() if isinstance(value, Tensor)}
        return replace(self, **changed)

    def on_subcarriers(self, part: slice) -> "Links":
        """A part of the band."""
        error = None if self.error is None else self.error[..., part, :]
        return replace(
            self, gains=self.gains[..., part, :, :], channel_gain=self.channel_gain[..., part, :], error=error
        )

    @property
    def designed(self) -> Tensor:
        """Whether a user is served and not blocked, [..., F, K]."""
        return self.served.unsqueeze(-2) & (self.channel_gain > 0)

    @property
    def amplitude(self) -> Tensor:
        """The root of each stream's SNR, [..., 1, 1, K], to scale the columns of matrices [..., F, K, K]."""
        return self.snr.sqrt()[..., None, None, :]

    def effective(self, beams: Tensor) -> Tensor:
        """The effective channel H [..., F, K, R] of beams [..., R], equation (9b). Leading axes broadcast."""
        index = (beams % self.gains.shape[-1])[..., None, None, :]
        rows = np.broadcast_shapes(index.shape[:-1], self.gains.shape[:-1])  # torch's own would import sympy.
        return self.gains.expand(*rows, -1).gather(-1, index.expand(*rows, -1))

    def amplitudes(self, beams: Tensor, weights: Tensor) -> Tensor:
        """What APs with `beams` [..., K] and precoders [..., F, chain, stream] add to T, [..., F, user, stream]."""
        return scaled(self.effective(beams) @ weights, self.amplitude)

    def switch_off(self, beams: Tensor) -> Tensor:
        """Beams [..., K] with -1 on the chains of the users who are not served."""
        return beams if self.serves_all else torch.where(self.served, beams, -1)

    def can_be_singular(self) -> Tensor:
        """The APs [...] whose H can lack a rank that the counts of its beams and users allow.

        That is so if a user in the design has no gain on some beam, or two have one direction. A few other APs may
        be marked as well.
        """
        powers, designed = power(self.gains[..., :-1]), self.designed
        unheard = (powers.amin(-1) <= 1e-30 * self.channel_gain) & designed
        # Users in one direction put the same share of their power on the first beam.
        share = torch.where(designed, powers[..., 0] / self.channel_gain, torch.nan).sort().values
        twins = share.diff() <= 1e-11 * share[..., 1:]
        singular = unheard.any(-1) | twins.any(-1)
        if self.codebook.in_blocks:
            # Beams that no user can tell apart, such as one direction in two polarizations, favour the same users.
            shares = (powers / self.channel_gain.unsqueeze(-1)).masked_fill_(~designed.unsqueeze(-1), 0)
            share = (shares.cumsum(-2).sum(-2) / shares.sum(-2)).sort().values
            singular |= (share.diff() <= 1e-12 * share[..., 1:]).any(-1) & (designed.sum(-1) > 1)
        return singular.any(-1)
