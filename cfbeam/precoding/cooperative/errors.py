"""Networks whose channel G is an estimate. The estimator states its error as variances, or as covariances C."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import torch
from torch import Tensor

from cfbeam.compute.tensors import TINY, column_power, parts, power, scaled, times, weighted_sums
from cfbeam.precoding.cooperative.problem import Cooperation
from cfbeam.rates.sinr import signal_and_interference

TYPICAL_ERROR = 0.2
"""The error of a channel with few paths lies in few directions, so the interference from it is mostly far below its
mean. A lenient judge counts this share. The value is from trials at low pilot power, on one path and on `umi`."""


@dataclass(frozen=True)
class WithVariances(Cooperation):
    """Each entry of G has an error with the `variance` [E, L, K], so C is a multiple of I.

    The error then costs the same in every direction, as power does, and counts as a part of the multiplier λ.
    """

    variance: Tensor

    def expected(self, weights: Tensor) -> tuple[Tensor, Tensor]:
        """S and I [E, K]. What comes through the error is interference, unless it is the user's own stream."""
        powers = self.mean_powers(weights)
        signal = powers.diagonal(dim1=1, dim2=2)
        return signal, signal_and_interference(powers + self._through_error(weights))[1]

    def hoped(self, weights: Tensor) -> tuple[Tensor, Tensor]:
        """The same if the error adds to a user's own signal, and interferes only as is typical."""
        powers, through_error = self.mean_powers(weights), self._through_error(weights)
        signal = (powers + through_error).diagonal(dim1=1, dim2=2)
        return signal, signal_and_interference(powers + TYPICAL_ERROR * through_error)[1]

    def error_cost(self, price: Tensor) -> Tensor:
        """`Σ_k c_k·C_lk` [E, L, R, R]."""
        return torch.diag_embed(self._cost(price).expand(-1, -1, self.channel.shape[-1]))

    def own_error(self, signals: Tensor, price: Tensor) -> Tensor:
        """`c_j·C_lj x_lj` [E, L, R, K]."""
        return scaled(signals, (self.variance * price.unsqueeze(1)).unsqueeze(-2))

    def with_slack(self, price: Tensor, ease: Tensor, load: Tensor) -> tuple[Tensor, Tensor]:
        """λ never falls below the error's cost. Where it is no more than that, the limit is slack."""
        slack_ease = 1 / self._cost(price).unsqueeze(-1).clamp_min(TINY)
        return torch.minimum(ease, slack_ease), torch.where(ease >= slack_ease, load.clamp_min(1), load)

    def _cost(self, price: Tensor) -> Tensor:
        """`Σ_k c_k·variance[l, k]` [E, L, 1]."""
        return self.variance @ price.unsqueeze(-1)

    def _through_error(self, weights: Tensor) -> Tensor:
        """The power [E, user, stream] that comes through the error."""
        return self.variance.mT @ self.spent(weights)


