"""What a run reports. The summary, the terminal, the CSV, the plots and the paired differences all follow it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cfbeam.records import intervals

Results = Mapping[str, Any]
"""The arrays of `results.npz` for some realizations, and `bandwidth_hz`."""

RATE = "bit/s/Hz"


@dataclass(frozen=True)
class Metric:
    """One figure of merit.

    Attributes:
        name: Its key in `summary.json` and its column in `report.csv`.
        title: What it is called in tables and on axes.
        unit: `%` is a share, which is stored as such.
        of: Its value in each realization, [N]. The figure is their mean.
        needs: The array without which a run has no such figure.
        at_once: Whether `of` must see all realizations at once.
        flat: Whether the summary has it as `name` and `name_ci95`, and not as `mean` and `ci95` under `name`.
        usual: A value that is not worth printing.
        plotted: Whether a report plots it against the swept setting.
        interval: How its 95% interval is found.
    """

    name: str
    title: str
    unit: str
    of: Callable[[Results], NDArray[Any]]
    needs: str = "rates"
    at_once: bool = False
    flat: bool = False
    usual: float | None = None
    plotted: bool = False
    interval: intervals.Interval = intervals.OF_MEAN

    def figure(self, values: NDArray[Any]) -> dict[str, Any]:
        """The `mean` of its values [N], and `ci95`, its interval's half-width; `None` if they are too few."""
        return estimate(values, self.interval)

    def gap(self, own: NDArray[Any], other: NDArray[Any]) -> dict[str, Any]:
        """The same for one run's values less another's, on the same realizations."""
        enough = len(own) >= self.interval.least
        return {"mean": float((own - other).mean()), "ci95": self.interval.of_pair(own, other) if enough else None}


def _energy_efficiency(results: Results) -> NDArray[np.float64]:
    watts = results["power_w"]
    return results["bandwidth_hz"] / 1e6 * results["rates"].sum(-1) / np.where(watts > 0, watts, np.inf)


# fmt: off
METRICS = {metric.name: metric for metric in [
    Metric("sum_rate", "sum-rate", RATE, lambda run: run["rates"].sum(-1), plotted=True),
    Metric("upper_bound", "upper bound", RATE, lambda run: run["upper_bound"]),
    Metric("user_rate_5th_percentile", "95%-likely rate", RATE,
           lambda run: intervals.percentile_by_realization(run["rates"]),
           at_once=True, flat=True, plotted=True, interval=intervals.OF_PERCENTILE),
    Metric("worst_user_rate", "worst user's rate", RATE, lambda run: run["rates"].min(-1),
           plotted=True, interval=intervals.OF_MINIMUM),
    Metric("streams_muted", "streams muted", "%", lambda run: run["muted"].mean((1, 2)), needs="muted"),
    Metric("bcc_violations", "beam conflicts", "%", lambda run: 1.0 * run["conflict"],
           flat=True, usual=0, interval=intervals.OF_SHARE),
    Metric("rf_chains_on", "RF chains on", "%", lambda run: (run["beams"] >= 0).mean((1, 2)), flat=True, usual=1),
    Metric("chains_per_ap", "RF chains on at an AP", "", lambda run: (run["beams"] >= 0).sum(-1).mean(-1)),
    Metric("centralized", "centrally precoded", "%", lambda run: 1.0 * run["centralized"],
           needs="centralized", usual=1, interval=intervals.OF_SHARE),
    Metric("power_w", "power", "W", lambda run: run["power_w"], needs="power_w"),
    Metric("energy_efficiency", "energy efficiency", "Mbit/J", _energy_efficiency, needs="power_w", plotted=True),
]}
# fmt: on


def estimate(values: NDArray[Any], interval: intervals.Interval = intervals.OF_MEAN) -> dict[str, Any]:
    """The `mean` of values [N], and `ci95`, the half-width of its interval, which is Student's by default.

    >>> round(estimate(np.array([1.0, 2.0, 3.0]))["ci95"], 3)
    2.484
    """
    return {"mean": float(values.mean()), "ci95": interval.of_run(values) if len(values) >= interval.least else None}
