"""The one table that a report is made from: a row for each run, and a column for each setting that has an effect."""

import hashlib
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field
from typing import Any

from cfbeam.methods.files import as_typed
from cfbeam.methods.loading import PARAMETER_DEFAULTS
from cfbeam.records.labels import changes_to_method
from cfbeam.records.options import REMARKS, UNUSED, effective, roles
from cfbeam.records.presets import preset
from cfbeam.reports.collect import Run
from cfbeam.settings import Role, Values, flatten

SIZES = ("network.aps", "network.users", "network.antennas")
WORLD = (Role.CHANNELS, Role.CONDITIONS)
"""Methods are compared fairly only if they agree in the settings with these roles."""

NULL = "null"
"""A setting's value of `None`. It is a value like any other; a setting without effect has no value at all."""


@dataclass(eq=False)
class Row:
    """A run.

    Attributes:
        settings: Those that have an effect, under the keys that users type.
        label: Its method's name: its own label, or else its search and precoder as far as they vary.
        changes: The settings that define its named method, and were overridden for all runs of that label.
    """

    run: Run
    settings: dict[str, Any]
    label: str = ""
    changes: list[str] = field(default_factory=list)

    def get(self, key: str | None) -> Any:
        """A setting's value; `None` where it has no effect."""
        return self.settings.get(key or "")

    @property
    def parameters(self) -> dict[str, Any]:
        """The `settings`, with the values that the user's functions have for the `params` that were not given."""
        defaults = self.run.settings.get(PARAMETER_DEFAULTS) or {}
        return self.settings | {f"params.{name}": cell(value) for name, value in defaults.items()}

    def typed(self, keys: Iterable[str]) -> list[str]:
        """Those of the settings that have an effect, as `key=value`."""
        return [f"{key}={in_figures(self.settings[key])}" for key in keys if key in self.settings]

    @property
    def method(self) -> str:
        """The label, with what has been overridden."""
        return self.label + (f" ({', '.join(self.typed(self.changes))})" if self.changes else "")


class Table:
    """Runs side by side. `x` is the setting that the user wants on the x axis, if any.

    Attributes:
        roles: The role of every setting.
        varied: The settings that differ between the runs.
        axes: The fewest of them that tell apart the runs of one label. The others follow these, or the label.
            The direction is one of them wherever it varies.
        x: The setting on the x axis; `None` if only the methods differ.
        seconds: The axes that tell the curves of one method apart.
        unequal: The settings of the world in which the methods differ, although they are no axes.
        stated: The settings that all runs share, and that every table and figure must name all the same.
    """

    def __init__(self, runs: list[Run], x: str | None = None) -> None:
        self.rows, self.roles = list[Row](), {"algo": Role.METHOD, "run": Role.MACHINE}
        spelling = dict[tuple[str, Any], Any]()  # 1 and 1.0 are one value, and must be one in the files too.
        for run in runs:
            given = effective(dict(flatten(run.settings)))
            settings, its_roles = _settings(given)
            settings = {key: spelling.setdefault((key, value), value) for key, value in settings.items()}
            self.rows.append(Row(run, settings, changes=changes_to_method(given)))
            self.roles |= its_roles
        self._mark_defaults()
        wanted = [x] if x and x != "label" and self.by(x) else []
        self.varied, self.axes = self._find_axes(wanted)
        self.x = wanted[0] if wanted else max(self._candidates(), key=self._merit, default=None)

        naming = [key for key in self.varied if self.roles[key] is Role.METHOD and key != self.x]
        usual = [key for key in ("algo", "precoder") if key != self.x]
        for row in self.rows:
            row.label = row.get("label") or self._named(row, naming) or self._named(row, usual)
            row.changes = [key for key in row.changes if key not in (*self.axes, self.x) and key in row.settings]
        self.seconds = [key for key in self.axes if key != self.x]
        world = [key for key in self.varied if self.roles[key] in WORLD and key not in (*self.axes, self.x)]
        points = [key for key in (*self.axes, *wanted) if self.roles[key] is not Role.METHOD]
        self.unequal = [key for key in world if self.differs(key, points)]
        self.stated = ["direction"] * (list(self.by("direction")) == ["uplink"])

    def differs(self, key: str, among_equal: Iterable[str] = ()) -> bool:
        """Whether `key` differs between any runs that it has an effect on, and that agree in those other settings."""
        others = list(among_equal)
        groups = grouped((row for row in self.rows if key in row.settings), lambda row: tuple(map(row.get, others)))
        return any(len({row.settings[key] for row in rows}) > 1 for rows in groups.values())

    def by(self, key: str | None) -> dict[Any, list[Row]]:
        """The rows for each value of a setting: in rising order if those are numbers, and else as they come."""
        found = grouped((row for row in self.rows if key in row.settings), lambda row: row.get(key))
        return dict(sorted(found.items())) if all(map(is_number, found)) else found

    def qualifiers(self, row: Row) -> list[str]:
        """The settings that a run's curve must name beside its method."""
        keys = [key for key in self.seconds if "label" in row.settings or self.roles[key] is not Role.METHOD]
        return [key for key in (*keys, *self.unequal) if key in row.settings and key not in row.changes]

    def variants(self, row: Row) -> list[str]:
        """Those of them that say which method it is."""
        return [key for key in self.qualifiers(row) if self.roles[key] is Role.METHOD]

    def curve(self, row: Row) -> str:
        """The name of a run's curve. The runs of a curve differ along the x axis alone."""
        return ", ".join([row.method, *row.typed(self.qualifiers(row))])

    def distinct(self) -> list[Row]:
        """The rows, less those that repeat an earlier one, as a baseline does if the sweep does not touch it."""
        return [rows[0] for rows in grouped(self.rows, lambda row: (self.curve(row), row.get(self.x))).values()]

    def _mark_defaults(self) -> None:
        """A function that was given no value for one of its parameters has its default, which is a value too."""
        stages = ("algo", "precoder", "clusters", "power")
        for rows in grouped(self.rows, lambda row: tuple(map(row.get, stages))).values():
            for key in {key for row in rows for key in row.settings if key.startswith("params.")}:
                for row in rows:
                    row.settings.setdefault(key, "default")

    def _find_axes(self, wanted: list[str]) -> tuple[list[str], list[str]]:
        """The varied settings and the axes. A record names a choice before what follows from it, so order decides."""
        keys = [key for key in dict.fromkeys(key for row in self.rows for key in row.settings) if key != "label"]
        # These are shown only where they alone tell two runs apart.
        last = [key for key in keys if self.roles[key] in (Role.COUNT, Role.MACHINE) or key.endswith("sha256")]
        varied = [key for key in keys if key not in (*last, *SIZES) and self.differs(key) and not self._is_preset(key)]
        by_size = [key for key in SIZES if self.differs(key)]
        replaced = {"network": by_size} if len(by_size) == 1 or set(wanted) & set(SIZES) else {}
        axes = [key for key in wanted if self.differs(key, ["label"])]
        axes += ["direction"] * ("direction" in varied and "direction" not in axes)  # No curve may mix the two.
        for key in (key for whole in varied for key in replaced.get(whole, [whole])):
            axes += [key] * self.differs(key, ["label", *axes])
        for key in last:
            axes += [key] * self.differs(key, ["label", *axes])
        varied += [key for key in last if key in axes]
        for rows in grouped(self.rows, lambda row: tuple(map(row.get, ["label", *axes]))).values():
            if len({row.run.figures["sum_rate"]["mean"] for row in rows}) > 1:  # As with a function that is random.
                for row in rows:
                    row.settings["run"] = row.run.name
        return varied, axes + ["run"] * self.differs("run")

    def _is_preset(self, key: str) -> bool:
        """Whether all runs have the value that their channel or their model brings with it."""
        group = key.partition(".")[0]
        if group == key or group not in ("channel", "model"):
            return False
        rows = [row for row in self.rows if key in row.settings]
        usual = {name: dict(flatten({group: preset(group, name)})) for name in {row.settings[group] for row in rows}}
        return all(row.settings[key] == cell(usual[row.settings[group]].get(key)) for row in rows)

    def _candidates(self) -> list[str]:
        """The CDF and the map show a single point of the x axis, so both directions are curves unless the user asks."""
        return [key for key in self.axes if self.roles[key] is not Role.METHOD and key not in ("run", "direction")]

    def _merit(self, key: str) -> tuple[bool, bool, int]:
        """The x axis goes to a number if there is one, to a setting that all runs have, and to the most values."""
        values = self.by(key)
        return all(map(is_number, values)), all(key in row.settings for row in self.rows), len(values)

    @staticmethod
    def _named(row: Row, keys: list[str]) -> str:
        """A method without a label, in the words of some of its settings."""
        words = []
        for key in (key for key in keys if key in row.settings):
            value = precoder_name(row.settings[key]) if key == "precoder" else in_figures(row.settings[key])
            words.append(value if key in ("algo", "precoder") else f"{key.rpartition('.')[2]}={value}")
        return ", ".join(words)


