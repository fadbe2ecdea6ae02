"""Which settings differ between runs, and what that makes each of them: a method, at a value of the swept setting."""

from collections import defaultdict
from functools import cached_property
from typing import Any

from cfbeam.runs.reports.collect import Run
from cfbeam.runs.settings.options import effective, roles
from cfbeam.settings import Role, flatten

SIZES = ("aps", "users", "antennas")
SAID_OTHERWISE = (*(f"network.{size}" for size in SIZES), "channel.found")
"""What a run records beside its settings, and what these tell already."""

NULL_IS_A_VALUE = ("blocks", "csi.coherence", "csi.length", "channel.area_m", "energy.sleep_w")
"""Elsewhere, a value of `None` means that a setting has no effect."""


class Comparison:
    """Runs side by side.

    Attributes:
        varied: The settings that differ, as they are typed.
        roles: The role of every setting, likewise.
        free: Those of the varied ones that differ between the runs of one label.
        varied_size: `aps`, `users` or `antennas`, if the networks differ in that alone.
    """

    def __init__(self, runs: list[Run]) -> None:
        self.runs = runs
        self._values, self.roles = dict[str, dict[str, Any]](), {"algo": Role.METHOD}
        for run in runs:
            self._values[run.name], its_roles = _values(run)
            self.roles |= its_roles
        keys = dict.fromkeys(key for values in self._values.values() for key in values if key != "label")
        # These are shown only where they alone tell two runs apart.
        last = [key for key in keys if self.roles[key] in (Role.COUNT, Role.MACHINE) or key.endswith("sha256")]
        self.varied = [key for key in keys if key not in last and self._varies(key, self._owner(key), runs)]
        sizes = [key for key in SIZES if len({run.settings["network"][key] for run in runs}) > 1]
        self.varied_size = sizes[0] if len(sizes) == 1 else None
        for key in last:
            if self._varies(key, [*self.varied, "label"], runs):
                self.varied.append(key)
        self.free = [key for key in self.varied if self._varies(key, ["label"], runs)]

    def value(self, run: Run, key: str) -> Any:
        """A run's setting; `None` where it has no effect."""
        return self._values[run.name].get(key)

    def settings_of(self, run: Run) -> str:
        """A run in the words of the varied settings, as they are typed."""
        given = [(key, self.value(run, key)) for key in self.varied]
        words = [str(value) if key == "algo" else f"{key}={value}" for key, value in given if value is not None]
        return " ".join(words) or str(self.value(run, "algo"))

    @cached_property
    def swept(self) -> str | None:
        """The setting for a plot's x axis: a number if there is one, and the one with most values.

        It is `None` if only the methods differ.
        """

        def merit(key: str) -> tuple[bool, bool, int]:
            values = [value for run in self.runs if (value := self.value(run, key)) is not None]
            return all(map(is_number, values)), len(values) == len(self.runs), len(set(map(str, values)))

        candidates = [key for key in self.free if self.roles[key] is not Role.METHOD]
        return max(candidates, key=merit, default=None)

    def place(self, run: Run) -> Any:
        """A run's value of the swept setting, as a number or as text; `None` if that has no effect on it."""
        if self.swept == "network" and self.varied_size:
            return run.settings["network"][self.varied_size]
        value = self.value(run, self.swept or "")
        return value if value is None or is_number(value) else self.words(run, [self.swept or ""]).partition("=")[2]

    def method(self, run: Run) -> str:
        """What a run's method is called: its label, or else the search and the precoder as far as they vary."""
        if (label := self.value(run, "label")) is not None:
            return str(label)
        keys = [key for key in self.varied if self.roles[key] is Role.METHOD]
        return self.words(run, keys) or self.words(run, ["algo", "precoder"])

    def line(self, run: Run) -> str:
        """The same, with the other settings that tell its line in a plot from those of its method."""
        return ", ".join(filter(None, [self.method(run), self.words(run, self._within_method[self.method(run)])]))

    @cached_property
    def _within_method(self) -> dict[str, list[str]]:
        kin = defaultdict(list)
        for run in self.runs:
            kin[self.method(run)].append(run)
        others = [key for key in self.free if key != self.swept]
        return {method: [key for key in others if self._varies(key, [], runs)] for method, runs in kin.items()}

    @cached_property
    def lines(self) -> dict[str, list[Run]]:
        """The runs of each line, which differ in the swept setting alone."""
        lines = defaultdict(list)
        for run in self.runs:
            lines[self.line(run)].append(run)
        return dict(lines)

    def words(self, run: Run, keys: list[str]) -> str:
        """A run in the words of some settings, as a figure's legend has them."""
        words = []
        for key in sorted(keys, key=lambda key: self.roles.get(key) is not Role.METHOD):
            if (value := self.value(run, key)) is None:
                continue
            shown = (
                f"{value:g}"
                if isinstance(value, float)
                else str(value).lower()
                if isinstance(value, bool)
                else str(value)
            )
            if key == "precoder" and value != "cooperative" and "." not in shown:
                shown = shown.upper().replace("_", "-")
            short = key.rpartition(".")[2] if self.roles[key] is Role.METHOD else key.removeprefix("params.")
            words.append(shown if key in ("algo", "precoder") else f"{short}={shown}")
        return ", ".join(words)

    def _edited(self) -> list[str]:
        """The files and functions that the runs know under one name, but with different checksums."""
        found = defaultdict(set)
        for values in self._values.values():
            for key in (key for key in values if key.endswith("sha256")):
                part = key[: -len(".sha256")]
                named = (values[name] for name in (f"{part}.path", f"{part}.model", part) if name in values)
                found[str(next(named))].add(values[key])
        return [name for name, checksums in found.items() if len(checksums) > 1]

    def doubts(self) -> list[str]:
        """Where the runs may not show what they seem to, each with its remedy."""
        doubts = [
            f"the file of {name} was changed between these runs; compute the older ones again to compare them"
            for name in self._edited()
        ]
        in_cells = [run for run in self.runs if self.value(run, "channel.cell_m")]
        on_grids = [run for run in in_cells if not run.settings["channel"]["ap_positions"]]
        if len({run.settings["network"]["aps"] for run in on_grids}) > 1:
            doubts.append(
                "the area of umi grows with the number of APs, so these runs show a larger network and not a denser "
                "one; to keep the area, give its side, as in channel.area_m=200"
            )
        return doubts

    @staticmethod
    def _owner(key: str) -> list[str]:
        """The choice that brings its own values of `key`, so that they need no column."""
        group, dot, _ = key.partition(".")
        return [group] if dot and group in ("channel", "model") else []

    def _varies(self, key: str, among_equal: list[str], runs: list[Run]) -> bool:
        """Whether `key` differs between any of the `runs` that agree in the settings `among_equal`."""
        seen = defaultdict(set)
        for run in runs:
            if (value := self.value(run, key)) is not None:
                seen[str([self.value(run, other) for other in among_equal])].add(str(value))
        return any(len(values) > 1 for values in seen.values())


def is_number(value: object) -> bool:
    """Whether a setting has a place on a numeric axis."""
    return isinstance(value, int | float) and not isinstance(value, bool)


def _values(run: Run) -> tuple[dict[str, Any], dict[str, Role]]:
    """The settings of a run that a reader may need, under the keys that users type, and their roles."""
    given = effective(dict(flatten(run.settings)))
    shown = {key: role for key, role in roles(given).items() if role not in (Role.OUTPUT, Role.HOUSEKEEPING)}
    values = {key.removesuffix(".name"): given[key] for key in shown if key not in SAID_OTHERWISE}
    values |= {key: "null" for key in NULL_IS_A_VALUE if values.get(key, 0) is None}
    values["algo"] = values.pop("algo.function", values.get("algo", values["rf"]))
    if run.settings["task"] == "train":
        values["algo"] = f"{values['model']} taught by {values['algo']}"
    for key in (key for key in values if is_number(values[key]) and key.startswith(("radio.", "channel.gain"))):
        values[key] = float(values[key])
    return values, {key.removesuffix(".name"): role for key, role in shown.items()}
