"""From what the APs know to the problem of a centralized precoder, and from its answer back to the chains."""

import math
from functools import cached_property

import torch
from torch import Tensor

from cfbeam.compute.tensors import inverse_root, power, scaled
from cfbeam.estimation.effective import Effective, Errors
from cfbeam.precoding.catalog import Precoder
from cfbeam.precoding.cooperative.errors import WithCovariances, WithCovariancesCompiled, WithVariances
from cfbeam.precoding.cooperative.objectives import OBJECTIVES, Objective, Priced
from cfbeam.precoding.cooperative.options import Cooperative
from cfbeam.precoding.cooperative.problem import Cooperation
from cfbeam.precoding.cooperative.signals import Solver, link_by_link, quickest_solver
from cfbeam.precoding.quick.groups import Quick
from cfbeam.serving.allocation import Allocation


class Frame:
    """N realizations of F slices as the E = N·F rows of a `Cooperation`.

    The model of the estimate's error, the objective and the solver are chosen here, once.

    Args:
        known: The slices.
        allocation: Their beams and powers.
        quick: `None` for the plain formulas.
        options: What is asked for.
        phase_error_deg: The deviation of each AP's phase.
        apart: Whether each slice is a problem of its own, or else a user's rate is a mean over them.
    """

    def __init__(
        self,
        known: Effective,
        allocation: Allocation,
        quick: Quick | None,
        *,
        options: Cooperative,
        phase_error_deg: float,
        apart: bool = True,
    ) -> None:
        self.known, self.allocation, self.quick, self.slices = known, allocation, quick, known.channel.shape[1]
        self.beams_are_basis = allocation.codebook.are_a_basis(allocation.beams)

        errors = known.errors if options.robust else Errors()
        drift = -math.expm1(-(math.radians(phase_error_deg) ** 2)) if options.robust else 0.0
        self.has_errors = bool(errors.tensors())
        self.problem = self._problem(errors, drift, splits_power=options.power == "ap")
        self.objective = self._objective(options.objective, group=1 if apart else self.slices)
        self.solver: Solver = link_by_link
        if quick is not None:
            self.solver = quickest_solver(self.problem, quick.compiled, few_links=allocation.power_price is not None)

    def _problem(self, errors: Errors, drift: float, splits_power: bool) -> Cooperation:
        channel, snr = self.in_basis(self.known.channel), self.allocation.snr
        if errors.shrinkage is not None:
            channel = scaled(channel, errors.shrinkage.unsqueeze(-1))
        sends = self.allocation.served & (power(channel).sum(-1) > 0)
        channel, amplitude = self.rows(channel), self.rows(snr.sqrt() * sends).unsqueeze(-2)
        budget = self.rows(snr.sum(-1))[..., None, None] if splits_power else None

        with_covariances = WithCovariancesCompiled if self.quick and self.quick.compiled else WithCovariances
        if errors.covariance is not None:
            return with_covariances(channel, amplitude, budget, drift, errors.covariance[:, 0])
        if errors.posterior_variance is None:
            return Cooperation(channel, amplitude, budget, drift)
        variance = self.rows(errors.posterior_variance)
        if self.allocation.power_price is None:
            return WithVariances(channel, amplitude, budget, drift, variance)
        # Where power has a price, a stream's own error must be no cost, which only a covariance can express.
        covariance = torch.diag_embed(variance.unsqueeze(-1).expand(channel.shape)).to(channel.dtype)
        return with_covariances(channel, amplitude, budget, drift, covariance)

    def _objective(self, name: str, group: int) -> Objective:
        reached = (self.problem.amplitude > 0).any(1).squeeze(1)
        reached = reached.unflatten(0, (-1, group)).any(1).repeat_interleave(group, 0)
        power_price, rate_weight = self.allocation.power_price, self.allocation.rate_weight
        if power_price is None or rate_weight is None:
            return OBJECTIVES[name](self.problem, reached, group)
        return Priced(self.problem, reached, group, self.rows(power_price)[:, None, None, None], self.rows(rate_weight))

    @cached_property
    def whitening(self) -> Tensor:
        """W [N, 1, L, R, R], which turns precoders in the problem's basis into those of the chains."""
        return self.allocation.whitening()

    @cached_property
    def to_basis(self) -> Tensor:
        """[N, 1, L, R, R], the reverse of W."""
        return self.allocation.to_basis(self.whitening)

    def in_basis(self, effective: Tensor) -> Tensor:
        """G from H [N, F, L, K, R]."""
        return effective if self.beams_are_basis else effective @ self.whitening

    def rows(self, values: Tensor) -> Tensor:
        """[E, ...] from [N, F or 1, ...]."""
        return values.expand(-1, self.slices, *values.shape[2:]).flatten(0, 1).contiguous()

    def by_slice(self, values: Tensor) -> Tensor:
        """[N, F, ...] from [E, ...]."""
        return values.unflatten(0, (-1, self.slices))

    def local(self, precoder: Precoder) -> Tensor:
        """A local precoder's w [E, L, R, K], with unit norms."""
        weights = precoder.weights(self.known, self.allocation, self.quick)
        factors = precoder.factors(self.allocation, self.allocation.radiated(weights))
        weights = scaled(weights, factors.unsqueeze(-2))
        return self.rows(weights if self.beams_are_basis else self.to_basis @ weights)

    def on_chains(self, weights: Tensor) -> Tensor:
        """V [N, F, L, R, K] from w [E, L, R, K]. Rounding in the change of basis must not alter a norm."""
        weights = self.by_slice(weights)
        norms = power(weights).sum(-2).sqrt()
        precoders = self.whitening @ weights
        return scaled(precoders, (norms * inverse_root(self.allocation.radiated(precoders))).unsqueeze(-2))
