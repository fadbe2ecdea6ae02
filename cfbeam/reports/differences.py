"""Paired differences between runs on the same channels."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from cfbeam.errors import InputError, suggestion
from cfbeam.records.metrics import METRICS
from cfbeam.reports.tidy import CHANNELS, Row, Table
from cfbeam.reports.words import AUTHORS
from cfbeam.settings import Role


@dataclass(frozen=True)
class Difference:
    """A `row` less its `baseline`, realization by realization."""

    row: Row
    baseline: Row

    @property
    def count(self) -> int:
        """The realizations that the two share."""
        return min(row.run.realizations for row in (self.row, self.baseline))

    @cached_property
    def _measured(self) -> list[dict[str, Any]]:
        return [row.run.measured.first(self.count).values for row in (self.row, self.baseline)]

    @property
    def same_beams(self) -> float:
        """The share of those realizations in which every AP has the same beams in both runs."""
        own, other = (row.run.measured.arrays["beam_checksum"][: self.count] for row in (self.row, self.baseline))
        return float((own == other).mean())

    def of(self, metric: str) -> dict[str, Any]:
        """The `mean` and `ci95` of the difference in a metric; both `None` if a run lacks it."""
        own, other = (measured.get(metric) for measured in self._measured)
        if own is None or other is None:
            return {"mean": None, "ci95": None}
        return METRICS[metric].gap(own, other)


def against_baseline(table: Table, wanted: str | None) -> list[Difference]:
    """Each other method against the `wanted` one, or the first, at each value on the x axis.

    Where there is only one method, or a single curve is wanted, the curves are compared instead. Each direction has
    its own baseline.
    """
    rows = table.distinct()

    def names(row: Row) -> tuple[str | None, ...]:
        return row.method, row.label, AUTHORS.get(row.label), row.run.settings.get("method")

    named = [row for row in rows if wanted is None or str(wanted) in names(row)]
    if not (chosen := named or [row for row in rows if table.curve(row) == wanted]):
        labels = dict.fromkeys(row.method for row in rows)
        raise InputError(f"report.baseline={wanted} is no label of these runs; {suggestion(wanted, labels)}")
    by_method = bool(named) and len({row.method for row in rows}) > 1
    firsts = [kin[0] for kin in table.groups("direction", among=chosen)]
    return [pair for first in firsts for pair in _against(first, table, by_method)]


def _against(first: Row, table: Table, by_method: bool) -> list[Difference]:
    """The other runs in the direction of the `first`, against those of its method or of its curve."""
    rows = [row for row in table.distinct() if row.get("direction") == first.get("direction")]
    name_of = (lambda row: row.method) if by_method else table.curve
    # The world must be the same for both. Of the baselines in it, the one with most else in common counts.
    world = {table.x, *(key for key in table.axes if by_method and table.roles[key] is Role.CONDITIONS)}
    baselines, found = [row for row in rows if name_of(row) == name_of(first)], []
    for row in (row for row in rows if name_of(row) != name_of(first)):
        changes = {other: changed(table, row, other) for other in baselines if other.run.channels == row.run.channels}
        fitting = [other for other in changes if not world & set(changes[other])]
        for others in table.groups(table.x, among=fitting):
            found.append(Difference(row, min(others, key=lambda other: len(changes[other]))))
    return found


def in_one_setting(table: Table) -> list[Difference]:
    """Each run against the first run on the same channels and in the same direction that differs in one setting."""
    found = []
    for rows in table.groups("direction", CHANNELS, among=table.distinct()):
        for index, row in enumerate(rows):
            baselines: dict[str, Row] = {}
            for other in rows[:index]:
                if len(keys := changed(table, row, other)) == 1:
                    baselines.setdefault(keys[0], other)
            found += [Difference(row, baseline) for baseline in list(baselines.values()) or rows[:index][:1]]
    return found


def changed(table: Table, row: Row, other: Row) -> list[str]:
    """The settings that have an effect on both runs, and differ."""
    shared = (key for key in table.varied if key in row.settings and key in other.settings)
    return [key for key in shared if row.settings[key] != other.settings[key]]
