"""Draws the figures of this report, from the files beside it: `python figures.py`. It needs only matplotlib.

Edit whatever you like. A later report never overwrites this script once you have changed it.
"""

import csv
import io
import json
import math
import re
import shutil
import textwrap
from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.text import Annotation, Text
from matplotlib.transforms import Bbox

WIDTH_IN = 3.5
HEIGHT_IN = 2.4  # Of a plot. The legend goes below it.
FONT_PT = 8
DPI = 300  # Of the PNG files.
BOUND_SHARE = 0.2  # The upper bound is drawn if it leaves at most this share of the axis empty. With 1 it always is.
LATEX = False  # Whether LaTeX sets the text. Labels can hold mathematics such as r"$\nu$" either way.
MBPS = False  # Whether rates are in Mbit/s. If you change it, change the units in LABELS too.

# The curves to draw, by their names in report.csv, with keywords for matplotlib's plot. The highest zorder is on top.
CURVES: dict[str, dict] = {}
TITLE = ""

# The x axis: its column in report.csv, its label, the factor into the label's unit, and the names of its values
# as ticks and in a legend.
X = ""
X_LABEL = ""
X_FACTOR = 1.0
X_SCALE = "linear"
X_NAMES: dict[str, str] = {}
X_WORDS: dict[str, str] = {}

# The values of X at which the CDF is drawn. The map shows the last of them, for at most so many curves.
AT: list[str] = []
MAP_PANELS = 12

# The columns of report.csv that are drawn against X, and the labels of the other axes.
PLOTS: dict[str, str] = {}
LABELS: dict[str, str] = {}

HERE = Path(__file__).resolve().parent
RATES = ("sum_rate", "user_rate_5th_percentile", "worst_user_rate", "upper_bound", "difference")
FORMULA, TEX = r"(?<!\\)\$.+?\$", {"\\": r"\textbackslash{}", "^": r"\^{}", "~": r"\~{}"}
THIN: dict = {"color": "black", "lw": 0.8, "ls": (0, (1, 1.5))}
DASHES = ("-", "--", ":", "-.")
ANGLES = np.radians([45, 315, 135, 225, 0, 90, 270, 180])
OFFSETS = np.array([(far * np.cos(angle), far * np.sin(angle)) for far in range(10, 51, 5) for angle in ANGLES])
Row = dict[str, str]
Rows = list[Row]


class Frame(NamedTuple):
    """What a plot wants around it: a title, and its height in inches if that is not the usual one."""

    title: str = ""
    height: float = 0


def content(name: str) -> str:
    """The text of one of the report's files. It is empty if the report has no such file."""
    return (HERE / name).read_bytes().decode("utf-8-sig") if (HERE / name).exists() else ""


def read(name: str) -> Rows:
    return list(csv.DictReader(io.StringIO(content(name), newline="")))


def text(label: str, share: float = 1) -> str:
    """A label, wrapped to that share of the width. A formula stays on one line."""
    label = re.sub(FORMULA, lambda formula: formula[0].replace(" ", "\0"), label)
    wrapper = textwrap.TextWrapper(int(share * letters()), break_long_words="$" not in label, break_on_hyphens=False)
    label = "\n".join(map(wrapper.fill, label.splitlines())).replace("\0", " ")
    special = rf"({FORMULA}|\\\$)|[%&#_{{}}\\^~]"
    return re.sub(special, lambda sign: sign[1] or TEX.get(sign[0], "\\" + sign[0]), label) if with_latex() else label


def letters() -> int:
    return int(128 * WIDTH_IN / FONT_PT)


def with_latex() -> bool:
    return LATEX and shutil.which("latex") is not None


def scale(row: Row) -> float:
    return float(row["bandwidth_mhz"]) if MBPS else 1


def value(row: Row, column: str) -> tuple[float, float]:
    """A mean, and the half-width of its 95% interval."""
    factor, ci95 = scale(row) if column in RATES else 1, row.get("ci95" if column == "difference" else f"{column}_ci95")
    return factor * float(row[column]), factor * float(ci95 or 0)


def bars(means: Any, intervals: Any, column: str) -> list:
    """How far the error bars reach down and up. Only a difference can be negative."""
    up = np.atleast_1d(intervals)
    return [up if column == "difference" else np.minimum(up, means), up]


