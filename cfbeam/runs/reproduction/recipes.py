"""A figure's recipe: panels, each a grid of runs that are written as command-line settings."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import yaml

from cfbeam.runs.reports.style import SUM_RATE
from cfbeam.runs.settings.schema import CONF
from cfbeam.runs.store.summary import Summary, seconds_each

ONLY_SERIES = "cfbeam"


@dataclass(frozen=True)
class Metric:
    """An axis label, and how to read a value and its 95% interval (or `None`) from a run's summary."""

    label: str
    read: Callable[[Summary], tuple[float, float | None]]


def _percent(value: float, ci95: float | None) -> tuple[float, float | None]:
    return 100 * value, None if ci95 is None else 100 * ci95


METRICS = {
    "sum_rate": Metric(SUM_RATE, lambda run: (run["sum_rate"]["mean"], run["sum_rate"]["ci95"])),
    "time": Metric("Time a realization (ms)", lambda run: (1e3 * seconds_each(run), None)),
    "chains_off": Metric("RF chains off (%)", lambda run: _percent(1 - run["rf_chains_on"], run["rf_chains_on_ci95"])),
    "accuracy": Metric("Accuracy (%)", lambda run: _percent(run["accuracy"], run["accuracy_ci95"])),
    "retention": Metric("Retention (%)", lambda run: _percent(run["retention"], run["retention_ci95"])),
}


@dataclass(frozen=True)
class Panel:
    """One plot for each channel. `x` and `series` map labels to settings; `published` has a row for a series."""

    metric: str
    x: dict[str, str]
    series: dict[str, str] = field(default_factory=lambda: {ONLY_SERIES: ""})
    published: dict[str, list[float | None]] = field(default_factory=dict)
    settings: str = ""
    title: str = ""
    x_label: str = ""
    kind: str = "bars"


@dataclass(frozen=True)
class Cell:
    """One place in a figure, and the paper's value there, if it gives one."""

    panel: int
    channel: str
    series: str
    x: str
    published: float | None


@dataclass(frozen=True)
class Point(Cell):
    """A cell with our value."""

    value: float
    ci95: float | None


@dataclass(frozen=True)
class Recipe:
    """A figure. The first of its `channels` is the one that the paper's values came from."""

    number: int
    title: str
    settings: str
    channels: list[str]
    panels: list[Panel]
    remark: str = ""

    @classmethod
    def load(cls, number: int) -> "Recipe":
        """Read `conf/figure/NUMBER.yaml`."""
        recipe: dict[str, Any] = yaml.safe_load((CONF / "figure" / f"{number}.yaml").read_text(encoding="utf-8"))
        panels = [Panel(**panel) for panel in recipe.pop("panels")]
        return cls(number, panels=panels, **recipe)

    def cells(self) -> Iterator[tuple[Cell, list[str]]]:
        """Every cell, with the settings of its run."""
        for index, panel in enumerate(self.panels):
            for channel in self.channels:
                for series, of_series in panel.series.items():
                    published = panel.published.get(series, [None] * len(panel.x))
                    for (x, of_x), value in zip(panel.x.items(), published, strict=True):
                        words = f"channel={channel} {self.settings} {panel.settings} {of_series} {of_x}".split()
                        latest = {word.partition("=")[0]: word for word in words}
                        yield Cell(index, channel, series, x, value), list(latest.values())
