"""The pictures of a report, sized for a column of a paper. Draw them under `styled()`."""

import math
from collections import defaultdict
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cfbeam.runs.reports.collect import QUANTILES, Run
from cfbeam.runs.reports.compare import METHOD, Comparison, Difference, is_number
from cfbeam.runs.reports.methods import Line, legend_label, method_lines
from cfbeam.runs.reports.style import SUM_RATE
from cfbeam.runs.store.folder import RESULTS

WIDTH = 5.5
MAX_LINES, MAX_PANELS, MAX_MAPS, MAX_DIFFERENCES = 24, 9, 4, 40
UNITS = {"_dbm_per_hz": "dBm/Hz", "_dbm": "dBm", "_db": "dB", "_hz": "Hz", "_m": "m", "_s": "s", "_deg": "degrees"}
AXIS_NAMES = {
    "radio.tx_power_dbm": "Power of an AP",
    "radio.bandwidth_hz": "Bandwidth",
    "phase_error_deg": "Phase drift",
    "csi.power_dbm": "Pilot power",
    "csi.coherence": "Symbols in a block",
    "subcarriers": "Subcarriers",
    "rf.chains": "RF chains at each AP",
    "network": "Network",
    "aps": "APs",
    "users": "Users",
    "antennas": "Antennas at each AP",
}
OF_THE_BOUND = ("network", "channel", "radio", "seed", "subcarriers", "cooperative.power")
"""The settings that the upper bound depends on."""


def short(text: str, width: int = 64) -> str:
    """A label that leaves room for the picture."""
    return text if len(text) <= width else f"{text[: width // 3]}…{text[-2 * width // 3 :]}"


def sum_rate_plot(comparison: Comparison) -> Figure:
    """The sum-rate against the swept setting, with a line for each method, and the upper bound."""
    key, lines = comparison.swept(), method_lines(comparison)
    by_method = key in METHOD
    places = {
        run.name: line.label if by_method else _swept_value(comparison, run) for line in lines for run in line.runs
    }
    values = [value for value in places.values() if value is not None]
    numeric, names = all(map(is_number, values)), list(dict.fromkeys(map(str, values)))

    def points(runs: list[Run], figure: str) -> list[tuple[Any, ...]]:
        found = {
            value if numeric else names.index(str(value)): run.summary[figure]
            for run in runs
            if (value := places[run.name]) is not None
        }
        return sorted((x, estimate["mean"], estimate["ci95"] or 0) for x, estimate in found.items())

    figure = Figure()
    axes = figure.subplots()
    for line in lines[:MAX_LINES]:
        if found := points(line.runs, "sum_rate"):
            x, mean, ci95 = zip(*found, strict=True)
            axes.errorbar(x, mean, ci95, label=short(line.label), **line.style)
        else:  # The swept setting has no effect on this method.
            level: dict[str, Any] = line.style | {"marker": ""}
            axes.axhline(line.runs[0].summary["sum_rate"]["mean"], label=short(line.label), **level)
    for index, (label, runs) in enumerate(list(_bounds(comparison, key).items())[:MAX_LINES]):
        style: dict[str, Any] = {"color": str(0.45 * (index % 2)), "linewidth": 1, "dashes": (1 + 2 * index, 2)}
        found = points(runs, "upper_bound")
        if len(found) > 1 and not by_method:
            axes.plot(*list(zip(*found, strict=True))[:2], label=short(label), **style)
        else:
            axes.axhline(runs[0].summary["upper_bound"]["mean"], label=short(label), **style)

    if not numeric:
        slanted = sum(map(len, names)) > 44
        ticks = [short(name, 36) for name in names]
        axes.set_xticks(range(len(names)), ticks, rotation=20 * slanted, ha="right" if slanted else "center")
        axes.set_xlim(-0.5, len(names) - 0.5)
    elif all(isinstance(value, int) for value in values):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlabel="" if by_method else _axis_name(comparison), ylabel=SUM_RATE)
    return _with_legend(figure, [axes], len(lines), 3.3)


def user_rate_plot(comparison: Comparison) -> Figure:
    """The distribution of the users' rates, in a panel for each value of the swept setting."""
    lines, by_method = method_lines(comparison), comparison.swept() in METHOD
    panels: dict[Any, dict[str, tuple[Line, Run]]] = defaultdict(dict)
    for line in lines[:MAX_LINES]:
        for run in line.runs:
            panels[None if by_method else _swept_value(comparison, run)][line.label] = line, run
    everywhere = panels.pop(None, {}) if len(panels) > 1 else {}
    values = sorted(panels) if all(map(is_number, panels)) else list(panels)
    values = [values[round(at)] for at in np.linspace(0, len(values) - 1, min(len(values), MAX_PANELS))]
    figure, grid = _panels(len(values), 2 if len(values) == 4 else 3)
    for value, axes in zip(values, grid, strict=True):
        for index, (line, run) in enumerate((panels[value] | everywhere).values()):
            marks = (20 + 27 * index % 80, 100)
            axes.plot(run.digest[1], QUANTILES, **line.style, markevery=marks, label=short(line.label))
        shown = f"{value:g}" if is_number(value) else short(str(value), 24)
        axes.set(ylim=(0, 1), title="" if value is None else f"{_axis_name(comparison)}: {shown}")
        axes.title.set_fontsize(8)
    for axes in grid:
        axes.set_xlabel("User rate (bit/s/Hz)")
    for axes in grid[:: grid[0].get_gridspec().ncols]:
        axes.set_ylabel("Share of users")
    rows = grid[0].get_gridspec().nrows
    return _with_legend(figure, grid, len(lines), 3.3 if len(grid) == 1 else 2 * rows)


