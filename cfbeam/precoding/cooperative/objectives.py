"""What a centralized precoder maximizes. Each objective is a class, which is chosen once."""

from dataclasses import dataclass, replace
from typing import Self

import torch
from torch import Tensor

from cfbeam.compute.tensors import scaled
from cfbeam.precoding.cooperative.multipliers import Multipliers
from cfbeam.precoding.cooperative.problem import Cooperation
from cfbeam.rates.sinr import shannon

LEAST_RATE = 1e-30

SHARPNESS = 2.0
"""For each bit/s/Hz: how sharply the slopes of the worst rate single it out."""

MAX_EASING = 1e10
"""A limit that does not bind lets λ fall without end. It stops at its start over this."""

LEAST_WORTH = 1e-3
"""The same where power has a price, which may be 0: the nats that an AP's whole power is worth at least."""

FLOOR = 0.1
"""Where power has a price: the share of the water level that even the weakest stream gets."""


@dataclass(frozen=True)
class Objective:
    """The sum of the users' expected rates. The other objectives change some of its methods.

    Attributes:
        problem: Of E rows.
        reached: [E, K], whether any AP can send a user's stream on any row of the group.
        group: The consecutive rows over which a user's rate is a mean, as on the subcarriers of one realization.
    """

    problem: Cooperation
    reached: Tensor
    group: int

    rounds = 12
    """Of the fixed point."""

    def utility(self, rates: Tensor) -> Tensor:
        """The objective [groups] at `rates` [groups, K]. It is never negative."""
        return rates.sum(-1)

    def priorities(self, rates: Tensor, earlier: Tensor | None = None) -> Tensor:
        """The users' weights μ [groups, K], of mean 1, in a sum of rates that stands in for the objective."""
        return torch.ones_like(rates)

    def rates(self, signal: Tensor, interference: Tensor) -> Tensor:
        """The users' rates [groups, K] in bit/s/Hz, from S and I [E, K]."""
        return shannon(signal / interference).unflatten(0, (-1, self.group)).mean(1)

    def value(self, weights: Tensor, expected: tuple[Tensor, Tensor] | None = None) -> Tensor:
        """The objective [E] of each row's group. What is `expected` of the precoders may be known already."""
        signal, interference = expected or self.problem.expected(weights)
        return self.to_rows(self.utility(self.rates(signal, interference)))

    def worth(self, priority: Tensor, signal: Tensor, interference: Tensor) -> Tensor:
        """`u = μ/(S + I)` [E, K], the objective's slope by a user's signal power."""
        return self.to_rows(priority) / (interference + signal)

    def first_multipliers(self) -> Multipliers:
        """Those of MRT at full power."""
        problem = self.problem
        slope = 1 / (problem.amplitude * problem.gain).sum((1, 2)).clamp_min(1e-100)
        weights = scaled(problem.channel.mH, slope[:, None, None] * problem.to_weights)
        ease = 1 / problem.load(weights).clamp_min(1e-100)
        return self._multipliers(price=torch.ones_like(slope), slope=slope, ease=ease, most_ease=ease * MAX_EASING)

    def with_slack(self, price: Tensor, ease: Tensor, load: Tensor) -> tuple[Tensor, Tensor]:
        """The ease and the load, given that power may have costs of its own. A slack limit is not filled."""
        return self.problem.with_slack(price, ease, load)

    def steering_interference(self, unscaled: Tensor, felt: Tensor) -> Tensor:
        """The I [E, K] from which the next prices follow: that of the `unscaled` precoders.

        On what is `felt` after the powers were raised to their limits, the rounds would oscillate.
        """
        return self.problem.expected(unscaled)[1]

    def select(self, rows: Tensor) -> Self:
        """Some of the rows, which must be whole groups."""
        return replace(self, problem=self.problem.select(rows), reached=self.reached[rows])

    def to_rows(self, values: Tensor) -> Tensor:
        """The groups' `values` [groups, ...] for each of their rows, [E, ...]."""
        return values.unsqueeze(1).expand(-1, self.group, *values.shape[1:]).flatten(0, 1)

    def _multipliers(self, *, price: Tensor, slope: Tensor, ease: Tensor, most_ease: Tensor) -> Multipliers:
        priority = torch.ones_like(slope[:: self.group])
        return Multipliers(price, slope, priority, ease, most_ease, targets=torch.diag_embed(slope))


class Fair(Objective):
    """An objective for fairness. It leaves out the users whom no AP reaches."""

    @property
    def counted(self) -> Tensor:
        """The others, [groups, K]."""
        return self.reached[:: self.group]

    def mean_rate(self, rates: Tensor) -> Tensor:
        """Over those, [groups, 1]."""
        return (rates * self.counted).sum(-1, keepdim=True).clamp_min(LEAST_RATE) / self._count()

    def normalized(self, weights: Tensor) -> Tensor:
        """The users' `weights` [groups, K], with a mean of 1 over those."""
        weights = (weights * self.counted).nan_to_num(nan=1).clamp_min(1e-12)
        return weights * self._count() / weights.sum(-1, keepdim=True)

    def _count(self) -> Tensor:
        return self.counted.sum(-1, keepdim=True).clamp_min(1)


