"""The table of a simulation's parameters, in words and units."""

from collections import defaultdict
from typing import Any

from cfbeam.methods.files import as_typed
from cfbeam.records.options import settings_for
from cfbeam.records.presets import usual_values
from cfbeam.reports.cells import NULL, cell, is_number
from cfbeam.reports.laws import laws_of
from cfbeam.reports.tables import Lines
from cfbeam.reports.tidy import METHOD, WORLD, Row, Table
from cfbeam.reports.vocabulary import TITLES
from cfbeam.reports.words import combiner_of, method_of, phrase, title_of, value_of
from cfbeam.settings import Role


def parameters(table: Table) -> tuple[Lines, Lines, Lines]:
    """A head, the parameters of the world, and then those of each method."""
    usual = {name: _usual(name) for name in {row.get("channel") for row in table.rows}}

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
    for rows in table.groups(METHOD):
        words = []
        for key in listed(rows, Role.METHOD, Role.HARDWARE, Role.PARAMETER, Role.NAME):
            values = dict.fromkeys(row.parameters[key] for row in rows if key in row.parameters)
            words.append(phrase(table, key, *(sorted(values) if all(map(is_number, values)) else values)))
        words += dict.fromkeys(
            f"uplink combiner: {combiner_of(row)}" for row in rows if row.get("direction") == "uplink"
        )
        methods.append([method_of(table, rows[0]), "; ".join(words)])
    return [["Parameter", "Value"]], world, methods


def _has_a_say(row: Row, key: str) -> bool:
    """Whether a setting that every run records has had a part in this one's results."""
    if key in ("rate", "scaling"):
        return row.get("blocks") != NULL
    if key == "subcarriers":
        return row.get(key) > 1
    if key == "seed" and row.get("channel") in ("file", None):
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


def _usual(channel: str | None) -> dict[str, Any]:
    """The defaults of the runs on a kind of channel. Those on channels that were handed in have no kind."""
    defaults = {key: item.default for key, item in settings_for(channel or "").items()}
    defaults |= usual_values("channel", channel) if channel else {}
    return {key: cell(value) for key, value in as_typed(defaults).items()}
