"""The networks that a centralized precoder is designed for, in an orthonormal basis of each AP's beams.

There the effective channel is G [E, L, K, R] and the precoder w [E, L, R, K], where E counts the slices of all
realizations. With the streams' amplitudes a, AP l adds `G_l w_l diag(a_l)` to T.

`Cooperation` takes G for the true channel. The two classes in `errors.py` take it for an estimate.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import torch
from torch import Tensor

from cfbeam.compute.tensors import TINY, any_true, inverse_root, most_true, power, scaled, true_first
from cfbeam.rates.sinr import signal_and_interference


@dataclass(frozen=True)
class Cooperation:
    """E networks whose channels are known, but for the APs' phase errors.

    Attributes:
        channel: G [E, L, K, R].
        amplitude: a [E, L, 1, K], the root of each stream's SNR; 0 for a stream that is not sent.
        budget: [E, L, 1, 1], each AP's power over the noise power, if it may split that freely.
        drift: `β = 1 − ρ²`, the share of an AP's signal that its phase error makes incoherent.
    """

    channel: Tensor
    amplitude: Tensor
    budget: Tensor | None
    drift: float

    def select(self, rows: Tensor) -> Self:
        """Some of the rows."""
        return self._with_rows(rows)

    def _with_rows(self, rows: Tensor, **others: Any) -> Self:
        names = (item.name for item in fields(self) if torch.is_tensor(getattr(self, item.name)))
        return replace(self, **{name: getattr(self, name)[rows] for name in names if name not in others}, **others)

    # What precoders w [E, L, R, K] spend and achieve.

    def spent(self, weights: Tensor) -> Tensor:
        """What each AP radiates for each stream, [E, L, K], over the noise power."""
        return power(weights).sum(-2) * self.amplitude.squeeze(2).square()

    def load(self, weights: Tensor) -> Tensor:
        """The norm over its limit: of each stream, [E, L, 1, K], or of each AP, [E, L, 1, 1]."""
        norms = power(weights).sum(-2, keepdim=True)
        if self.budget is not None:
            norms = (norms * self.amplitude.square()).sum(-1, keepdim=True) / self.budget.clamp_min(TINY)
        return norms.sqrt()

    def normalize(self, weights: Tensor) -> Tensor:
        """Scale precoders to their limit. Those that are zero stay so."""
        return scaled(weights, inverse_root(self.load(weights).square()))

    def received(self, weights: Tensor) -> Tensor:
        """T [E, user, stream], without phase errors."""
        return self.stacked @ scaled(weights, self.amplitude).flatten(1, 2)

    def mean_powers(self, weights: Tensor) -> Tensor:
        """The mean of `|T|²` [E, user, stream] over the phase errors, if G is the true channel."""
        coherent = power(self.received(weights))
        if not self.drift:
            return coherent
        incoherent = (power(self.channel @ weights) * self.amplitude.square()).sum(1)
        return torch.lerp(coherent, incoherent, self.drift)

    def expected(self, weights: Tensor) -> tuple[Tensor, Tensor]:
        """Each user's expected signal power S, and its noise and interference I, [E, K] each."""
        return signal_and_interference(self.mean_powers(weights))

    def hoped(self, weights: Tensor) -> tuple[Tensor, Tensor]:
        """The same by a lenient judge, who expects only the typical harm of an estimate's error."""
        return self.expected(weights)

    # What an estimate's error costs, at the users' `price` c [E, K] of interference. Here there is none.

    def drift_leakage(self) -> Tensor:
        """`β·g^H g` [E, L, K, R, R]."""
        return (self.drift * self.channel).unsqueeze(-2).mH @ self.channel.unsqueeze(-2)

    @cached_property
    def leakage(self) -> Tensor:
        """[E, L, K, R, R], through which an AP reaches a user in a way that no other AP can cancel."""
        return self.drift_leakage()

    def error_cost(self, price: Tensor) -> Tensor | float:
        """`Σ_k c_k·C_lk` [E, L, R, R]."""
        return 0.0

    def own_error(self, signals: Tensor, price: Tensor) -> Tensor | float:
        """`c_j·C_lj x_lj` [E, L, R, K], for the streams' `signals` x [E, L, R, K]."""
        return 0.0

    def error_pull(self, weights: Tensor, price: Tensor) -> Tensor | float:
        """What the error adds to the gradient [E, L, R, K] by the signals, if their norms are fixed."""
        return 0.0

    def error_stiffness(self, price: Tensor) -> Tensor | float:
        """About what it adds to the curvature there, [E, L, 1, 1]."""
        return 0.0

    def with_slack(self, price: Tensor, ease: Tensor, load: Tensor) -> tuple[Tensor, Tensor]:
        """The ease 1/λ and the load, where a limit is slack because the error makes more power not worth it."""
        return ease, load

    # Arrays that the optimizers use again and again.

    @cached_property
    def stacked(self) -> Tensor:
        """All APs' channels side by side, [E, K, L·R]."""
        return self.channel.transpose(1, 2).flatten(2)

    @cached_property
    def gain(self) -> Tensor:
        """`‖g_lj‖` [E, L, 1, K] of each stream's own user."""
        return power(self.channel).sum(-1).sqrt().unsqueeze(-2)

    @cached_property
    def clusters(self) -> Tensor:
        """Whether an AP sends a stream, [E, L, 1, K], or [E, L, 1, 1] if all agree. This waits for the device."""
        sends = self.amplitude > 0
        return sends if any_true(sends != sends[..., :1]) else sends[..., :1]

    @cached_property
    def senders(self) -> tuple[Tensor, Tensor, Tensor]:
        """The row, the AP and the stream of each stream's links, which broadcast to [E, stream, A].

        A stream with fewer than A is filled up with APs that do not send it. This waits for the device.
        """
        sends = self.amplitude.squeeze(2).mT > 0
        row, stream = (torch.arange(size, device=sends.device) for size in sends.shape[:2])
        return row[:, None, None], true_first(sends)[..., : most_true(sends)], stream[:, None]

    @cached_property
    def channel_of_senders(self) -> Tensor:
        """Their G [E, stream, A, K, R], and 0 for those that only fill up."""
        row, ap, stream = self.senders
        return self.channel[row, ap] * (self.amplitude[row, ap, 0, stream] > 0)[..., None, None]

    @cached_property
    def to_weights(self) -> Tensor:
        """The factors [E, L, 1, K] that turn the streams' signals `x = a·w` into w."""
        return (self.amplitude > 0) / self.amplitude.clamp_min(TINY)

    def matched(self, targets: Tensor) -> Tensor:
        """`G_l^H z_j` [E, L, R, K] for the columns z_j of `targets` [E, K, K]."""
        return (self.stacked.mH @ targets).unflatten(1, (self.channel.shape[1], -1))

    def covariance(self, weight: Tensor) -> Tensor:
        """`Σ_l weight[l, j]·G_l G_l^H` for each stream j: [E, stream, K, K] from `weight` [E, L, 1, K]."""
        users = weight.shape[-1]
        return torch.view_as_complex((weight.squeeze(2).mT @ self._outer).unflatten(-1, (users, users, 2)))

    def covariance_by_chain(self, weight: Tensor) -> Tensor:
        """The same with a `weight` [E, L, R, K or 1] for each column of G_l."""
        if (users := weight.shape[-1]) == 1:
            return (scaled(self.stacked, weight.flatten(1).unsqueeze(1)) @ self.stacked.mH).unsqueeze(1)
        return torch.view_as_complex((weight.flatten(1, 2).mT @ self._outer_by_chain).unflatten(-1, (users, users, 2)))

    @cached_property
    def _outer(self) -> Tensor:
        return torch.view_as_real(self.channel @ self.channel.mH).flatten(2)

    @cached_property
    def _outer_by_chain(self) -> Tensor:
        columns = self.channel.mT.flatten(1, 2)
        return torch.view_as_real(columns.unsqueeze(-1) * columns.conj_physical().unsqueeze(-2)).flatten(2)
