"""What a report knows of a run, whether it was read from a folder or solved just now."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cfbeam.records.measured import Measured
from cfbeam.records.metrics import Results
from cfbeam.records.options import identity, roles
from cfbeam.records.summary import share_of_bound
from cfbeam.reports.cells import cell
from cfbeam.settings import Role, Values, nest

ON_THE_MAP = ("ap_positions", "user_positions", "rates", "beams", "serves")


@dataclass(frozen=True, eq=False)
class Run:
    """A finished run. It holds all that a report needs, so its folder may change or go.

    Attributes:
        name: Its place in the folder that was searched, or else its number.
        settings: As a run records them, by their dotted keys.
        channels: Is equal for runs on the same realizations, which can be compared in pairs.
        measured: Its figures of merit in each realization.
        first_drop: The arrays of its first realization, if that has positions.
        search_seconds: From channels to rates, for all realizations.
        corrections: What cfbeam has corrected of its results since it ran, in words.
        folder: Where it was read from.
        is_merged: Whether it was joined from shards.
    """

    name: str
    settings: Values
    channels: Hashable
    measured: Measured
    first_drop: dict[str, NDArray[Any]]
    search_seconds: float
    corrections: str = ""
    folder: Path = Path()
    is_merged: bool = False

    @property
    def realizations(self) -> int:
        """N."""
        return len(self.measured)

    @property
    def figures(self) -> dict[str, dict[str, Any]]:
        """Each metric's `mean` and `ci95`."""
        return self.measured.figures

    @property
    def share_of_bound(self) -> float:
        """The mean sum-rate over the mean upper bound."""
        return share_of_bound(self.figures)

    @property
    def seconds_each(self) -> float:
        """The search time of one realization."""
        return self.search_seconds / self.realizations

    @property
    def bandwidth_mhz(self) -> float:
        """What turns its rates into Mbit/s."""
        return self.settings["radio.bandwidth_hz"] / 1e6


def channels_of(settings: Values) -> Hashable:
    """A `Run.channels`: the settings that decide its realizations. Where a shard begins depends on their count."""
    values = identity(nest(settings))
    decisive = (Role.CHANNELS, Role.COUNT) if settings.get("shards", 1) > 1 else (Role.CHANNELS,)
    keys = (key for key, role in roles(values).items() if role in decisive and key != "channel.found")
    return frozenset((key, cell(values[key])) for key in keys)


def first_drop_of(results: Results) -> dict[str, NDArray[Any]]:
    """A `Run.first_drop`, from the arrays of the run's first few realizations."""
    if "ap_positions" not in results or "user_positions" not in results:
        return {}
    return {name: np.array(results[name][0]) for name in ON_THE_MAP if name in results}


@dataclass(frozen=True)
class Unfinished:
    """A job without results. Its `state` is `failed`, `unfinished` or `damaged`."""

    name: str
    state: str
    detail: str


@dataclass(frozen=True)
class Findings:
    """What a report is made from.

    Attributes:
        runs: Those that have finished.
        unfinished: The other jobs.
        shards: The complete sets of them. Each is among the `runs` as one run.
        unmerged: A sentence for each other set, which stays apart.
        doubts: Any further warnings.
    """

    runs: list[Run]
    unfinished: list[Unfinished] = field(default_factory=list)
    shards: list[list[Run]] = field(default_factory=list)
    unmerged: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
