"""Paired differences between runs on the same channels."""

from dataclasses import dataclass
from typing import Any

from cfbeam.errors import InputError, suggestion
from cfbeam.metrics import estimate
from cfbeam.runs.reports.collect import Run
from cfbeam.runs.reports.compare import SAID_OTHERWISE, Comparison
from cfbeam.runs.settings.options import identity, roles
from cfbeam.settings import Role


@dataclass(frozen=True)
class Difference:
    """A `run` less its `baseline`, realization by realization."""

    run: Run
    baseline: Run

    @property
    def count(self) -> int:
        """The realizations that the two share."""
        return min(run.summary["realizations"] for run in (self.run, self.baseline))

    def of(self, metric: str) -> dict[str, Any]:
        """The `mean` and `ci95` of the difference in a metric; both `None` if a run lacks it."""
        if metric not in self.run.measured or metric not in self.baseline.measured:
            return {"mean": None, "ci95": None}
        return estimate(self.run.measured[metric][: self.count] - self.baseline.measured[metric][: self.count])


def against_baseline(comparison: Comparison, wanted: str | None) -> list[Difference]:
    """Each other method against the `wanted` one, or the first, at each value of the swept setting.

    Where there is only one method, its lines are compared instead.
    """
    methods = set(map(comparison.method, comparison.runs))
    several, names_a_line = len(methods) > 1, wanted in comparison.lines and wanted not in methods
    name_of = comparison.method if several and not names_a_line else comparison.line
    names = {run.name: (name_of(run), run.settings.get("method"), comparison.method(run)) for run in comparison.runs}
    chosen = [run for run in comparison.runs if wanted is None or str(wanted) in names[run.name]]
    if not chosen:
        labels = dict.fromkeys(label for label, *_ in names.values())
        raise InputError(f"report.baseline={wanted} is no label of these runs; {suggestion(wanted, labels)}")
    baselines = [run for run in comparison.runs if name_of(run) == name_of(chosen[0])]
    channels = {run.name: _channels(run) for run in comparison.runs}
    # The world must be the same for both. Of the baselines in it, the one with most else in common counts.
    world = [
        comparison.swept,
        *(key for key in comparison.free if several and comparison.roles[key] is Role.CONDITIONS),
    ]
    found = []
    for run in (run for run in comparison.runs if name_of(run) != name_of(chosen[0])):
        alike = [other for other in baselines if channels[other.name] == channels[run.name]]
        changes = [_changed(comparison, run, other) for other in alike]
        fitting = [(len(keys), index) for index, keys in enumerate(changes) if not set(keys) & set(world)]
        found += [Difference(run, alike[min(fitting)[1]])] if fitting else []
    return found


def in_one_setting(comparison: Comparison) -> list[Difference]:
    """Each run against the first run on the same channels that differs from it in one setting."""
    channels, found = [_channels(run) for run in comparison.runs], []
    for index, run in enumerate(comparison.runs):
        earlier = [other for place, other in enumerate(comparison.runs[:index]) if channels[place] == channels[index]]
        baselines: dict[str, Run] = {}
        for other in earlier:
            if len(changed := _changed(comparison, run, other)) == 1:
                baselines.setdefault(changed[0], other)
        found += [Difference(run, baseline) for baseline in list(baselines.values()) or earlier[:1]]
    return found


def _changed(comparison: Comparison, run: Run, other: Run) -> list[str]:
    """The settings that have an effect on both runs, and differ."""
    pairs = {key: (comparison.value(run, key), comparison.value(other, key)) for key in comparison.varied}
    return [key for key, pair in pairs.items() if pair[0] != pair[1] and None not in pair]


def _channels(run: Run) -> dict[str, Any]:
    """What decides a run's realizations. Where a shard begins depends on their count."""
    values = identity(run.settings)
    decisive = (Role.CHANNELS, Role.COUNT) if run.settings.get("shards", 1) > 1 else (Role.CHANNELS,)
    return {key: values[key] for key, role in roles(values).items() if role in decisive and key not in SAID_OTHERWISE}