def grouped(rows: Iterable[Row], by: Callable[[Row], Hashable]) -> dict[Any, list[Row]]:
    """The rows for each value of a function, in the order of their first rows."""
    groups = defaultdict(list)
    for row in rows:
        groups[by(row)].append(row)
    return dict(groups)


def is_number(value: object) -> bool:
    """Whether a setting has a place on a numeric axis."""
    return isinstance(value, int | float) and not isinstance(value, bool)


def in_figures(value: object) -> str:
    """A value as a user would type it.

    >>> in_figures(35.0), in_figures(4e8), in_figures(True)
    ('35', '400000000', 'true')
    """
    return (
        f"{value:.12g}" if isinstance(value, float) else str(value).lower() if isinstance(value, bool) else str(value)
    )


def precoder_name(name: str) -> str:
    """A precoder as the literature writes it, such as `LP-MMSE`."""
    return name if name == "cooperative" or "." in name else name.upper().replace("_", "-")


def cell(value: Any) -> Any:
    """A value that can be compared and shown. A long list, as of positions, is known by its length and a checksum."""
    if not isinstance(value, list | tuple):
        return NULL if value is None else value
    text = f"[{','.join(in_figures(cell(item)) for item in value)}]"
    return text if len(text) <= 40 else f"list of {len(value)} ({hashlib.sha256(text.encode()).hexdigest()[:8]})"


def _settings(given: Values) -> tuple[dict[str, Any], dict[str, Role]]:
    """Those of a run's `effective` values that a reader may need, and their roles."""
    hidden = ["method", "channel.found", *(given.get(UNUSED) or []), *["label"] * (given["label"] is None)]
    hidden += [key for key in given if key.partition(".")[0] in REMARKS]
    unseen = (Role.OUTPUT, Role.HOUSEKEEPING)
    shown = {key: role for key, role in roles(given).items() if role not in unseen and key not in hidden}
    values = as_typed({key: cell(given[key]) for key in shown})
    values |= {key: float(values[key]) for key in values if key.startswith(("radio.", "channel.gain"))}
    values |= {"label": str(values["label"])} if "label" in values else {}
    values["algo"] = values.pop("algo.function", values.get("algo", values["rf"]))
    if given["task"] == "train":
        values["algo"] = f"{values['model']} taught by {values['algo']}"
    return values, as_typed(shown) | {"channel.path": Role.CHANNELS, "codebook.path": Role.HARDWARE}
