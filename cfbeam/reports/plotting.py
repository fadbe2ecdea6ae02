"""One of a report's figures in a notebook. The report's script draws it, from the report's files in memory."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cfbeam.errors import InputError, note, suggestion
from cfbeam.records.options import ReportOptions
from cfbeam.reports.drawing import constants, filled, loaded
from cfbeam.reports.tidy import Table

NEEDS = {
    "map": "channels with positions, such as rayleigh or umi",
    "differences": "two runs on the same channels and in the same direction",
    "energy_efficiency": "channels that tell the watts",
    "tradeoff": "channels that tell the watts",
}
LINES: dict[Any, Any] = {"lines.markersize": 4.5, "errorbar.capsize": 2}


def plot(table: Table, options: ReportOptions, files: dict[str, str], name: str, axes: Axes | None) -> Axes:
    """Draw the figure with that `name` on some `axes`, or in a new figure."""
    notes = list[str]()
    script = loaded(filled(constants(table, options, notes)), Path("figures.py"))
    script["content"] = lambda file: files.get(file, "")
    plots = script["plots"]()
    _check(name, list(plots), axes)
    for message in dict.fromkeys(notes):
        note(message)

    script["LATEX"] = matplotlib.rcParams["text.usetex"]
    if name == "map":
        return _map(plots[name], script)

    target = axes or _new_figure().add_subplot(axisbelow=True)
    if axes is None:
        target.grid(True, alpha=0.3)
    script["WIDTH_IN"], script["HEIGHT_IN"] = np.array(target.bbox.size) / target.figure.dpi / 0.8  # With margins.
    script["FONT_PT"] = matplotlib.rcParams["font.size"]
    with matplotlib.rc_context(LINES):
        frame = plots[name](target)
    if frame.height and axes is None:
        target.figure.canvas.figure.set_figheight(frame.height + 0.8)
    _finish(target, frame, script)
    return target


def _map(draw: Callable[[Axes], Any], script: dict[str, Any]) -> Axes:
    """Its panels are laid out for the report's own fonts."""
    figure = _new_figure()
    script["WIDTH_IN"] = figure.get_figwidth()
    with matplotlib.rc_context(script["style"]()):
        script["finished"](figure, draw(figure.add_subplot())).draw_without_rendering()
    return figure.axes[0]


def _finish(axes: Axes, frame: Any, script: dict[str, Any]) -> None:
    """The title and the legend belong to the axes, since the figure may hold others."""
    if title := ". ".join(filter(None, [script["TITLE"], frame.title])):
        axes.set_title(script["text"](title), fontsize="medium")
    lines, names = script["legend_entries"](axes)
    if names:
        place: Any = "lower right" if frame.height else "best"
        legend = axes.legend(lines, ["-"] * len(names), loc=place, fontsize="small", handlelength=3)
        script["name_entries"](legend, names)
    if names and frame.height:  # The plot has a row for each method, and the legend needs one too.
        axes.set_ylim(bottom=axes.get_ylim()[0] + 1)
    script["spread_labels"](axes)


def _check(name: str, known: list[str], axes: object) -> None:
    if not isinstance(name, str) or name not in known:
        if needs := NEEDS.get(str(name)):
            raise InputError(f"the figure {name} needs {needs}; choose from {', '.join(known)}")
        raise InputError(f"{name} is none of the report's figures; {suggestion(name, known)}")
    if axes is not None and not isinstance(axes, Axes):
        raise InputError(f"ax is a {type(axes).__name__}; give one of matplotlib's Axes, or leave it out")
    if axes is not None and name == "map":
        raise InputError("the map has a panel for each method, so it needs a figure of its own; leave ax out")


def _new_figure() -> Figure:
    """pyplot makes it, so that a notebook or `pyplot.show` displays it.

    A notebook's backend sets itself up with its first figure. So this must not run under settings that are taken back.
    """
    from matplotlib import pyplot

    return pyplot.figure(layout="constrained")
