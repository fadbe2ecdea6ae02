"""The one table that a report is made from: a row for each run, and a column for each setting that has an effect."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from typing import Any

from pandas import DataFrame, Series

from cfbeam.methods.files import as_typed
from cfbeam.methods.loading import PARAMETER_DEFAULTS, named_functions
from cfbeam.records.labels import changes_to_method
from cfbeam.records.options import POINT, REMARKS, UNUSED, effective, roles
from cfbeam.reports.axes import differs, grouped, varied_and_axes
from cfbeam.reports.cells import cell, in_figures, is_number, precoder_name
from cfbeam.reports.run import Run
from cfbeam.settings import Role, Values

WORLD = (Role.CHANNELS, Role.CONDITIONS)
"""Methods are compared fairly only if they agree in the settings with these roles."""

METHOD, CURVE, CHANNELS = "the method", "the curve", "the channels"
"""The columns of a table's frame that are no settings: `Row.method`, `Table.curve` and `Run.channels`."""


@dataclass(eq=False)
class Row:
    """A run.

    Attributes:
        settings: Those that have an effect, under the keys that users type.
        label: Its method's name: its own label, or else its search and precoder as far as they vary.
        named_by: Those settings, if it has no label of its own.
        changes: The settings that define its named method, and were overridden for all runs of that label.
    """

    run: Run
    settings: dict[str, Any]
    label: str = ""
    named_by: list[str] = field(default_factory=list)
    changes: list[str] = field(default_factory=list)

    def get(self, key: str | None) -> Any:
        """A setting's value; `None` where it has no effect."""
        return self.settings.get(key or "")

    @property
    def parameters(self) -> dict[str, Any]:
        """The `settings`, with the values that the user's functions have for the `params` that were not given."""
        prefix = f"{PARAMETER_DEFAULTS}."
        defaults = {key: value for key, value in self.run.settings.items() if key.startswith(prefix)}
        return self.settings | {f"params.{key.removeprefix(prefix)}": cell(value) for key, value in defaults.items()}

    @property
    def is_own(self) -> bool:
        """Whether a function of the user's has a part in it."""
        return bool(named_functions(self.run.settings))

    def typed(self, keys: Iterable[str]) -> list[str]:
        """Those of the settings that have an effect, as `key=value`."""
        return [f"{key.removeprefix(POINT)}={in_figures(self.settings[key])}" for key in keys if key in self.settings]

    @property
    def method(self) -> str:
        """The label, with what has been overridden."""
        return self.label + (f" ({', '.join(self.typed(self.changes))})" if self.changes else "")


class Table:
    """Runs side by side. `x` is the setting that the user wants on the x axis, if any.

    Attributes:
        rows: One for each run.
        frame: Their settings as columns, with NaN where one has no effect. Its index counts the rows.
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
        given = [effective(run.settings) for run in runs]
        self.frame, self.roles = _frame(given)
        wanted = [x] if x and x != "label" and x in self.frame else []
        self.varied, self.axes = varied_and_axes(self.frame, self.roles, wanted)
        self._tell_apart_by_name(runs)
        settings = (line.dropna().to_dict() for _, line in self.frame.iterrows())
        self.rows = [Row(run, own) for run, own in zip(runs, settings, strict=True)]  # type: ignore[arg-type]
        self.x = wanted[0] if wanted else max(self._candidates(), key=self._merit, default=None)

        naming = [key for key in self.varied if self.roles[key] is Role.METHOD and key != self.x]
        usual = [key for key in ("algo", "precoder") if key != self.x]
        for row, values in zip(self.rows, given, strict=True):
            if not row.get("label"):
                row.named_by = [key for key in naming if key in row.settings] or usual
            row.label = row.get("label") or self._named(row)
            changes = (key for key in changes_to_method(values) if key in row.settings)
            row.changes = [key for key in changes if key not in (*self.axes, self.x)]
        self.seconds = [key for key in self.axes if key != self.x]
        world = [key for key in self.varied if self.roles[key] in WORLD and key not in (*self.axes, self.x)]
        points = [key for key in (*self.axes, *wanted) if self.roles[key] is not Role.METHOD]
        self.unequal = [key for key in world if differs(self.frame, key, points)]
        self.stated = ["direction"] * (list(self.by("direction")) == ["uplink"])

        self.frame[METHOD] = [row.method for row in self.rows]
        self.frame[CURVE] = [self.curve(row) for row in self.rows]
        self.frame[CHANNELS] = Series([run.channels for run in runs], dtype=object)

    def groups(self, *keys: str | None, among: Collection[Row] | None = None) -> list[list[Row]]:
        """The rows, or those `among` some, in groups that agree in these columns. Their first rows give the order."""
        rows = Series(self.rows, dtype=object)
        rows = rows if among is None else rows[rows.isin(among)]
        return [group.tolist() for _, group in grouped(rows, self.frame, keys)]

    def by(self, key: str | None) -> dict[Any, list[Row]]:
        """The rows for each value of a setting: in rising order if those are numbers, and else as they come."""
        found = {rows[0].get(key): rows for rows in self.groups(key) if key in rows[0].settings}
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
        return [rows[0] for rows in self.groups(CURVE, self.x)]

    def _tell_apart_by_name(self, runs: list[Run]) -> None:
        """Runs with equal settings may have other results, as with a function that is random."""
        means = Series([run.figures["sum_rate"]["mean"] for run in runs], dtype=float)
        unlike = grouped(means, self.frame, ["label", *self.axes]).transform("nunique") > 1
        if unlike.any():
            self.frame["run"] = Series([run.name for run in runs], dtype=object).where(unlike)
            self.axes.append("run")

    def _candidates(self) -> list[str]:
        """The CDF and the map show a single point of the x axis, so both directions are curves unless the user asks."""
        return [key for key in self.axes if self.roles[key] is not Role.METHOD and key not in ("run", "direction")]

    def _merit(self, key: str) -> tuple[bool, bool, int]:
        """The x axis goes to a number if there is one, to a setting that all runs have, and to the most values."""
        values = self.by(key)
        return all(map(is_number, values)), all(key in row.settings for row in self.rows), len(values)

    @staticmethod
    def _named(row: Row) -> str:
        """A method without a label, in the words of some of its settings."""
        words = []
        for key in row.named_by:
            value = precoder_name(row.settings[key]) if key == "precoder" else in_figures(row.settings[key])
            words.append(value if key in ("algo", "precoder") else f"{key.rpartition('.')[2]}={value}")
        return ", ".join(words)


def _frame(given: list[dict[str, Any]]) -> tuple[DataFrame, dict[str, Role]]:
    """`Table.frame` and `Table.roles`, from the runs' `effective` values."""
    lines, every_role = [], {"algo": Role.METHOD, "run": Role.MACHINE}
    spelling = dict[tuple[str, Any], Any]()  # 1 and 1.0 are one value, and must be one in the files too.
    for settings, its_roles in map(_settings, given):
        lines.append({key: spelling.setdefault((key, value), value) for key, value in settings.items()})
        every_role |= its_roles
    frame = DataFrame(lines, dtype=object)

    # A function that was given no value for one of its parameters has its default, which is a value too.
    for key in [key for key in frame.columns if key.startswith("params.")]:
        is_taken = grouped(frame[key].notna(), frame, ["algo", "precoder", "clusters", "power"]).transform("any")
        frame.loc[is_taken & frame[key].isna(), key] = "default"
    return frame, every_role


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
