"""95% intervals over N independent realizations. Each is given as a half-width, which reaches to its farther end."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import betaincinv, stdtrit

Values = NDArray[Any]

TAIL = 0.025
"""The chance of a miss on either side."""

SHARE = 0.05
"""Of the users, who fall below the 95%-likely rate."""


def for_mean(values: Values) -> float:
    """Student's interval for the mean of values [N]."""
    return float(stdtrit(len(values) - 1, 1 - TAIL) * values.std(ddof=1) / math.sqrt(len(values)))


def for_skewed_mean(values: Values) -> float:
    """The same, widened by the first term that the values' skewness adds to Student's quantile (Johnson, 1978)."""
    count, centred = len(values), values - values.mean()
    skewness = abs((centred**3).mean()) / max((centred**2).mean() ** 1.5, 1e-300)
    quantile = stdtrit(count - 1, 1 - TAIL)
    return float(for_mean(values) * (1 + skewness * (2 * quantile**2 + 1) / (6 * quantile * math.sqrt(count))))


def for_positive_mean(values: Values) -> float:
    """The same on a logarithmic scale, for values that are never negative and may span decades."""
    return float(values.mean() * np.expm1(for_skewed_mean(values) / values.mean())) if values.any() else 0.0


def for_share(events: Values) -> float:
    """Clopper and Pearson's interval for the share of realizations with an event [N]. It is not 0 if none was seen."""
    low, high = _limits(events.mean(), len(events))
    return float(max(events.mean() - low, high - events.mean()))


def for_gap_in_shares(own: Values, other: Values) -> float:
    """For the difference of two such shares on the same realizations: that of those which only one of the two has."""
    return math.hypot(for_share(own > other), for_share(own < other))


def percentile_by_realization(rates: Values) -> Values:
    """Values [N] whose mean is the 5th percentile of all `rates` [N, K], and whose Student's interval is Woodruff's.

    Each is the percentile plus what that realization does to it, so two runs can be compared in pairs.
    """
    percentile = np.quantile(rates, SHARE)
    if len(rates) == 1:
        return np.array([percentile])
    # The users of a realization are dependent, so they count for as many independent ones as give the same variance.
    below = (rates <= percentile).mean(-1)
    variance = below.var(ddof=1) / len(rates)
    users = np.clip(SHARE * (1 - SHARE) / max(variance, 1e-300), len(rates), rates.size)
    low, high = np.quantile(rates, _limits(SHARE, users))

    influence = rates.clip(low, high).mean(-1)
    if np.ptp(influence) == 0:
        return np.full(len(rates), percentile)
    half_width = max(percentile - low, high - percentile)
    return percentile + (influence - influence.mean()) * half_width / for_mean(influence)


def _limits(share: float, count: float) -> tuple[float, float]:
    """Clopper and Pearson's, for a `share` that is seen among so many."""
    seen = share * count
    low = betaincinv(seen, count - seen + 1, TAIL) if share > 0 else 0.0
    high = betaincinv(seen + 1, count - seen, 1 - TAIL) if share < 1 else 1.0
    return low, high


class Interval(NamedTuple):
    """One kind of interval.

    Attributes:
        of_run: The half-width for a run's values [N].
        of_pair: That for the difference between two runs' values on the same realizations.
        least: The realizations that it needs.
    """

    of_run: Callable[[Values], float]
    of_pair: Callable[[Values, Values], float]
    least: int


OF_MEAN = Interval(for_mean, lambda own, other: for_mean(own - other), least=2)
OF_MINIMUM = Interval(for_positive_mean, lambda own, other: for_skewed_mean(own - other), least=8)
OF_SHARE = Interval(for_share, for_gap_in_shares, least=2)
OF_PERCENTILE = OF_MEAN._replace(least=math.ceil(math.log(TAIL) / math.log(1 - SHARE)))
"""That is 72. The users of one drop may all fare alike. With fewer drops, it is then too likely that none of the worst
5% is among them, and nothing in the sample shows how bad those are."""
