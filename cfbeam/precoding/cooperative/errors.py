"""Networks whose channel G is an estimate. The estimator states its error as variances, or as covariances C."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from cfbeam.compute.tensors import TINY, parts, power, scaled, times, weighted_sums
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
    """The error has the `error_covariance` C [E, L, K, R, R], and so brings a user the power `x^H C x`."""

    error_covariance: Tensor

    @cached_property
    def leakage(self) -> Tensor:
        """`β·g^H g + C` [E, L, K, R, R]."""
        return self.drift_leakage().add_(self.error_covariance)

    def expected(self, weights: Tensor) -> tuple[Tensor, Tensor]:
        """S and I [E, K]. What comes through the error is interference, unless it is the user's own stream."""
        coherent = power(self.received(weights))
        from_each_ap = power(times(self.channel, weights.mT).sum(-1)) * self.amplitude.squeeze(2).square()
        signal = torch.lerp(coherent.diagonal(dim1=1, dim2=2), from_each_ap.sum(1), self.drift)
        return signal, signal_and_interference(self._with_leakage(coherent, weights))[1]

    def hoped(self, weights: Tensor) -> tuple[Tensor, Tensor]:
        """The same if the error adds to a user's own signal."""
        return signal_and_interference(self._with_leakage(power(self.received(weights)), weights))

    def error_cost(self, price: Tensor) -> Tensor:
        """`Σ_k c_k·C_lk` [E, L, R, R]."""
        return weighted_sums(price[:, None, None], self.error_covariance).squeeze(2)

    def own_error(self, signals: Tensor, price: Tensor) -> Tensor:
        """`c_j·C_lj x_lj` [E, L, R, K]."""
        return scaled((self.error_covariance @ signals.mT.unsqueeze(-1)).squeeze(-1).mT, price[:, None, None])

    def error_pull(self, weights: Tensor, price: Tensor) -> Tensor:
        """`−Σ_{k≠j} c_k·C_lk x_lj` [E, L, R, K]."""
        signals = scaled(weights, self.amplitude)
        return self.own_error(signals, price) - self.error_cost(price) @ signals

    def error_stiffness(self, price: Tensor) -> Tensor:
        """The error's greatest cost on any chain, [E, L, 1, 1]."""
        return self._cost_by_chain(price).amax(-1)[..., None, None]

    def with_slack(self, price: Tensor, ease: Tensor, load: Tensor) -> tuple[Tensor, Tensor]:
        """The error's cost is no part of λ here. Where λ is no more than its mean, the limit is slack."""
        cost = self._cost_by_chain(price).mean(-1)[..., None, None]
        return ease, torch.where(ease * cost >= 1, load.clamp_min(1), load)

    def _cost_by_chain(self, price: Tensor) -> Tensor:
        return self.error_cost(price).diagonal(dim1=-2, dim2=-1).real

    def _with_leakage(self, coherent: Tensor, weights: Tensor) -> Tensor:
        """The mean powers [E, user, stream]: `1 − β` of the `coherent` ones, and what comes through the `leakage`."""
        row, ap, stream = self.sent
        signals = scaled(weights.mT[self.sent], self.amplitude[row, ap, :, stream]).unsqueeze(-1)
        outer = torch.zeros_like(self._leakage_by_user)
        outer[row, stream, ap] = signals @ signals.mH
        leaked = parts(self._leakage_by_user.flatten(2)) @ parts(outer.flatten(2)).mT  # Σ_l tr(leakage·x x^H)
        return leaked.add_(coherent, alpha=1 - self.drift)

    @cached_property
    def _leakage_by_user(self) -> Tensor:
        return self.leakage.transpose(1, 2).contiguous()
