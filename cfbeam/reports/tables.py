"""The tables that people read, on the terminal, on the page and in LaTeX, as lines of text."""

from collections import defaultdict
from typing import Any

from cfbeam.methods.files import as_typed
from cfbeam.records.metrics import METRICS, RATE, Metric
from cfbeam.records.options import settings_for
from cfbeam.records.presets import preset
from cfbeam.records.summary import seconds_each, share_of_bound
from cfbeam.reports.differences import Difference
from cfbeam.reports.laws import laws_of
from cfbeam.reports.numbers import duration, in_words
from cfbeam.reports.tidy import NULL, WORLD, Row, Table, cell, grouped, in_figures, is_number
from cfbeam.reports.words import (
    TITLES,
    combiner_of,
    heading,
    method_of,
    name_and_unit,
    phrase,
    title_of,
    unit_of,
    value_of,
)
from cfbeam.settings import Role, flatten

Lines = list[list[str]]
TWO_COLUMNS = r"p{0.42\linewidth}p{0.48\linewidth}"


def results(table: Table, mbps: bool) -> Lines:
    """A line for each distinct run, under a head, with the settings as they are typed."""
    labelled, metrics = any("label" in row.settings for row in table.rows), _headline_metrics(table)
    keys = table.stated + (_shown(table) if labelled else table.varied or ["algo"])
    lacking, headings = _lacking_intervals(table), _headings(metrics, mbps)
    for index, metric in enumerate(metrics):
        if metric in lacking:
            headings[index] += f", no interval below {metric.interval.least} realizations"
    lines = [["run", *["label"] * labelled, *keys, *headings, "of bound", "time"]]
    for row in table.distinct():
        run, values = row.run, [in_figures(row.settings.get(key, "")) for key in keys]
        figures = [_figure(metric, row, run.figures.get(metric.name), mbps) for metric in metrics]
        last = [f"{share_of_bound(run.summary):.1%}", duration(seconds_each(run.summary))]
        lines.append([run.name, *[row.method] * labelled, *values, *figures, *last])
    return lines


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
    lines = [
        [method_of(table, row)]
        + [value_of(table, key, row.settings.get(key, "–"), with_unit=False) for key in keys]
        + [_figure(metric, row, row.run.figures.get(metric.name), mbps) for metric in metrics]
        for rows in grouped(table.distinct(), table.curve).values()
        for row in rows
    ]
    columns = "l" * (1 + len(keys)) + "r" * len(metrics)
    return columns, [[name for name, _ in head], [unit and f"({unit})" for _, unit in head]], lines


def differences(table: Table, pairs: list[Difference], mbps: bool) -> Lines:
    """A line for each pair, under a head."""

    def named(row: Row) -> str:
        return ", ".join([table.curve(row), *row.typed([*table.stated, table.x or ""])])

    metrics = _headline_metrics(table)
    lines = [["run", "less", *_headings(metrics, mbps), "realizations"]]
    for pair in pairs:
        figures = [_figure(metric, pair.row, pair.of(metric.name), mbps) for metric in metrics]
        lines.append([named(pair.row), named(pair.baseline), *figures, f"{pair.count:,}"])
    return lines


def parameters(table: Table) -> tuple[Lines, Lines]:
    """The simulation's parameters in words and units: those of the world, and then those of each method."""
    usual = {name: _usual(name) for name in table.by("channel")}

    def listed(rows: list[Row], *wanted: Role) -> list[str]:
        keys = {
            key: None
            for row in rows
            for key, value in row.parameters.items()
            if table.roles.get(key, Role.PARAMETER) in wanted and _has_a_say(row, key)
            if value != usual[row.get("channel")].get(key) or key in table.axes or _is_always_listed(table, key)
        }
        return [key for key in dict.fromkeys([*TITLES, *keys]) if key in keys]

    world = []
    for key in listed(table.rows, *WORLD, Role.COUNT):
        world += [[title_of(key), _values(table, key)], *(_laws(table) if key == "channel" else [])]
    methods = []
    for rows in grouped(table.rows, lambda row: row.method).values():
        words = []
        for key in listed(rows, Role.METHOD, Role.HARDWARE, Role.PARAMETER, Role.NAME):
            values = dict.fromkeys(row.parameters[key] for row in rows if key in row.parameters)
            words.append(phrase(table, key, *(sorted(values) if all(map(is_number, values)) else values)))
        words += dict.fromkeys(
            f"uplink combiner: {combiner_of(row)}" for row in rows if row.get("direction") == "uplink"
        )
        methods.append([method_of(table, rows[0]), "; ".join(words)])
    return world, methods


