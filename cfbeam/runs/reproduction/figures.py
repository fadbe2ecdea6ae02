"""A figure's picture: a row for each panel, a column for each channel. Draw it under `styled()`."""

import textwrap
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from cfbeam.reports.style import HATCHES, line_style
from cfbeam.runs.reproduction.recipes import QUANTITIES, Panel, Point, Recipe

PAPERS_MARK: dict[str, Any] = {
    "marker": "*",
    "markersize": 10,
    "linestyle": "",
    "markeredgecolor": "black",
    "markeredgewidth": 0.7,
}


def draw_figure(recipe: Recipe, points: list[Point], quick: bool) -> Figure:
    """Our points, with the paper's values as stars. Values under other settings get a column of their own."""
    theirs, ours = recipe.channels
    columns = [(theirs, "as in the authors' program", points), (ours, "as in their equations", points)]
    if any(point.other for point in points):
        matched = [
            point if point.other_value is None else replace(point, value=point.other_value, ci95=point.other_ci95)
            for point in points
        ]
        columns[:1] = [(theirs, "as labelled", points), (theirs, "with the other settings", matched)]
    figure = Figure((3 + 4 * len(columns), 1.1 + 3.1 * len(recipe.panels)))
    grid = figure.subplots(len(recipe.panels), len(columns), squeeze=False)
    for index, (panel, row) in enumerate(zip(recipe.panels, grid, strict=True)):
        for (channel, origin, shown), axes in zip(columns, row, strict=True):
            if axes is not row[0] and (panel.kind == "bars" or panel.metric != "sum_rate"):
                axes.sharey(row[0])
            here = [point for point in shown if (point.panel, point.channel) == (index, channel)]
            # Stars far from the lines would flatten them, so a zoomed panel has them on their own channel only.
            _draw_panel(axes, panel, here, stars=panel.kind == "bars" or channel == theirs)
            axes.set_title(", ".join(filter(None, [panel.title, f"channel={channel} ({origin})"])))
    handles, labels = grid[0, 0].get_legend_handles_labels()
    handles.append(Line2D([], [], color="white", **PAPERS_MARK))
    figure.legend(handles, [*labels, "Yetis et al."], loc="outside lower center", ncols=6)
    figure.suptitle(f"Figure {recipe.number}: {recipe.title}" + " (quick=true: few realizations)" * quick)
    return figure


def _draw_panel(axes: Axes, panel: Panel, points: list[Point], stars: bool) -> None:
    places, width = np.arange(len(panel.x)), min(0.6, 0.8 / len(panel.series))
    for index, series in enumerate(panel.series):
        mine = [point for point in points if point.series == series]
        values, intervals = [point.value for point in mine], [point.ci95 or np.nan for point in mine]
        style, shift = line_style(index), index - (len(panel.series) - 1) / 2
        if panel.kind == "lines":
            x = places + 0.02 * shift
            axes.errorbar(x, values, intervals, label=series, elinewidth=0.8, **style)
            x, fill = x + 0.16, style["color"]
        else:
            x, fill = places + width * shift, "white"
            hatch = HATCHES[index % len(HATCHES)]
            axes.bar(
                x,
                values,
                width,
                yerr=intervals,
                label=series,
                color=style["color"],
                hatch=hatch,
                edgecolor="white",
            )
        if stars:
            published = [np.nan if point.published is None else point.published for point in mine]
            axes.plot(x, published, color=fill, zorder=4, **PAPERS_MARK)
    room = max(8, 50 // len(panel.x))
    labels = [textwrap.fill(label, room, break_long_words=False) for label in panel.x]
    axes.set_xticks(places, labels, fontsize=8 if len(labels) > 5 else 9)
    axes.set(xlabel=panel.x_label, ylabel=QUANTITIES[panel.metric].label)
    axes.grid(False, axis="x")
    if panel.metric == "time" and panel.kind == "lines":
        axes.set_yscale("log")
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter("")
