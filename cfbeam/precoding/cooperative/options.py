"""What the cooperative precoder is asked for."""

from dataclasses import dataclass

import torch
from torch import Tensor

from cfbeam.settings import Options, Role, choice, flag, setting

LEAST_RATE = 1e-30
SHARPNESS = 2.0
"""For each bit/s/Hz: how sharply the slopes of the worst rate single it out."""

FLOOR = 0.1
"""Where power has a price: the share of the water level that even the weakest stream gets."""


@dataclass(frozen=True)
class Cooperative(Options):
    """The options of `precoder="cooperative"`.

    Attributes:
        power: `stream` gives each stream unit norm at each AP. `ap` lets an AP split its power among them.
        objective: `sum_rate`; `proportional`, the sum of the rates' logarithms; or `max_min`, the worst rate.
            Users whom no AP reaches are left out of the last two.
        robust: Whether to allow for the estimate's error and phase errors, or else to take the estimate as true.
    """

    section, role = "cooperative", Role.METHOD
    power: str = setting("stream", choice(("stream", "ap")))
    objective: str = setting("sum_rate", choice(("sum_rate", "proportional", "max_min")))
    robust: bool = setting(True, flag)


def utility(objective: str, rates: Tensor, reached: Tensor) -> Tensor:
    """The objective [N] at `rates` [N, K], over the users who are `reached` [N, K]. It is never negative."""
    if objective == "proportional":  # As the geometric mean.
        return ((rates.clamp_min(LEAST_RATE).log() * reached).sum(-1) / reached.sum(-1).clamp_min(1)).exp()
    if objective == "max_min":
        return rates.masked_fill(~reached, torch.inf).amin(-1).nan_to_num(nan=0, posinf=0)
    return rates.sum(-1)


def floored(sinr: Tensor) -> Tensor:
    """`log(1 + SINR)`, which below an SINR of 1/9 goes on as `FLOOR·log(SINR)`, so that no user is worth starving."""
    knee = FLOOR / (1 - FLOOR)
    return sinr.clamp_min(knee).log1p_().add_(sinr.clamp(1e-100, knee).div_(knee).log_(), alpha=FLOOR)


def priorities(objective: str, rates: Tensor, reached: Tensor, earlier: Tensor | None = None) -> Tensor:
    """The users' weights μ [N, K], of mean 1, in a sum of rates that stands in for the objective.

    For the worst rate they are the multipliers of its dual, a step on from the `earlier` ones. Without those, they
    are the slopes of a soft minimum.
    """
    if objective == "sum_rate":
        return torch.ones_like(rates)
    count = reached.sum(-1, keepdim=True).clamp_min(1)
    mean = (rates * reached).sum(-1, keepdim=True).clamp_min(LEAST_RATE) / count
    if objective == "proportional":
        weights = 1 / rates.clamp_min(1e-3 * mean)
    else:
        # Low rates follow their weights in proportion, and high ones logarithmically.
        excess = (rates - mean) * (1 / mean).clamp_min(0.1)
        weights = (-10 * SHARPNESS * excess).clamp_max(50).exp() if earlier is None else earlier * (-excess).exp()
    weights = (weights * reached).nan_to_num(nan=1).clamp_min(1e-12)
    return weights * count / weights.sum(-1, keepdim=True)