def difference_plot(comparison: Comparison, differences: list[Difference]) -> Figure:
    """Paired differences with their 95% intervals, each in the style of the method that it is of."""
    shown = differences[:MAX_DIFFERENCES]
    styles = {run.name: line.style for line in method_lines(comparison) for run in line.runs}
    figure = Figure((WIDTH + 1.5, 0.9 + 0.36 * len(shown)))
    axes, labels = figure.subplots(), []
    for row, item in enumerate(shown):
        axes.errorbar(item.mean, row, xerr=item.ci95 or 0, **styles[item.run.name])
        changed = [k for k in comparison.varied if comparison.value(item.run, k) != comparison.value(item.baseline, k)]
        run, baseline = (
            legend_label(comparison, item.run, comparison.varied),
            legend_label(comparison, item.baseline, changed),
        )
        labels.append(f"{short(run, 80)}\nless the same with {short(baseline)}")
    axes.axvline(0, color="black", linewidth=0.8)
    axes.set_yticks(range(len(shown)), labels, fontsize=7)
    axes.set(xlabel="Difference in sum-rate (bit/s/Hz)", ylim=(len(shown) - 0.5, -0.5))
    if len(shown) < len(differences):
        axes.set_title(f"the first {len(shown)} of {len(differences)}")
    return figure


def drop_map(comparison: Comparison) -> Figure | None:
    """The first drop of the first few runs that have one: APs, users and each user's rate."""
    drops: list[tuple[Any, ...]] = []
    for run in comparison.runs:
        with np.load(run.folder / RESULTS) as results:
            if "ap_positions" in results and len(drops) < MAX_MAPS:
                drops.append((run, *(results[name][0] for name in ("ap_positions", "user_positions", "rates"))))
    if not drops:
        return None
    figure, grid = _panels(len(drops), 2)
    colours = {"cmap": "viridis", "vmin": 0, "vmax": max(rates.max() for *_, rates in drops) or 1}
    for (run, aps, users, rates), axes in zip(drops, grid, strict=True):
        axes.scatter(*aps.T[:2], marker="^", color="black", s=24, label="AP")
        dots = axes.scatter(*users.T[:2], c=rates, s=44, edgecolors="black", linewidths=0.5, label="user", **colours)
        for place, rate in zip(users, rates, strict=True):
            axes.annotate(f"{rate:.1f}", place[:2], (0, 5), textcoords="offset points", ha="center", fontsize=7)
        axes.set(aspect="equal", xlabel="x (m)", ylabel="y (m)", xmargin=0.08, ymargin=0.1)
        axes.set_title(short(legend_label(comparison, run, comparison.varied or ["algo", "precoder"]), 44), fontsize=8)
    figure.colorbar(dots, ax=grid, label="User rate (bit/s/Hz)", shrink=0.8)
    width, height = np.ptp(np.concatenate(drops[0][1:3]), axis=0)[:2] + 10
    layout = grid[0].get_gridspec()
    _with_legend(figure, grid, 2, layout.nrows * (0.8 + 4.2 / layout.ncols * min(1.2, height / width)))
    figure.set_figwidth(WIDTH + 1)
    return figure


def _swept_value(comparison: Comparison, run: Run) -> Any:
    if comparison.swept() == "network" and comparison.varied_size:
        return run.settings["network"][comparison.varied_size]
    value = comparison.value(run, comparison.swept())
    return value if value is None or is_number(value) else str(value)


def _axis_name(comparison: Comparison) -> str:
    key = comparison.swept()
    unit = next((f" ({unit})" for ending, unit in UNITS.items() if key.endswith(ending)), "")
    return AXIS_NAMES.get(comparison.varied_size or key if key == "network" else key, key) + unit


def _bounds(comparison: Comparison, swept: str) -> dict[str, list[Run]]:
    """The runs that share an upper bound, under its label."""
    keys = [key for key in comparison.varied if key != swept and key.startswith(OF_THE_BOUND)]
    bounds = defaultdict(list)
    for run in comparison.runs:
        own = [key for key in keys if comparison.value(run, key) != "stream"]  # As for every local precoder.
        bounds[", ".join(filter(None, ["upper bound", legend_label(comparison, run, own)]))].append(run)
    return bounds


def _panels(count: int, most_columns: int) -> tuple[Figure, list[Any]]:
    figure, columns = Figure(), min(count, most_columns)
    grid = list(figure.subplots(math.ceil(count / columns), columns, squeeze=False, sharex=True, sharey=True).flat)
    for axes in grid[count:]:
        axes.remove()
    for axes in grid[:count]:
        axes.tick_params(labelbottom=True)
    return figure, grid[:count]


def _with_legend(figure: Figure, grid: list[Axes], lines: int, height: float) -> Figure:
    """Put the legend below plots of that `height` in inches, with the bounds last."""
    entries = {label: handle for axes in grid for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)}
    labels = sorted(entries, key=lambda label: label.startswith("upper bound"))
    columns = max(1, min(3, 76 // (10 + max(map(len, labels)))))
    title = f"the first {MAX_LINES} of {lines}" if lines > MAX_LINES else None
    handles = [entries[label] for label in labels]
    figure.legend(handles, labels, loc="outside lower center", ncols=columns, title=title, handlelength=3)
    figure.set_size_inches(WIDTH, height + 0.2 * math.ceil(len(labels) / columns) + 0.1)
    return figure
