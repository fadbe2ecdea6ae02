"""The tables that people read, on the terminal, on the page and in LaTeX, as lines of text."""

from typing import Any

from cfbeam.records.metrics import METRICS, RATE, Metric
from cfbeam.records.options import POINT
from cfbeam.reports.cells import in_figures
from cfbeam.reports.differences import Difference
from cfbeam.reports.numbers import column_of_figures, column_of_times, padded
from cfbeam.reports.tidy import CURVE, WORLD, Row, Table
from cfbeam.reports.words import (
    heading,
    method_of,
    name_and_unit,
    title_of,
    unit_of,
    value_of,
)
from cfbeam.settings import Role

Lines = list[list[str]]


def results(table: Table, mbps: bool) -> Lines:
    """A line for each distinct run, under a head, with the settings as they are typed."""
    labelled, metrics = any("label" in row.settings for row in table.rows), _headline_metrics(table)
    keys = table.stated + (_shown(table) if labelled else table.varied or ["algo"])
    lacking, headings = _lacking_intervals(table), _headings(metrics, mbps)
    for index, metric in enumerate(metrics):
        if metric in lacking:
            headings[index] += f", no interval below {metric.interval.least} realizations"
    rows = table.distinct()
    columns = [
        [row.run.name for row in rows],
        *[[row.method for row in rows]] * labelled,
        *(padded([in_figures(row.settings.get(key, "")) for row in rows]) for key in keys),
        *(_figures(metric, rows, mbps) for metric in metrics),
        [f"{row.run.share_of_bound:.1%}" for row in rows],
        column_of_times([row.run.seconds_each for row in rows]),
    ]
    return [
        ["run", *["label"] * labelled, *(key.removeprefix(POINT) for key in keys), *headings, "of bound", "time"],
        *_lines(columns),
    ]


def missing_intervals(table: Table) -> list[str]:
    """A sentence for each of those figures that some run has too few realizations to give an interval for."""
    if _fewest(table) == 1:
        return ["A run of one realization has no intervals."]
    lacking = _lacking_intervals(table)
    return [f"The {one.title} has no interval or error bar below {one.interval.least} realizations." for one in lacking]


def results_in_words(table: Table, mbps: bool) -> tuple[str, Lines, Lines]:
    """The same for a publication: LaTeX's columns, a head of names and units, and the lines."""
    metrics = _headline_metrics(table, "power_w")
    keys = [key for key in dict.fromkeys([*table.seconds, *table.unequal, table.x]) if key]
    keys = table.stated + [
        key for key in keys if any(key == table.x or key in table.qualifiers(row) for row in table.rows)
    ]
    head = [("Method", ""), *((title_of(key), unit_of(key)[0]) for key in keys)]
    head += [name_and_unit(metric, mbps) for metric in metrics]
    rows = [row for curve in table.groups(CURVE, among=table.distinct()) for row in curve]
    columns = [
        [method_of(table, row) for row in rows],
        *(padded([value_of(table, key, row.settings.get(key, "–"), with_unit=False) for row in rows]) for key in keys),
        *(_figures(metric, rows, mbps) for metric in metrics),
    ]
    alignment = "l" * (1 + len(keys)) + "r" * len(metrics)
    return alignment, [[name for name, _ in head], [unit and f"({unit})" for _, unit in head]], _lines(columns)


def differences(table: Table, pairs: list[Difference], mbps: bool) -> Lines:
    """A line for each pair, under a head."""

    def named(row: Row) -> str:
        return ", ".join([table.curve(row), *row.typed([*table.stated, table.x or ""])])

    metrics, rows = _headline_metrics(table), [pair.row for pair in pairs]
    columns = [
        [named(pair.row) for pair in pairs],
        [named(pair.baseline) for pair in pairs],
        *(_column(metric, rows, [pair.of(metric.name) for pair in pairs], mbps) for metric in metrics),
        [f"{pair.count:,}" for pair in pairs],
        [f"{pair.same_beams:.1%}" for pair in pairs],
    ]
    return [["run", "less", *_headings(metrics, mbps), "realizations", "with the same beams"], *_lines(columns)]


def _shown(table: Table) -> list[str]:
    """The varied settings that a label does not account for: the swept ones, the world and the hardware."""
    beside = (*WORLD, Role.HARDWARE)
    return [key for key in table.varied if key in (*table.axes, table.x) or table.roles[key] in beside]


def _headline_metrics(table: Table, *more: str) -> list[Metric]:
    """Those that tables show and that some run has."""
    shown = (metric for metric in METRICS.values() if metric.plotted or metric.name in more)
    return [metric for metric in shown if any(metric.name in row.run.figures for row in table.rows)]


def _fewest(table: Table) -> int:
    return min(row.run.realizations for row in table.rows)


def _lacking_intervals(table: Table) -> list[Metric]:
    """The headline metrics for whose interval a run has too few realizations, though it has more than one."""
    return [metric for metric in _headline_metrics(table) if 1 < _fewest(table) < metric.interval.least]


def _headings(metrics: list[Metric], mbps: bool) -> list[str]:
    return [heading(metric.title, name_and_unit(metric, mbps)[1]) for metric in metrics]


def _lines(columns: Lines) -> Lines:
    return [list(line) for line in zip(*columns, strict=True)]


def _figures(metric: Metric, rows: list[Row], mbps: bool) -> list[str]:
    """The runs' own."""
    return _column(metric, rows, [row.run.figures.get(metric.name, {}) for row in rows], mbps)


def _column(metric: Metric, rows: list[Row], figures: list[dict[str, Any]], mbps: bool) -> list[str]:
    """Each row's `mean` and `ci95`, if it has them, in the unit of the column."""
    scaled = list[tuple[float, float | None] | None]()
    for row, figure in zip(rows, figures, strict=True):
        factor = 100 if metric.unit == "%" else row.run.bandwidth_mhz if mbps and metric.unit == RATE else 1
        mean, ci95 = figure.get("mean"), figure.get("ci95")
        scaled.append(None if mean is None else (factor * mean, ci95 and factor * ci95))
    return column_of_figures(scaled)