def _has_a_say(row: Row, key: str) -> bool:
    """Whether a setting that every run records has had a part in this one's results."""
    if key in ("rate", "scaling"):
        return row.get("blocks") != NULL
    if key == "subcarriers":
        return row.get(key) > 1
    if key == "seed" and row.get("channel") == "file":
        drawn = row.get("channel.draw") == "random", row.get("csi") == "pilots", row.get("phase_error_deg")
        return any(drawn) or "algo.inits" in row.settings or "training_blocks" in row.settings
    return key not in ("network", "label") and not key.endswith("sha256")


def _is_always_listed(table: Table, key: str) -> bool:
    """Whether it is worth a line even at its default, which the usual hardware and no power control are not."""
    goes_without_saying = key in ("rf", "codebook.path", "codebook.oversampling", "power_control", "algo.score")
    return not goes_without_saying and key in (*TITLES, *table.varied)


def _laws(table: Table) -> Lines:
    """What the runs' channel models fix. If they differ in it, each value names its models."""
    lines: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    models = table.by("channel")
    for channel in models:
        for title, law in laws_of(channel).items():
            lines[title][law].append(value_of(table, "channel", channel))
    return [
        [title, "; ".join(law + f" ({', '.join(names)})" * (len(names) < len(models)) for law, names in laws.items())]
        for title, laws in lines.items()
    ]


def _values(table: Table, key: str) -> str:
    """A setting's values. If they differ by label, each names its methods."""

    def named(row: Row) -> str:
        return method_of(table, row, table.variants(row))

    if key not in table.unequal and not (key.startswith("network.") and "network" in table.unequal):
        return ", ".join(value_of(table, key, value) for value in table.by(key))
    return "; ".join(
        f"{value_of(table, key, value)} for {', '.join(dict.fromkeys(map(named, rows)))}"
        for value, rows in table.by(key).items()
    )


def _usual(channel: str) -> dict[str, Any]:
    defaults = {key: item.default for key, item in settings_for(channel).items()}
    defaults |= dict(flatten({"channel": preset("channel", channel)}))
    return {key: cell(value) for key, value in as_typed(defaults).items()}


def _shown(table: Table) -> list[str]:
    """The varied settings that a label does not account for: the swept ones, the world and the hardware."""
    beside = (*WORLD, Role.HARDWARE)
    return [key for key in table.varied if key in (*table.axes, table.x) or table.roles[key] in beside]


def _headline_metrics(table: Table, *more: str) -> list[Metric]:
    """Those that tables show and that some run has."""
    shown = (metric for metric in METRICS.values() if metric.plotted or metric.name in more)
    return [metric for metric in shown if any(metric.name in row.run.figures for row in table.rows)]


def _fewest(table: Table) -> int:
    return min(row.run.summary["realizations"] for row in table.rows)


def _lacking_intervals(table: Table) -> list[Metric]:
    """The headline metrics for whose interval a run has too few realizations, though it has more than one."""
    return [metric for metric in _headline_metrics(table) if 1 < _fewest(table) < metric.interval.least]


def _headings(metrics: list[Metric], mbps: bool) -> list[str]:
    return [heading(metric.title, name_and_unit(metric, mbps)[1]) for metric in metrics]


def _figure(metric: Metric, row: Row, figures: dict[str, Any] | None, mbps: bool) -> str:
    if figures is None or figures["mean"] is None:
        return ""
    scale = row.run.bandwidth_mhz if mbps and metric.unit == RATE else 1
    return in_words(metric, scale * figures["mean"], figures["ci95"] and scale * figures["ci95"])
