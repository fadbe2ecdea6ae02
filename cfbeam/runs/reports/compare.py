"""Which settings differ between runs, and what that makes each of them: a method, at a value of the swept setting."""

from collections import defaultdict
from functools import cached_property
from typing import Any

from cfbeam.runs.reports.collect import Run
from cfbeam.runs.settings.options import effective, flatten, settings_for

HIDDEN = (
    "network.aps",
    "network.users",
    "network.antennas",
    "channel.found",
    "shards",
    "task",
    "save_channels",
    "save_precoders",
)
SIZES = ("aps", "users", "antennas")
METHOD = ("algo", "precoder", "engine")
LAST_RESORT = ("realizations", "device", "batch_size")
"""Shown only where they alone tell two runs apart. So are the checksums of files."""

FILES = ("channel.path", "codebook.path", "algo.model")
"""They decide nothing, but name what a checksum stands for."""


class Comparison:
    """Runs side by side.

    Attributes:
        varied: The settings that differ, as they are typed.
        free: Those of them that differ between the runs of one label.
        varied_size: `aps`, `users` or `antennas`, if the networks differ in that alone.
    """

    def __init__(self, runs: list[Run]) -> None:
        self.runs = runs
        self._values = {run.name: _values(run) for run in runs}
        keys = dict.fromkeys(key for values in self._values.values() for key in values if key != "label")
        last = [key for key in keys if key in LAST_RESORT or key.endswith("sha256")]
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

        candidates = [key for key in self.free if key not in METHOD and not key.startswith("cooperative.")]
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
        keys = [key for key in self.varied if key in METHOD or key.startswith("cooperative.")]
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
        for key in sorted(keys, key=lambda key: key not in METHOD):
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
            words.append(
                shown if key in METHOD[:2] else f"{key.removeprefix('cooperative.').removeprefix('params.')}={shown}"
            )
        return ", ".join(words)

    def edited(self) -> list[str]:
        """The files and functions that the runs know under one name, but with different checksums."""
        found = defaultdict(set)
        for values in self._values.values():
            for key in (key for key in values if key.endswith("sha256")):
                part = key[: -len(".sha256")]
                named = (values[name] for name in (f"{part}.path", f"{part}.model", part) if name in values)
                found[str(next(named))].add(values[key])
        return [name for name, checksums in found.items() if len(checksums) > 1]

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


def _values(run: Run) -> dict[str, Any]:
    """The settings that have an effect on a run, under the keys that users type."""
    given, known = effective(dict(flatten(run.settings))), settings_for(run.settings["channel"]["name"])
    shown = (*LAST_RESORT, *FILES, "label")
    given = {key: value for key, value in given.items() if key not in known or known[key].decides or key in shown}
    values = {key.removesuffix(".name"): value for key, value in given.items() if key not in HIDDEN}
    values["algo"] = values.pop("algo.function", values.get("algo", "digital"))
    if run.settings["task"] == "train":
        values["algo"] = f"{values['model']} taught by {values['algo']}"
    return {
        key: float(value) if is_number(value) and key.startswith(("radio.", "channel.gain")) else value
        for key, value in values.items()
    }