class Proportional(Fair):
    """Proportional fairness: the sum of the rates' logarithms."""

    rounds = 30

    def utility(self, rates: Tensor) -> Tensor:
        """The geometric mean of the rates."""
        logarithms = rates.clamp_min(LEAST_RATE).log() * self.counted
        return (logarithms.sum(-1) / self._count().squeeze(-1)).exp()

    def priorities(self, rates: Tensor, earlier: Tensor | None = None) -> Tensor:
        """The slopes of the logarithms."""
        return self.normalized(1 / rates.clamp_min(1e-3 * self.mean_rate(rates)))


class MaxMin(Fair):
    """Max-min fairness."""

    rounds = 80

    def utility(self, rates: Tensor) -> Tensor:
        """The worst rate."""
        return rates.masked_fill(~self.counted, torch.inf).amin(-1).nan_to_num(nan=0, posinf=0)

    def priorities(self, rates: Tensor, earlier: Tensor | None = None) -> Tensor:
        """The multipliers of the dual, a step on from the `earlier` ones; or else the slopes of a soft minimum."""
        mean = self.mean_rate(rates)
        # Low rates follow their weights in proportion, and high ones logarithmically.
        excess = (rates - mean) * (1 / mean).clamp_min(0.1)
        if earlier is None:
            return self.normalized((-10 * SHARPNESS * excess).clamp_max(50).exp())
        return self.normalized(earlier * (-excess).exp())


OBJECTIVES = {"sum_rate": Objective, "proportional": Proportional, "max_min": MaxMin}


@dataclass(frozen=True)
class Priced(Objective):
    """The sum of the users' weighted `floored` rates, less the price of the power. `efficient` designs for it.

    Attributes:
        power_price: [E, 1, 1, 1], in nats, of radiating as much as the noise power.
        rate_weight: [E, K].
    """

    power_price: Tensor
    rate_weight: Tensor

    rounds = 6

    def value(self, weights: Tensor, expected: tuple[Tensor, Tensor] | None = None) -> Tensor:
        """The objective [E] in nats."""
        signal, interference = expected or self.problem.expected(weights)
        rates = floored(signal / interference) * self.reached * self.rate_weight
        return rates.sum(-1) - self.power_price.flatten() * self.problem.spent(weights).sum((1, 2))

    def worth(self, priority: Tensor, signal: Tensor, interference: Tensor) -> Tensor:
        """The slope [E, K] of a weighted `floored` rate by the signal power."""
        return self.rate_weight / torch.minimum(interference + signal, signal / FLOOR)

    def first_multipliers(self) -> Multipliers:
        """Those of MRT at the water level."""
        problem = self.problem
        assert problem.budget is not None
        sends, budget = (problem.amplitude > 0).double(), problem.budget.clamp_min(1e-100)
        streams = (sends / sends.sum(1, keepdim=True).clamp_min(1)).sum(-1, keepdim=True).clamp_min(1)
        ease = torch.minimum(2 * budget / streams, 1 / self.power_price)
        merit = (problem.gain.square() * sends * ease).sum((1, 2))
        slope = (self.rate_weight / merit.clamp_min(1e-100)).sqrt()
        return self._multipliers(price=self.rate_weight / 3, slope=slope, ease=ease, most_ease=budget / LEAST_WORTH)

    def with_slack(self, price: Tensor, ease: Tensor, load: Tensor) -> tuple[Tensor, Tensor]:
        """No λ falls below the power's price, and priced power is never raised to fill a limit."""
        return torch.minimum(ease, 1 / self.power_price), load.clamp_min(1)

    def steering_interference(self, unscaled: Tensor, felt: Tensor) -> Tensor:
        """No power is raised here, so what is `felt` will do."""
        return felt


def floored(sinr: Tensor) -> Tensor:
    """`log(1 + SINR)`, which below an SINR of 1/9 goes on as `FLOOR·log(SINR)`, so that no user is worth starving."""
    knee = FLOOR / (1 - FLOOR)
    return sinr.clamp_min(knee).log1p_().add_(sinr.clamp(1e-100, knee).div_(knee).log_(), alpha=FLOOR)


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

    def offer(self, weights: Tensor, value: Tensor) -> Tensor:
        """Keep those that are better, which NaN never is. Returns which they are, [E]."""
        better = value > self.value
        self.weights = torch.where(better[:, None, None, None], weights, self.weights)
        self.value = torch.where(better, value, self.value)
        return better
