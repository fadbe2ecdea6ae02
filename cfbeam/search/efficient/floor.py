"""The rate that each user is owed, and the weights that make a priced precoder give it.

The floor is a constraint on each user's mean rate. Its multiplier raises that rate's weight by the factor `boost`.
"""

import math

import torch
from torch import Tensor

from cfbeam.precoding.cooperative.objectives import FLOOR, floored

MOST_OWED, SHARE_OWED = 1.0, 0.95
"""A user is owed 1 bit/s/Hz, or this share of its rate in small cells if that is less. The whole of that rate may take
all of an AP's power, and so an endless weight."""

AIM = 1.03
"""The weights aim at so many times the floor."""

MOST_STEP, MOST_BOOST = 30.0, 1e9


class Floor:
    """The floors of N realizations, from their users' rates [N, K] in small cells and the pilots' `pre_log` factor.

    Attributes:
        rates: [N, K] in bit/s/Hz.
    """

    def __init__(self, in_small_cells: Tensor, pre_log: float) -> None:
        self.rates, self.pre_log = (SHARE_OWED * in_small_cells).clamp_max(MOST_OWED), pre_log

    def is_met(self, rates: Tensor) -> Tensor:
        """Whether all users' `rates` [N, K] reach it, [N]."""
        return (rates >= self.rates).all(-1)

    def next_boost(self, rates: Tensor, boost: Tensor, pace: Tensor | float = 1.0) -> Tensor:
        """The boost [N, K] under which these `rates` would reach the aim, if no AP were at its limit.

        A `pace` above 1 makes a longer step.
        """
        step = self._level(AIM * self.rates) / self._level(rates)
        return (boost * (step**pace).clamp(1 / MOST_STEP, MOST_STEP)).clamp(1, MOST_BOOST)

    def cost(self, rates: Tensor, boost: Tensor) -> Tensor:
        """About what it takes from the objective to bring the `rates` to their floors, [N] in bit/s/Hz.

        That is the multipliers times the shortfalls.
        """
        shortfall = (floored(self._sinr(self.rates)) - floored(self._sinr(rates))).clamp_min(0)
        return ((self.next_boost(rates, boost) - 1) * shortfall).sum(-1) * self.pre_log / math.log(2)

    def _sinr(self, rates: Tensor) -> Tensor:
        return torch.expm1(rates * (math.log(2) / self.pre_log)).clamp_min(1e-100)

    def _level(self, rates: Tensor) -> Tensor:
        """The water level over a user's noise that gives these rates. It grows in proportion to the rate's weight."""
        sinr = self._sinr(rates)
        return torch.minimum(1 + sinr, sinr / FLOOR)
