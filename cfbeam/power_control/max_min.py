"""`power_control=max_min`: the vectors stay as they are, and each stream gets one factor on its power."""

from collections.abc import Callable

from torch import Tensor

from cfbeam.directions.direction import Direction
from cfbeam.power_control.levelling import level
from cfbeam.rates.coupling import weighted_by
from cfbeam.rates.reception import Reception

SendAll = Callable[[Direction], Reception]
"""Sends all slices once, with a direction's vectors and at its powers."""


def max_min(direction: Direction, send: SendAll) -> Reception:
    """The slices are sent only once, since the factors just scale what is received."""
    return levelled(direction, send(direction))


def levelled(direction: Direction, reception: Reception) -> Reception:
    """The `reception` at the powers that give the worst user the greatest rate, within the direction's limits."""
    x = level(direction.method.rate.coupling(reception), direction.shares(reception))
    return with_factors(reception, x)


def with_factors(reception: Reception, x: Tensor) -> Reception:
    """What is received if the streams' powers are multiplied by x [N, K]. It lacks what only power control reads."""
    assert reception.snr is not None and reception.leaks is not None
    return reception.changed(
        snr=reception.snr * x[:, None, None],
        own=reception.own * x.sqrt().unsqueeze(1),
        interference=weighted_by(x, reception.leaks),
        leaks=None,
        slice_norms=None,
    )