def tick(cell: str) -> str:
    return X_NAMES.get(cell, cell) if X_NAMES else f"{float(cell) * X_FACTOR:g}"


def places(rows: Rows) -> dict[str, float]:
    """Where each value of X lies on the axis. Values with names are evenly spaced."""
    cells = list(dict.fromkeys(row[X] for row in rows if row.get(X)))
    found = {cell: index if X_NAMES else float(cell) * X_FACTOR for index, cell in enumerate(cells)}
    return dict(sorted(found.items(), key=lambda item: item[1]))


def curves(rows: Rows, cells: list[str]) -> Iterator[tuple[Any, dict[str, Row]]]:
    """Each curve's keywords, and its row at each of these values of X. A run that X does not affect holds at all."""
    for name, look in CURVES.items():
        own = {row.get(X, ""): row for row in rows if row["curve"] == name}
        if points := {cell: row for cell in cells or [""] if (row := own.get(cell) or own.get(""))}:
            yield look, points


def against_x(rows: Rows, column: str, label: str, mark: str, marks: dict, axes: Axes) -> Frame:
    """A column against X, or in a row for each curve if nothing is swept. `marks` make a thin line called `mark`."""
    where = places(rows)
    drawn = list(curves([row for row in rows if row[column]], list(where)))
    if not where:
        for index, (look, points) in enumerate(drawn):
            mean, ci95 = value(points[""], column)
            axes.errorbar(mean, index, xerr=bars(mean, ci95, column), **look | {"label": None})
        for level in marks.values():
            axes.axvline(level, label=mark, **THIN)
        names = [text(look["label"], 0.45) for look, _ in drawn]
        axes.set_yticks(range(len(names)), names)
        axes.set_xlabel(text(label), loc="right")
        axes.set_ylim(len(names) - 0.5, -0.5)
        lines = len(names) * (2 + max((name.count("\n") for name in names), default=0))
        return Frame(height=0.6 + lines * FONT_PT / 66)

    for look, points in drawn:
        means, intervals = zip(*(value(row, column) for row in points.values()), strict=True)
        axes.errorbar([where[cell] for cell in points], means, bars(means, intervals, column), elinewidth=0.8, **look)
    if marks:
        axes.plot([where[cell] for cell in marks], list(marks.values()), label=mark, marker="_", **THIN)
    axes.set(xlabel=text(X_LABEL), ylabel=text(label, HEIGHT_IN / WIDTH_IN), xscale=X_SCALE)
    if column == "search_ms" and axes.dataLim.ymax > 10 * axes.dataLim.ymin:
        axes.set_yscale("log")
    spots, names = list(where.values()), [text(tick(cell), 0.5) for cell in where]
    spread = sorted(map(math.log, spots)) if X_SCALE == "log" else spots
    if X_NAMES or all(12 * (b - a) >= spread[-1] - spread[0] for a, b in pairwise(spread)):
        slanted = max(map(len, names)) * len(names) > 0.8 * letters()
        axes.set_xticks(spots, names, rotation=30 * slanted, ha="right" if slanted else "center")
        axes.set_xticks([], minor=True)
    if X_NAMES:
        axes.set_xlim(-0.5, len(spots) - 0.5)
    return Frame()


def near_bounds(rows: Rows) -> dict[str, float]:
    """The upper bound that holds for every curve, at each value of X. It is left out if it is far above the curves."""
    bounds: dict[str, float] = {}
    ends = []
    for _, points in curves(rows, list(places(rows))):
        for cell, row in points.items():
            bounds[cell] = max(value(row, "upper_bound")[0], bounds.get(cell, 0))
            mean, ci95 = value(row, "sum_rate")
            ends += [max(mean - ci95, 0), mean + ci95]
    if not bounds:
        return {}
    top = max(bounds.values())
    is_near = top - max(ends) <= BOUND_SHARE * (top - min(ends)) or max(ends) >= 0.99 * top
    return {cell: bounds[cell] for cell in places(rows) or [""] if cell in bounds and is_near}


