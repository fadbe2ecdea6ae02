"""The three pictures of a report. Draw them under `styled()`."""

from collections import defaultdict
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from cfbeam.runs.reports.collect import QUANTILES, Run
from cfbeam.runs.reports.compare import Comparison, Difference, is_number
from cfbeam.runs.reports.style import COLOURS, SUM_RATE, line_style

MAX_LINES = 24
MAX_DIFFERENCES = 40
UNITS = {"_dbm_per_hz": "dBm/Hz", "_dbm": "dBm", "_db": "dB", "_hz": "Hz", "_m": "m"}


def short(text: str, width: int = 64) -> str:
    """A label that leaves room for the picture."""
    return text if len(text) <= width else f"{text[: width // 3]}…{text[-2 * width // 3 :]}"


def _figure(lines: int) -> Figure:
    return Figure((8, 4 + 0.2 * min(lines, MAX_LINES)))


def _legend(figure: Figure, total: int) -> None:
    title = f"the first {MAX_LINES} of {total}" if total > MAX_LINES else None
    figure.legend(loc="outside lower center", title=title, handlelength=3)


def sum_rate_plot(comparison: Comparison) -> Figure:
    """The sum-rate against the swept setting, with a line for each algorithm and each other setting."""
    key = comparison.swept()
    rest = [other for other in comparison.varied if other != key]
    lines: dict[str, list[Run]] = defaultdict(list)
    for run in comparison.runs:
        lines[comparison.label(run, rest) if rest or key != "algo" else "mean"].append(run)
    values = [value for run in comparison.runs if (value := comparison.value(run, key)) is not None]
    numeric, names = all(map(is_number, values)), list(dict.fromkeys(map(str, values)))

    figure = _figure(len(lines))
    axes = figure.subplots()
    for index, (label, runs) in enumerate(list(lines.items())[:MAX_LINES]):
        style: dict[str, Any] = line_style(index) | {"label": short(label)}
        points = sorted(
            (
                value if numeric else names.index(str(value)),
                run.summary["sum_rate"]["mean"],
                run.summary["sum_rate"]["ci95"] or 0,
            )
            for run in runs
            if (value := comparison.value(run, key)) is not None
        )
        if points:
            x, mean, ci95 = zip(*points, strict=True)
            if key == "algo":
                style["linestyle"] = ""
            axes.errorbar(x, mean, ci95, **style)
        else:  # The swept setting has no effect on this algorithm.
            del style["marker"]
            axes.axhline(runs[0].summary["sum_rate"]["mean"], **style)
    if not numeric:
        slanted = sum(map(len, names)) > 60
        axes.set_xticks(
            range(len(names)),
            [short(name, 36) for name in names],
            rotation=20 * slanted,
            ha="right" if slanted else "center",
        )
        axes.set_xlim(-0.5, len(names) - 0.5)
    elif all(isinstance(value, int) for value in values):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    unit = next((f" ({unit})" for ending, unit in UNITS.items() if key.endswith(ending)), "")
    axes.set(xlabel=key + unit, ylabel=SUM_RATE)
    _legend(figure, len(lines))
    return figure


def user_rate_plot(comparison: Comparison) -> Figure:
    """The distribution of the users' rates in each run."""
    figure = _figure(len(comparison.runs))
    axes = figure.subplots()
    for index, run in enumerate(comparison.runs[:MAX_LINES]):
        marks = (20 + 13 * index % 80, 100)
        axes.plot(
            run.digest[1],
            QUANTILES,
            **line_style(index),
            markevery=marks,
            label=short(comparison.label(run), 100),
        )
    axes.set(xlabel="User rate (bit/s/Hz)", ylabel="Share of users at or below", ylim=(0, 1))
    _legend(figure, len(comparison.runs))
    return figure


def difference_plot(comparison: Comparison, differences: list[Difference]) -> Figure:
    """Paired differences with their 95% intervals."""
    shown = differences[:MAX_DIFFERENCES]
    figure = Figure((8, 1.2 + 0.42 * len(shown)))
    axes = figure.subplots()
    means, intervals = [item.mean for item in shown], [item.ci95 or 0 for item in shown]
    axes.errorbar(means, range(len(shown)), xerr=intervals, fmt="o", color=COLOURS[0], markersize=4)
    axes.axvline(0, color="black", linewidth=0.8)
    labels = [f"{short(comparison.label(item.run))}\n− {short(comparison.label(item.baseline))}" for item in shown]
    axes.set_yticks(range(len(shown)), labels, fontsize=8)
    axes.set(xlabel="Difference in sum-rate (bit/s/Hz)", ylim=(len(shown) - 0.5, -0.5))
    if len(shown) < len(differences):
        axes.set_title(f"the first {len(shown)} of {len(differences)}")
    return figure
