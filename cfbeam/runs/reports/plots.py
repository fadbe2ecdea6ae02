"""The pictures of a report, sized for a column of a paper. Draw them under `styled(POINTS)`."""

import math
import re
import textwrap
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cfbeam.metrics import METRICS, RATE, Metric
from cfbeam.runs.reports.collect import QUANTILES, Run
from cfbeam.runs.reports.compare import Comparison, is_number
from cfbeam.runs.reports.differences import Difference
from cfbeam.runs.reports.style import label_style
from cfbeam.runs.settings.options import ReportOptions
from cfbeam.runs.store.folder import RESULTS
from cfbeam.serving.rf import RF_MODES

POINTS, LETTERS_AN_INCH = 8, 15
MAX_LINES, MAX_PANELS, MAX_MAPS = 24, 3, 6
UNITS = {
    "_dbm_per_hz": "dBm/Hz",
    "_dbm": "dBm",
    "_db": "dB",
    "_hz": "Hz",
    "_m": "m",
    "_s": "s",
    "_deg": "degrees",
    "_w": "W",
}
AXIS_NAMES = {
    "radio.tx_power_dbm": "Power of an AP",
    "radio.bandwidth_hz": "Bandwidth",
    "phase_error_deg": "Phase error",
    "csi.power_dbm": "Pilot power",
    "csi.length": "Pilot length",
    "csi.coherence": "Symbols in a block",
    "clusters.aps": "APs that serve a user",
    "subcarriers": "Subcarriers",
    "blocks": "Coherence blocks of a drop",
    "training_blocks": "Training blocks",
    "channel.area_m": "Side of the area",
    "channel.asd_deg": "Angular standard deviation",
    "rf.chains": "RF chains at each AP",
    "network": "Network",
    "aps": "APs",
    "users": "Users",
    "antennas": "Antennas at each AP",
}

Point = tuple[Any, float, float]
"""A run's place on the x axis, a mean, and the half-width of its interval."""


