"""What differs between runs, and by how much."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

from cfbeam.runs.reports.collect import Run
from cfbeam.runs.settings.schema import flatten
from cfbeam.runs.store.folder import ADDED, identity
from cfbeam.runs.store.summary import estimate

HIDDEN = (
    "network.aps",
    "network.users",
    "network.antennas",
    "channel.found",
    "shards",
    "task",
    "save_channels",
    "save_precoders",
    "save_mat",
)
SIZES = ("aps", "users", "antennas")
METHOD = ("algo", "precoder", "engine")
LAST_RESORT = ("realizations", "device", "batch_size", "channel.sha256", "codebook.sha256", "algo.sha256")
"""Shown only where they alone tell two runs apart."""


@dataclass(frozen=True)
class Difference:
    """The mean sum-rate of `run` less that of `baseline`, over the `count` realizations that they share."""

    run: Run
    baseline: Run
    count: int
    mean: float
    ci95: float | None


class Comparison:
    """Runs side by side.

    Attributes:
        varied: The settings that differ, as they are typed.
        varied_size: `aps`, `users` or `antennas`, if the networks differ in that alone.
    """

    def __init__(self, runs: list[Run]) -> None:
        self.runs = runs
        self._values = {run.name: _values(run) for run in runs}
        keys = dict.fromkeys(key for values in self._values.values() for key in values)
        self.varied = [key for key in keys if key not in LAST_RESORT and self._varies(key, self._owner(key))]
        sizes = [key for key in SIZES if len({run.settings["network"][key] for run in runs}) > 1]
        self.varied_size = sizes[0] if len(sizes) == 1 else None
        for key in LAST_RESORT:
            if self._varies(key, self.varied):
                self.varied.append(key)

    def value(self, run: Run, key: str) -> Any:
        """A run's setting; `None` where it has no effect."""
        return self._values[run.name].get(key)

    def label(self, run: Run, keys: list[str] | None = None) -> str:
        """A run in the words of some of the varied settings, or of all."""
        given = [(key, self.value(run, key)) for key in (self.varied if keys is None else keys)]
        words = [str(value) if key == "algo" else f"{key}={value}" for key, value in given if value is not None]
        return " ".join(words) or str(self.value(run, "algo"))

    def swept(self) -> str:
        """The setting for a plot's x axis: not the method's, then a number, then the one with most values."""

        def merit(key: str) -> tuple[bool, bool, int]:
            values = [value for run in self.runs if (value := self.value(run, key)) is not None]
            of_method = key in METHOD or key.startswith("cooperative.")
            return not of_method, all(map(is_number, values)), len(set(map(str, values)))

        return max((key for key in self.varied if key != "algo"), key=merit, default="algo")

    def differences(self) -> list[Difference]:
        """Each run against the first run on the same channels that differs from it in one setting."""
        found = []
        for index, run in enumerate(self.runs):
            earlier = [other for other in self.runs[:index] if _channels(other) == _channels(run)]
            baselines: dict[str, Run] = {}
            for other in earlier:
                pairs = {key: (self.value(run, key), self.value(other, key)) for key in self.varied}
                changed = [key for key, pair in pairs.items() if pair[0] != pair[1] and None not in pair]
                if len(changed) == 1:
                    baselines.setdefault(changed[0], other)
            for baseline in list(baselines.values()) or earlier[:1]:
                count = min(len(run.digest[0]), len(baseline.digest[0]))
                gap = run.digest[0][:count] - baseline.digest[0][:count]
                found.append(Difference(run, baseline, count, **estimate(gap)))
        return found

    @staticmethod
    def _owner(key: str) -> list[str]:
        """The choice that brings its own values of `key`, so that they need no column."""
        group, dot, _ = key.partition(".")
        return [group] if dot and group in ("channel", "model") else []

    def _varies(self, key: str, among_equal: list[str]) -> bool:
        """Whether `key` differs between any runs that agree in the settings `among_equal`."""
        seen = defaultdict(set)
        for run in self.runs:
            if (value := self.value(run, key)) is not None:
                seen[str([self.value(run, other) for other in among_equal])].add(str(value))
        return any(len(values) > 1 for values in seen.values())


def is_number(value: object) -> bool:
    """Whether a setting has a place on a numeric axis."""
    return isinstance(value, int | float) and not isinstance(value, bool)


def _values(run: Run) -> dict[str, Any]:
    given = dict(flatten(run.settings))
    sections = {"cooperative": given["precoder"] == "cooperative", "rf": given["rf.name"] in ("naive", "smart")}
    given |= {
        key: value for key, value in ADDED.items() if key not in given and sections.get(key.partition(".")[0], True)
    }
    values = {key.removesuffix(".name"): value for key, value in given.items() if key not in HIDDEN}
    if values["algo"] == "custom":
        values["algo"] = values.pop("algo.function")
    if run.settings["task"] == "train":
        values["algo"] = f"{values['model']} taught by {values['algo']}"
    return {
        key: float(value) if is_number(value) and key.startswith(("radio.", "channel.gain")) else value
        for key, value in values.items()
    }


def _channels(run: Run) -> dict[str, Any]:
    """What decides a run's realizations."""
    settings = identity({"shard": 0, "shards": 1} | run.settings)
    decisive = ("network.", "channel.", "seed", "shard") + (("realizations",) if settings["shards"] > 1 else ())
    return {key: value for key, value in settings.items() if key.startswith(decisive) and key != "channel.found"}
