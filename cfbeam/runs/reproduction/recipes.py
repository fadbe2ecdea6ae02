"""A figure's recipe: panels, each a grid of runs that are written as command-line settings."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import yaml

from cfbeam.methods.files import CONF
from cfbeam.records.summary import Summary, seconds_each
from cfbeam.reports.style import SUM_RATE

ONLY_SERIES = "cfbeam"


@dataclass(frozen=True)
class Quantity:
    """What a panel shows: an axis label, and how to read a value and its 95% interval (or `None`) from a summary."""

    label: str
    read: Callable[[Summary], tuple[float, float | None]]


def _unused_share(run: Summary) -> tuple[float, float | None]:
    if "streams_muted" in run:
        return _percent(run["streams_muted"]["mean"], run["streams_muted"]["ci95"])
    return _percent(1 - run["rf_chains_on"], run["rf_chains_on_ci95"])


def _percent(value: float, ci95: float | None) -> tuple[float, float | None]:
    return 100 * value, None if ci95 is None else 100 * ci95


QUANTITIES = {
    "sum_rate": Quantity(SUM_RATE, lambda run: (run["sum_rate"]["mean"], run["sum_rate"]["ci95"])),
    "time": Quantity("Time a realization (ms)", lambda run: (1e3 * seconds_each(run), None)),
    "chains_off": Quantity("Chains off, or streams muted (%)", _unused_share),
    "accuracy": Quantity("Accuracy (%)", lambda run: _percent(run["accuracy"], run["accuracy_ci95"])),
    "retention": Quantity("Retention (%)", lambda run: _percent(run["retention"], run["retention_ci95"])),
}


@dataclass(frozen=True)
class Cause:
    """Why some of a panel's published values may differ from ours: those in these `series` and at these `x`, or all.

    `settings` are changes under which the cell is run again. `untried` is an explanation that is not run.
    """

    settings: str = ""
    untried: str = ""
    series: list[str] | None = None
    x: list[str] | None = None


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
    causes: list[Cause] = field(default_factory=list)


@dataclass(frozen=True)
class Cell:
    """One place in a figure, and the paper's value there, if any. `other` and `untried` come from its `Cause`s."""

    panel: int
    channel: str
    series: str
    x: str
    published: float | None
    other: str = field(default="", kw_only=True)
    untried: str = field(default="", kw_only=True)


@dataclass(frozen=True)
class Point(Cell):
    """A cell with our value, and that under its other settings if it has any."""

    value: float
    ci95: float | None
    other_value: float | None = None
    other_ci95: float | None = None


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
        panels = [
            Panel(**panel | {"causes": [Cause(**cause) for cause in panel.get("causes", [])]})
            for panel in recipe.pop("panels")
        ]
        return cls(number, panels=panels, **recipe)

    def cells(self) -> Iterator[tuple[Cell, list[str]]]:
        """Every cell, with the settings of its run."""
        for index, panel in enumerate(self.panels):
            for channel in self.channels:
                for series, of_series in panel.series.items():
                    published = panel.published.get(series, [None] * len(panel.x))
                    for (x, of_x), value in zip(panel.x.items(), published, strict=True):
                        causes = [
                            cause
                            for cause in panel.causes
                            if series in (cause.series or [series]) and x in (cause.x or [x])
                            if channel == self.channels[0] and value is not None
                        ]
                        other = " ".join(cause.settings for cause in causes if cause.settings)
                        untried = " ".join(cause.untried for cause in causes if cause.untried)
                        words = f"channel={channel} {self.settings} {panel.settings} {of_series} {of_x}"
                        yield Cell(index, channel, series, x, value, other=other, untried=untried), latest(words)


def latest(settings: str) -> list[str]:
    """Command-line settings, with only the last for each key."""
    return list({word.partition("=")[0]: word for word in settings.split()}.values())