@dataclass(frozen=True)
class Plots:
    """The pictures of some runs."""

    comparison: Comparison
    options: ReportOptions

    def unit(self, metric: Metric) -> str:
        """The unit in which a metric is shown."""
        return "Mbit/s" if self.options.mbps and metric.unit == RATE else metric.unit

    def scale(self, metric: Metric, run: Run) -> float:
        """What turns a run's values into that unit."""
        return run.settings["radio"]["bandwidth_hz"] / 1e6 if self.unit(metric) != metric.unit else 1.0

    def of_metric(self, metric: Metric) -> Figure:
        """A metric against the swept setting, with a line for each method. The sum-rate has its upper bound too."""
        lines = {
            label: [self._point(run, metric, run.figures[metric.name]) for run in runs if metric.name in run.figures]
            for label, runs in self.comparison.lines.items()
        }
        bounds = self._bounds() if metric.name == "sum_rate" else {}
        return self._against_swept(lines, bounds, self._axis(metric.title, metric))

    def of_differences(self, differences: list[Difference]) -> Figure:
        """Each method's paired difference in sum-rate from the baseline, against the swept setting."""
        lines, metric = defaultdict(list), METRICS["sum_rate"]
        for item in differences:
            place, mean, ci95 = self._point(item.run, metric, item.of(metric.name))
            place = self.comparison.place(item.baseline) if place is None else place
            lines[self.comparison.line(item.run)].append((place, mean, ci95))
        names = {self.comparison.line(item.baseline) for item in differences}
        baseline = names.pop() if len(names) == 1 else self.comparison.method(differences[0].baseline)
        return self._against_swept(
            lines, {f"{baseline} (baseline)": [(None, 0.0, 0.0)]}, self._axis("sum-rate difference", metric)
        )

    def of_user_rates(self) -> Figure:
        """The distribution of the users' rates, in a panel for each of a few values of the swept setting."""
        comparison, metric = self.comparison, METRICS["sum_rate"]
        panels: dict[Any, dict[str, Run]] = defaultdict(dict)
        for label, runs in list(comparison.lines.items())[:MAX_LINES]:
            for run in runs:
                panels[comparison.place(run)][label] = run
        everywhere = panels.pop(None, {}) if len(panels) > 1 else {}
        values = sorted(panels) if all(map(is_number, panels)) else list(panels)
        values = [values[round(at)] for at in np.linspace(0, len(values) - 1, min(len(values), MAX_PANELS))]
        figure = Figure()
        grid = figure.subplots(len(values), squeeze=False, sharex=True)[:, 0]
        for value, axes in zip(values, grid, strict=True):
            for index, (label, run) in enumerate((panels[value] | everywhere).items()):
                rates, marks = run.quantiles * self.scale(metric, run), (20 + 27 * index % 80, 100)
                axes.plot(rates, QUANTILES, **label_style(label), markevery=marks, label=label)
            axes.set(ylim=(0, 1), ylabel="Share of users", title=self._at(value))
        grid[-1].set_xlabel(self._axis("user rate", metric))
        return self._finished(figure, 0.68 if len(grid) == 1 else 0.1 + 0.36 * len(grid))

    def of_drop(self) -> Figure | None:
        """The first drop under each of the first few methods that have one: who serves whom, and each user's rate."""
        drops, metric = dict[str, Any](), METRICS["sum_rate"]
        for label, runs in self.comparison.lines.items():
            with np.load(runs[-1].folder / RESULTS) as results:
                if "ap_positions" in results and len(drops) < MAX_MAPS:
                    aps, users, rates = (results[name][0] for name in ("ap_positions", "user_positions", "rates"))
                    serves = results["serves"][0] if "serves" in results else _served_by_beams(runs[-1], results)
                    drops[label] = aps[:, :2], users[:, :2], rates * self.scale(metric, runs[-1]), serves, runs[-1]
        if not drops:
            return None
        figure, columns = Figure(), min(2, len(drops))
        grid = list(
            figure.subplots(math.ceil(len(drops) / columns), columns, squeeze=False, sharex=True, sharey=True).flat
        )
        colours = {"cmap": "viridis", "vmin": 0, "vmax": max(drop[2].max() for drop in drops.values()) or 1}
        for index, (label, (aps, users, rates, serves, run)) in enumerate(drops.items()):
            axes, links = grid[index], [(aps[ap], users[user]) for ap, user in np.argwhere(serves)]
            width = 0.8 if serves.mean() < 0.5 else 0.25
            axes.add_collection(
                LineCollection(links, colors="0.55", linewidths=width, zorder=1, label="AP serves user")
            )
            axes.scatter(*aps.T, marker="^", color="black", s=14, zorder=2, label="AP")
            dots = axes.scatter(
                *users.T, c=rates, s=22, edgecolors="black", linewidths=0.5, zorder=3, label="User", **colours
            )
            axes.set(aspect="equal", title=self._wrapped(label, 0.9 / columns), xmargin=0.08, ymargin=0.08)
            axes.set(xlabel="x (m)" if index >= len(drops) - columns else "", ylabel="" if index % columns else "y (m)")
            axes.tick_params(labelbottom=index >= len(drops) - columns)
            axes.grid(False)
            at = self._at(self.comparison.place(run))
        for axes in grid[len(drops) :]:
            axes.remove()
        name = self._wrapped(self._axis("user rate", metric) + (f". {at}" if at else ""), 1)
        figure.colorbar(dots, ax=grid[: len(drops)], label=name, location="bottom", shrink=0.8, aspect=30)
        wide, high = np.ptp(np.concatenate([aps, users]), axis=0) + 10
        return self._finished(
            figure, 0.28 + math.ceil(len(drops) / columns) * (0.08 + 0.8 / columns * min(1.2, max(0.3, high / wide)))
        )

    def _point(self, run: Run, metric: Metric, figures: dict[str, Any]) -> Point:
        scale = self.scale(metric, run)
        return self.comparison.place(run), scale * figures["mean"], scale * (figures["ci95"] or 0)

    def _bounds(self) -> dict[str, list[Point]]:
        """The highest upper bound at each place, which holds for every method there."""
        highest: dict[Any, Point] = {}
        for run in self.comparison.runs:
            point = self._point(run, METRICS["sum_rate"], run.figures["upper_bound"])
            highest[point[0]] = max(point, highest.get(point[0], point), key=lambda point: point[1])
        level = highest.pop(None, (None, 0.0, 0.0)) if len(highest) > 1 else (None, 0.0, 0.0)
        return {"Upper bound": [(place, max(mean, level[1]), 0.0) for place, mean, _ in highest.values()]}

    def _against_swept(self, lines: dict[str, list[Point]], marks: dict[str, list[Point]], name: str) -> Figure:
        """`lines` in their labels' styles, and `marks` in thin black. Where nothing is swept, a row for each line."""
        figure, lines = Figure(), {label: points for label, points in list(lines.items())[:MAX_LINES] if points}
        axes, thin = figure.subplots(), dict[str, Any](color="black", linewidth=0.8, linestyle=(0, (1, 1.5)))
        if self.comparison.swept is None:
            for row, (label, points) in enumerate(lines.items()):
                axes.errorbar(points[0][1], row, xerr=points[0][2], **label_style(label))
            for label, points in marks.items():
                axes.axvline(points[0][1], label=label, **thin)
            labels = [self._wrapped(label, 0.45) for label in lines]
            axes.set_yticks(range(len(lines)), labels)
            axes.set(xlabel=name, ylim=(len(lines) - 0.5, -0.5))
            rows = len(lines) * max(label.count("\n") + 2 for label in labels)
            return self._finished(figure, (0.6 + 0.12 * rows) / self.options.width_in)

        places = [place for points in lines.values() for place, *_ in points if place is not None]
        numeric, names = all(map(is_number, places)), list(dict.fromkeys(map(str, places)))
        for label, points in (lines | marks).items():
            style = label_style(label) if label in lines else thin
            placed = [point for point in points if point[0] is not None and (numeric or str(point[0]) in names)]
            if found := sorted((place if numeric else names.index(str(place)), *rest) for place, *rest in placed):
                x, mean, ci95 = zip(*found, strict=True)
                axes.errorbar(x, mean, ci95 if label in lines else None, label=label, elinewidth=0.8, **style)
            else:  # The swept setting has no effect on it.
                axes.axhline(points[0][1], label=label, **style)
        if not numeric:
            room = max(6, int(0.8 * LETTERS_AN_INCH * self.options.width_in) // len(names))
            slanted = max(map(len, names)) > room
            axes.set_xticks(
                range(len(names)),
                [_short(name, 24) for name in names],
                rotation=30 * slanted,
                ha="right" if slanted else "center",
            )
            axes.set_xlim(-0.5, len(names) - 0.5)
        elif len(names) < 7 and places and np.diff(sorted(set(places)), append=math.inf).min() >= np.ptp(places) / 12:
            axes.set_xticks(sorted(set(places)), [f"{place:g}" for place in sorted(set(places))])
        elif all(isinstance(place, int) for place in places):
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.set(xlabel=self._swept_name(), ylabel=name)
        return self._finished(figure, 0.68)

    def _axis(self, title: str, metric: Metric) -> str:
        return f"{title[0].upper()}{title[1:]} ({self.unit(metric)})" if metric.unit else title.capitalize()

    def _swept_name(self) -> str:
        key = self.comparison.swept or ""
        unit = next((f" ({unit})" for ending, unit in UNITS.items() if key.endswith(ending)), "")
        return (
            AXIS_NAMES.get(self.comparison.varied_size or key if key == "network" else key, key.removeprefix("params."))
            + unit
        )

    def _at(self, place: Any) -> str:
        return (
            "" if place is None else f"{self._swept_name()}: {f'{place:g}' if is_number(place) else _short(place, 24)}"
        )

    def _wrapped(self, text: str, share: float) -> str:
        """Text for that share of the figure's width."""
        room = int(share * LETTERS_AN_INCH * self.options.width_in)
        return textwrap.fill(_short(text, 3 * room), room)

    def _finished(self, figure: Figure, aspect: float) -> Figure:
        """Give the plots the width, and that `aspect` of it as their height, and put the legend below."""
        entries: dict[str, Any] = {}
        for axes in figure.axes:
            entries |= {item.get_label(): item for item in _labelled(axes)}
        labels, width = [self._wrapped(label, 0.8) for label in entries], self.options.width_in
        columns = max(1, min(len(labels), int(LETTERS_AN_INCH * width) // (6 + max(map(len, labels), default=1))))
        if len(self.comparison.lines) > MAX_LINES:
            figure.suptitle(f"The first {MAX_LINES} of {len(self.comparison.lines)} lines", fontsize=POINTS)
        if labels:
            look = {"ncols": columns, "handlelength": 2.8, "columnspacing": 1.0, "labelspacing": 0.3, "borderpad": 0}
            legend = figure.legend(entries.values(), ["-"] * len(labels), loc="outside lower center", **look)
            for text, label in zip(legend.get_texts(), labels, strict=True):
                text.set_text(label)  # Given to the legend itself, a label that starts with _ would be dropped.
        rows = math.ceil(sum(label.count("\n") + 1 for label in labels) / columns)
        figure.set_size_inches(width, min(aspect * width, 8) + 0.15 * rows)
        return figure


def _labelled(axes: Axes) -> Iterable[Any]:
    drawn: list[Any] = [*axes.containers, *axes.lines, *axes.collections]
    return [
        item for item in drawn if not re.fullmatch(r"_(nolegend_|child\d+|container\d+)|None", str(item.get_label()))
    ]


def _short(text: str, width: int) -> str:
    return text if len(text) <= width else f"{text[: width // 3]}…{text[-2 * width // 3 + 1 :]}"


def _served_by_beams(run: Run, results: Any) -> Any:
    """Who serves whom in the first realization, [L, K], where that was not saved. Pooled chains serve everyone."""
    beams, users = results["beams"][0], results["rates"].shape[1]
    return beams >= 0 if RF_MODES[run.settings["rf"]["name"]].dedicated else np.ones((len(beams), users), bool)