@dataclass(frozen=True)
class WithCovariances(Cooperation):
    """The error has a covariance C, and so brings a user the power `x^H C x`.

    Attributes:
        error_covariance: C [D, L, K, R, R]. Each holds for E/D consecutive rows, such as the blocks of one drop.
    """

    error_covariance: Tensor

    def select(self, rows: Tensor) -> Self:
        """Some of the rows, each with a C of its own."""
        rows_of_each = len(self.channel) // len(self.error_covariance)
        return self._with_rows(rows, error_covariance=self.error_covariance[rows // rows_of_each])

    @cached_property
    def leakage(self) -> Tensor:
        """`β·g^H g + C` [E, L, K, R, R]."""
        return (self._by_drop(self.drift_leakage()) + self.error_covariance.unsqueeze(1)).flatten(0, 1)

    def expected(self, weights: Tensor) -> tuple[Tensor, Tensor]:
        """S and I [E, K]. What comes through the error is interference, unless it is the user's own stream."""
        signal, _, interference = self.powers(weights)
        return signal, interference

    def hoped(self, weights: Tensor) -> tuple[Tensor, Tensor]:
        """The same if the error adds to a user's own signal."""
        signal, through_error, interference = self.powers(weights)
        return signal + through_error, interference

    def error_cost(self, price: Tensor) -> Tensor:
        """`Σ_k c_k·C_lk` [E, L, R, R]."""
        return weighted_sums(self._by_drop(price).unsqueeze(1), self.error_covariance).transpose(1, 2).flatten(0, 1)

    def own_error(self, signals: Tensor, price: Tensor) -> Tensor:
        """`c_j·C_lj x_lj` [E, L, R, K]."""
        pulled = self.error_covariance @ self._by_link(signals)
        return scaled(pulled.permute(0, 4, 1, 3, 2).flatten(0, 1), price[:, None, None])

    def error_pull(self, weights: Tensor, price: Tensor) -> Tensor:
        """`−Σ_{k≠j} c_k·C_lk x_lj` [E, L, R, K]."""
        signals = scaled(weights, self.amplitude)
        return self.own_error(signals, price) - self.error_cost(price) @ signals

    def error_stiffness(self, price: Tensor) -> Tensor:
        """The error's greatest cost on any chain, [E, L, 1, 1]."""
        return self.error_cost(price).diagonal(dim1=-2, dim2=-1).real.amax(-1)[..., None, None]

    def with_slack(self, price: Tensor, ease: Tensor, load: Tensor) -> tuple[Tensor, Tensor]:
        """The error's cost is no part of λ here. Where λ is no more than its mean, the limit is slack."""
        variance = self.error_covariance.diagonal(dim1=-2, dim2=-1).real.mean(-1)
        cost = (self._by_drop(price) @ variance.mT).flatten(0, 1)[..., None, None]
        return ease, torch.where(ease * cost >= 1, load.clamp_min(1), load)

    def powers(self, weights: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """S, what a user gets of its own stream through the error, and I: [E, K] each.

        What no other AP can cancel depends only on `X_l = Σ_j x_lj x_lj^H`. The user's own stream is taken out again.
        """
        G, C, x = self.channel, self.error_covariance, scaled(weights, self.amplitude)
        X, by_link = x @ x.mH, self._by_link(x)
        coherent = power(self.stacked @ x.flatten(1, 2))

        all_through_error = (parts(self._by_drop(X).flatten(2)) @ self._covariance_by_user.mT).flatten(0, 1)
        own_through_error = column_power(by_link, C @ by_link).sum(1).mT.flatten(0, 1)
        signal, leaked = coherent.diagonal(dim1=1, dim2=2), all_through_error - own_through_error
        if self.drift:
            all_apart = (parts(G) * parts(G @ X)).sum(1).sum(-1)
            own_apart = power(times(G, x.mT).sum(-1)).sum(1)
            signal = torch.lerp(signal, own_apart, self.drift)
            leaked = leaked + self.drift * (all_apart - own_apart)
        return signal, own_through_error, signal_and_interference((1 - self.drift) * coherent)[1] + leaked.clamp_min(0)

    def _by_drop(self, values: Tensor) -> Tensor:
        """[D, E/D, ...] from [E, ...]."""
        return values.unflatten(0, (len(self.error_covariance), -1))

    def _by_link(self, signals: Tensor) -> Tensor:
        """[D, L, K, R, E/D] from [E, L, R, K]."""
        return self._by_drop(signals).permute(0, 2, 4, 3, 1).contiguous()

    @cached_property
    def _covariance_by_user(self) -> Tensor:
        """[D, K, 2·L·R·R], in real numbers."""
        return parts(self.error_covariance.transpose(1, 2).flatten(2))


class WithCovariancesCompiled(WithCovariances):
    """The same on the CPU, with a kernel for its `powers`."""

    def powers(self, weights: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """As above."""
        from cfbeam.kernels import entries

        found = entries.powers(self.channel, self.error_covariance, self.amplitude, self.drift, weights)
        signal, own_through_error, interference = found.unbind()
        return signal, own_through_error, interference