def tradeoff(rows: Rows, axes: Axes) -> Frame:
    """Energy efficiency against sum-rate. Along a curve X changes, and its last point says to what."""
    cells = list(places(rows))
    for look, points in curves([row for row in rows if row["energy_efficiency"]], cells):
        pairs = [(*value(row, "sum_rate"), *value(row, "energy_efficiency")) for row in points.values()]
        x, xerr, y, yerr = zip(*pairs, strict=True)
        axes.errorbar(x, y, bars(y, yerr, ""), bars(x, xerr, ""), elinewidth=0.5, capsize=0, **look)
        if len(set(pairs)) > 1:
            small: dict = {"textcoords": "offset points", "fontsize": FONT_PT - 2, "color": look.get("color")}
            small |= {"ha": "center", "va": "center", "zorder": 5, "in_layout": False}
            small["arrowprops"] = {"arrowstyle": "-", "lw": 0.3, "color": look.get("color"), "shrinkA": 0}
            axes.annotate(text(tick(list(points)[-1])), (x[-1], y[-1]), (3, 3), **small)
    axes.set(xlabel=text(LABELS["sum_rate"]), ylabel=text(LABELS["energy_efficiency"]), xmargin=0.1)
    ticks = list(map(tick, cells))
    along = ", ".join(ticks if len(ticks) < 7 else [*ticks[:2], "...", ticks[-1]])
    return Frame(f"{X_LABEL}: {along}" if len(cells) > 1 else "")


def cdf(rows: Rows, axes: Axes) -> Frame:
    """The distribution of the users' rates. If it is drawn at several values of X, each has a dash."""
    quantiles = {row.pop("run"): row for row in read("report_user_rates.csv")}
    for index, (look, points) in enumerate(curves(rows, AT)):
        for cell, row in {row.get(X): row for row in points.values()}.items():
            own, found = dict(look), quantiles[row["run"]]
            if cell and len(AT) > 1:
                own |= {"label": f"{look['label']}, {X_WORDS.get(cell, cell)}", "ls": DASHES[AT.index(cell) % 4]}
            rates, shares = [scale(row) * float(rate) for rate in found.values()], list(map(float, found))
            axes.plot(rates, shares, markevery=(20 + 27 * index % 80, 100), **own)
    axes.set(xlabel=text(LABELS["user_rate"]), ylabel="CDF", ylim=(0, 1))
    return Frame(f"{X_LABEL}: {tick(AT[0])}" if len(AT) == 1 else "")


def first_drop(every: list[tuple[Any, Row]], drops: dict, first: Axes) -> Frame:
    """Who serves whom, and each user's rate. A link that wraps around leaves at one edge and enters at the other."""
    figure, shown = first.figure, every[:MAP_PANELS]
    columns = min(len(shown), max(1, round(WIDTH_IN / 1.75)))
    grid = figure.add_gridspec(math.ceil(len(shown) / columns), columns)
    first.set_subplotspec(grid[0])
    top = max(scale(row) * max(drops[row["run"]]["rates"]) for _, row in shown) or 1
    for index, (look, row) in enumerate(shown):
        axes, drop = figure.add_subplot(grid[index]) if index else first, drops[row["run"]]
        aps, users = np.array(drop["aps"]), np.array(drop["users"])
        width, rates = 0.8 if len(drop["links"]) < 70 else 0.25, scale(row) * np.array(drop["rates"])
        links = LineCollection(drop["links"], color="0.55", lw=width, zorder=1, label="AP serves user")
        links.set_linestyle(["--" if wraps else "-" for wraps in drop["wraps"]] or "-")
        axes.add_collection(links)
        axes.scatter(aps[:, 0], aps[:, 1], 14, "black", marker="^", label="AP")
        dots = axes.scatter(users[:, 0], users[:, 1], 22, rates, vmin=0, vmax=top, ec="black", lw=0.5, label="User")
        if index == 0 and any(True in drops[one["run"]]["wraps"] for _, one in shown):  # The legend is this panel's.
            axes.plot([], [], "--", color="0.55", lw=width, label="Across the edge")
        axes.set(xlim=drop["xlim"], ylim=drop["ylim"], aspect="equal", title=text(look["label"], 0.9 / columns))
        axes.set(xlabel="x (m)" * (index >= len(shown) - columns), ylabel="y (m)" * (index % columns == 0))
        axes.grid(False)
    figure.colorbar(
        dots, ax=figure.axes, label=text(LABELS["user_rate"]), location="bottom", shrink=0.8, aspect=9 * WIDTH_IN
    )
    notes = [f"{X_LABEL}: {tick(cell)}" for cell in AT[-1:]]
    notes += [f"The first {len(shown)} of {len(every)} curves"] * (len(shown) < len(every))
    shape = min(1.2, max(0.3, (drop["ylim"][1] - drop["ylim"][0]) / (drop["xlim"][1] - drop["xlim"][0])))
    panel = 0.5 + shape * min(WIDTH_IN / columns - 0.45, 1.3 if columns > 1 else HEIGHT_IN - 0.5)
    return Frame(". ".join(notes or ["The first drop"]), 0.95 + grid.nrows * panel)


