"""The problem that the cooperative precoder solves, in an orthonormal basis of each AP's beams.

There the effective channel is G [E, L, K, R] and the precoder w [E, L, R, K]. With the streams' amplitudes a,
AP l adds `t_l = G_l w_l diag(a_l)` to T. The E rows are groups of subcarriers that share their users' rates.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import torch
from torch import Tensor

from cfbeam.compute.tensors import TINY, inverse_root, parts, power, scaled, times, weighted_sums
from cfbeam.precoding.cooperative.options import floored, utility
from cfbeam.rates.sinr import shannon

TYPICAL_ERROR = 0.2
"""The error of a channel with few paths lies in few directions, so the interference from it is mostly far below its
mean. A `lenient` judge counts this share. The value is from trials at low pilot power, on one path and on `umi`."""


@dataclass(frozen=True)
class Cooperation:
    """E networks, and what their designer knows.

    Attributes:
        channel: G [E, L, K, R].
        amplitude: a [E, L, 1, K]: the root of each stream's SNR; 0 for a stream that is not sent.
        budget: [E, L, 1, 1]: each AP's power over the noise power, if it may split that freely.
        error: [E, L, K]: the variance of each entry of G, if it is an estimate.
        drift: `1 − ρ²`: the share of an AP's signal that its phase drift makes incoherent.
        objective: As in `Cooperative`.
        group: The consecutive rows over which a user's rate is a mean.
        reached: [E, K]: whether any AP can send a user's stream on any row of the group.
        lenient: Whether the estimate's error adds to a user's own signal, and interferes only as is typical.
        error_covariance: [E, L, K, R, R], in place of `error`: C, so that the error brings a user the power `w^H C w`.
        power_price: [E, 1, 1, 1], in nats, of radiating as much as the noise power. If it is given, the objective is
            the sum of the users' `floored` rates, each times its `rate_weight` [E, K], less the power's price.
    """

    channel: Tensor
    amplitude: Tensor
    budget: Tensor | None
    error: Tensor | None
    drift: float
    objective: str
    group: int
    reached: Tensor
    lenient: bool = False
    error_covariance: Tensor | None = None
    power_price: Tensor | None = None
    rate_weight: Tensor | None = None

    def select(self, rows: Tensor | slice) -> "Cooperation":
        """Some of the rows, which must be whole groups."""
        names = (item.name for item in fields(self) if torch.is_tensor(getattr(self, item.name)))
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    @cached_property
    def stacked(self) -> Tensor:
        """All APs' channels side by side, [E, K, L·R]."""
        return self.channel.transpose(1, 2).flatten(2)

    @cached_property
    def gain(self) -> Tensor:
        """`‖g_lj‖` [E, L, 1, K] of each stream's own user."""
        return power(self.channel).sum(-1).sqrt().unsqueeze(-2)

    @cached_property
    def _outer(self) -> Tensor:
        return torch.view_as_real(self.channel @ self.channel.mH).flatten(2)

    @cached_property
    def sent(self) -> tuple[Tensor, ...]:
        """The row, the AP and the stream [J] of each link that sends. This waits for the device."""
        return (self.amplitude.squeeze(2) > 0).nonzero(as_tuple=True)

    @cached_property
    def _leakage_by_user(self) -> Tensor:
        return self.leakage.transpose(1, 2).contiguous()

    @cached_property
    def to_weights(self) -> Tensor:
        """The factors [E, L, 1, K] that turn the streams' signals `a·w` into w."""
        return (self.amplitude > 0) / self.amplitude.clamp_min(TINY)

    @cached_property
    def leakage(self) -> Tensor:
        """`C + β·g^H g` [E, L, K, R, R], through which an AP reaches a user in a way that no other AP can cancel."""
        own = (self.drift * self.channel).unsqueeze(-2).mH @ self.channel.unsqueeze(-2)
        return own if self.error_covariance is None else own.add_(self.error_covariance)

    def covariance(self, weight: Tensor) -> Tensor:
        """`Σ_l weight[l, j]·G_l G_l^H` for each stream j: [E, stream, K, K] from `weight` [E, L, 1, K]."""
        users = weight.shape[-1]
        return torch.view_as_complex((weight.squeeze(2).mT @ self._outer).unflatten(-1, (users, users, 2)))

    @cached_property
    def _outer_by_chain(self) -> Tensor:
        columns = self.channel.mT.flatten(1, 2)
        return torch.view_as_real(columns.unsqueeze(-1) * columns.conj_physical().unsqueeze(-2)).flatten(2)

    def covariance_by_chain(self, weight: Tensor) -> Tensor:
        """The same with a `weight` [E, L, R, K] for each column of G_l."""
        users = weight.shape[-1]
        return torch.view_as_complex((weight.flatten(1, 2).mT @ self._outer_by_chain).unflatten(-1, (users, users, 2)))

    def matched(self, targets: Tensor) -> Tensor:
        """`G_l^H z_j` [E, L, R, K] for the columns z_j of `targets` [E, K, K]."""
        return (self.stacked.mH @ targets).unflatten(1, (self.channel.shape[1], -1))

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
        """T [E, user, stream], without drift."""
        return self.stacked @ scaled(weights, self.amplitude).flatten(1, 2)

    def mean_powers(self, weights: Tensor) -> Tensor:
        """The mean of `|T|²` [E, user, stream] over the drift, if G is the true channel."""
        coherent = power(self.received(weights))
        if not self.drift:
            return coherent
        apart = (power(self.channel @ weights) * self.amplitude.square()).sum(1)
        return torch.lerp(coherent, apart, self.drift)

    def expected(self, weights: Tensor) -> tuple[Tensor, Tensor]:
        """Each user's expected signal power, and its noise and interference I, [E, K] each."""
        if self.error_covariance is not None:
            powers = power(self.received(weights))
            own = power(times(self.channel, weights.mT).sum(-1)) * self.amplitude.squeeze(2).square()
            signal = torch.lerp(powers.diagonal(dim1=1, dim2=2), own.sum(1), self.drift)
            powers = self._leaked(weights).add_(powers, alpha=1 - self.drift)
            signal = powers.diagonal(dim1=1, dim2=2).clone() if self.lenient else signal
        else:
            powers = self.mean_powers(weights)
            signal = powers.diagonal(dim1=1, dim2=2).clone()
        if self.error is not None:
            unknown = self.error.mT @ self.spent(weights)
            if self.lenient:
                signal += unknown.diagonal(dim1=1, dim2=2)
            powers += unknown * TYPICAL_ERROR if self.lenient else unknown
        powers.diagonal(dim1=1, dim2=2).fill_(1)
        return signal, powers.sum(-1)

    def _leaked(self, weights: Tensor) -> Tensor:
        """The power [E, user, stream] that comes through the `leakage`."""
        row, ap, stream = self.sent
        signals = scaled(weights.mT[self.sent], self.amplitude[row, ap, :, stream]).unsqueeze(-1)
        outer = torch.zeros_like(self._leakage_by_user)
        outer[row, stream, ap] = signals @ signals.mH
        return parts(self._leakage_by_user.flatten(2)) @ parts(outer.flatten(2)).mT

    def error_cost(self, price: Tensor) -> Tensor:
        """`Σ_k price[k]·C_lk` [E, L, R, R], for the users' `price` [E, K] of interference."""
        assert self.error_covariance is not None
        return weighted_sums(price[:, None, None], self.error_covariance).squeeze(2)

    def own_error(self, signals: Tensor, price: Tensor) -> Tensor:
        """`price[j]·C_lj x_lj` [E, L, R, K], for the streams' `signals` x [E, L, R, K]."""
        assert self.error_covariance is not None
        return scaled((self.error_covariance @ signals.mT.unsqueeze(-1)).squeeze(-1).mT, price[:, None, None])

    def rates(self, signal: Tensor, interference: Tensor) -> Tensor:
        """The users' rates [groups, K] in bit/s/Hz, from what `expected` gives."""
        return shannon(signal / interference).unflatten(0, (-1, self.group)).mean(1)

    def spent(self, weights: Tensor) -> Tensor:
        """What each AP radiates for each stream, [E, L, K], over the noise power."""
        return power(weights).sum(-2) * self.amplitude.squeeze(2).square()

    def value(self, weights: Tensor, expected: tuple[Tensor, Tensor] | None = None) -> Tensor:
        """The objective of each row's group, [E]. What is `expected` of the precoders may be known already."""
        signal, interference = expected or self.expected(weights)
        if self.power_price is None or self.rate_weight is None:
            return self.to_rows(utility(self.objective, self.rates(signal, interference), self.reached[:: self.group]))
        worth = floored(signal / interference) * self.reached * self.rate_weight
        return worth.sum(-1) - self.power_price.flatten() * self.spent(weights).sum((1, 2))

    def to_rows(self, values: Tensor) -> Tensor:
        """The groups' `values` [groups, ...] for each of their rows, [E, ...]."""
        return values.unsqueeze(1).expand(-1, self.group, *values.shape[1:]).flatten(0, 1)


@dataclass
class Best:
    """The best precoders [E, L, R, K] so far, and their objective [E]."""

    weights: Tensor
    value: Tensor

    @classmethod
    def none(cls, problem: Cooperation) -> "Best":
        """Before any are known."""
        silence = torch.zeros_like(problem.channel).mT
        return cls(silence, silence.real.new_full((len(silence),), -torch.inf))

    def offer(self, weights: Tensor, value: Tensor) -> None:
        """Keep those that are better, which NaN never is."""
        better = value > self.value
        self.weights = torch.where(better[:, None, None, None], weights, self.weights)
        self.value = torch.where(better, value, self.value)