def legend_entries(axes: Axes) -> tuple[list, list[str]]:
    """The lines that have a label, without their error bars, and those labels."""
    drawn: list[Any] = [*axes.containers, *axes.lines, *axes.collections]
    unnamed = r"_(nolegend_|child\d+|container\d+)|None"
    entries = [item for item in drawn if not re.fullmatch(unnamed, str(item.get_label()))]
    lines = [item[0] if isinstance(item, tuple) else item for item in entries]
    return lines, [text(item.get_label(), 0.85) for item in entries]


def name_entries(legend: Legend, names: list[str]) -> None:
    """Given to the legend itself, a label that starts with _ would be dropped."""
    for entry, name in zip(legend.get_texts(), names, strict=True):
        entry.set_text(name)


def finished(figure: Figure, frame: Frame) -> Figure:
    """Give the figure its title and its size, with the legend below."""
    axes = figure.axes[0]
    lines, names = legend_entries(axes)
    columns = max(1, min(len(names), letters() * 8 // 7 // (6 + max(map(len, names), default=0))))
    while names:
        legend = figure.legend(lines, ["-"] * len(names), loc="outside lower center", ncols=columns)
        name_entries(legend, names)
        if columns == 1 or legend.get_window_extent().width <= WIDTH_IN * figure.dpi:
            break
        legend.remove()
        columns -= 1
    if title := ". ".join(filter(None, [TITLE, frame.title])):
        figure.suptitle(text(title), fontsize=FONT_PT)
    rows = math.ceil(sum(name.count("\n") + 1 for name in names) / columns) + bool(title)
    figure.set_size_inches(WIDTH_IN, (frame.height or HEIGHT_IN) + rows * FONT_PT / 60)
    spread_labels(axes)
    return figure


def spread_labels(axes: Axes) -> None:
    """Move the label of each point to the nearest place in the plot that is free of other labels and of markers."""
    labels = [label for label in axes.texts if isinstance(label, Annotation)]
    if not labels:
        return
    axes.figure.canvas.figure.draw_without_rendering()
    point = axes.figure.dpi / 72  # In pixels, which are the unit of all boxes here.
    shapes = [line.get_path() for line in axes.lines] + [bar for bars in axes.collections for bar in bars.get_paths()]
    paths = [axes.transData.transform_path(shape) for shape in shapes]
    markers = np.concatenate([np.array(path.vertices) for path in paths[: len(axes.lines)]])
    taken: list[Bbox] = []

    def faults(box: Bbox, offset: np.ndarray) -> tuple[int, bool, int, float]:
        """From the worst to the least. A label goes a little farther to keep clear of a line."""
        outside = axes.bbox.count_contains(box.corners()) < 4
        crossed = any(path.intersects_bbox(box, filled=False) for path in paths)
        covered = box.padded(3 * point).count_contains(markers)
        return box.count_overlaps(taken), outside, covered, round(math.hypot(*offset)) + 12 * crossed

    for label in labels:
        anchor, size = axes.transData.transform(label.xy), np.array(Text.get_window_extent(label).size)
        boxes = [Bbox([centre - size / 2, centre + size / 2]).padded(point) for centre in anchor + point * OFFSETS]
        box, offset = min(zip(boxes, OFFSETS, strict=True), key=lambda place: faults(*place))
        label.xyann = tuple(offset)
        taken.append(box)


def finished_runs() -> Rows:
    return [row for row in read("report.csv") if row["state"] == "finished"]


def differences(rows: Rows, pairs: Rows, axes: Axes) -> Frame:
    """Each run's sum-rate less that of its baseline, on the same channels."""
    runs = {row["run"]: row for row in rows}
    gaps = [runs[pair["folder"]] | {key: pair[key] for key in ("difference", "ci95")} for pair in pairs]
    baselines = [runs[pair["baseline_folder"]] for pair in pairs]
    gaps = [gap | {X: gap[X] or other[X]} if X else gap for gap, other in zip(gaps, baselines, strict=True)]
    names = dict.fromkeys(CURVES[row["curve"]]["label"] for row in baselines if row["curve"] in CURVES)
    zero = dict.fromkeys(places(gaps) or [""], 0)
    return against_x(gaps, "difference", LABELS["difference"], f"Baseline: {'; '.join(names)}", zero, axes)


def plots() -> dict[str, Callable[[Axes], Frame]]:
    """What draws each figure that there are numbers for, by the name of its file."""
    rows, found = finished_runs(), dict[str, Callable[[Axes], Frame]]()
    for column, label in PLOTS.items():
        if any(row[column] for row in rows):
            bounds = near_bounds(rows) if column == "sum_rate" else {}
            found[column] = partial(against_x, rows, column, label, LABELS["upper_bound"], bounds)
    found["user_rates"] = partial(cdf, rows)
    if any(row["energy_efficiency"] for row in rows):
        found["tradeoff"] = partial(tradeoff, rows)
    drops = json.loads(content("report_map.json") or "{}")
    runs = ((look, row) for look, points in curves(rows, AT[-1:]) for row in points.values())
    if mapped := [(look, row) for look, row in runs if row["run"] in drops]:
        found["map"] = partial(first_drop, mapped, drops)
    if pairs := [pair for pair in read("report_differences.csv") if pair["against_baseline"] == "True"]:
        found["differences"] = partial(differences, rows, pairs)
    return found


def figures() -> Iterator[tuple[str, Figure]]:
    for name, plot in plots().items():
        figure = Figure()
        yield name, finished(figure, plot(figure.subplots()))


def style() -> dict:
    """matplotlib's settings."""
    return {
        **{"text.usetex": with_latex(), "text.parse_math": True, "font.size": FONT_PT, "axes.titlesize": FONT_PT},
        **{"axes.grid": True, "axes.axisbelow": True, "grid.color": "#e4e4e4", "axes.formatter.useoffset": False},
        **{"axes.spines.top": False, "axes.spines.right": False, "lines.linewidth": 1.2, "lines.markersize": 4},
        **{"legend.frameon": False, "legend.handlelength": 3.2, "legend.columnspacing": 1, "legend.borderpad": 0},
        **{"legend.fontsize": FONT_PT - 1, "legend.labelspacing": 0.3, "errorbar.capsize": 2},
        **{"figure.constrained_layout.use": True, "pdf.fonttype": 42, "savefig.bbox": None},
    }


def pictures(figure: Figure) -> dict[str, bytes]:
    """The figure's files, by their endings."""
    pdf, png = io.BytesIO(), io.BytesIO()
    figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    figure.set_layout_engine("none")
    figure.savefig(png, format="png", dpi=DPI)
    return {"pdf": pdf.getvalue(), "png": png.getvalue()}


def check(rows: Rows) -> None:
    """Say where the constants above no longer fit the results, as after a sweep has grown."""
    points = {(row["curve"], row.get(X), row["sum_rate"]) for row in rows}
    if len({point[:2] for point in points}) < len(points) or (X and X not in rows[0]):
        raise SystemExit("error: report.csv now has another x axis; take X and its labels from the newest figures_*.py")
    for name in dict.fromkeys(row["curve"] for row in rows if row["curve"] not in CURVES):
        print(f"note: report.csv also has the curve {name!r}, which is not in CURVES and so is not drawn")
    for cell in set(AT) - set(places(rows)):
        print(f"note: no run is at {cell!r}, where AT asks for the CDF; choose from {list(places(rows))}")
    if LATEX and not with_latex():
        print("note: LaTeX is not installed, so matplotlib sets the text")


if __name__ == "__main__":
    check(finished_runs())
    with rc_context(style()):
        for name, figure in figures():
            for ending, picture in pictures(figure).items():
                (HERE / f"report_{name}.{ending}").write_bytes(picture)
