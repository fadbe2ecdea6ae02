"""What is kept of a run's results for its figures of merit. It is far smaller than the results."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cfbeam.channels.files.numpy_files import npz_arrays
from cfbeam.records.files import RESULTS
from cfbeam.records.metrics import METRICS, Results

ROWS_AT_ONCE = 4096


@dataclass(frozen=True, eq=False)
class Measured:
    """N realizations.

    Attributes:
        each: The values [N] of the metrics that take the realizations one by one, by name.
        arrays: The `rates` [N, K] in bit/s/Hz, any other array that a metric must see `at_once`, and the
            `beam_checksum` [N], which tells whether two runs have the same beams.
    """

    each: dict[str, NDArray[Any]]
    arrays: dict[str, NDArray[Any]]

    @classmethod
    def of(cls, results: Results) -> "Measured":
        """From the arrays of some realizations."""
        metrics = [metric for metric in METRICS.values() if metric.needs in results]
        each = {metric.name: metric.of(results) for metric in metrics if not metric.at_once}
        needed = {"rates", *(metric.needs for metric in metrics if metric.at_once)}
        return cls(each, {name: results[name] for name in needed} | {"beam_checksum": _checksum(results["beams"])})

    @classmethod
    def joined(cls, parts: Iterable["Measured"]) -> "Measured":
        """From consecutive parts, with what all of them have."""
        parts = list(parts)
        return cls(_joined([part.each for part in parts]), _joined([part.arrays for part in parts]))

    def __len__(self) -> int:
        return len(self.arrays["rates"])

    def first(self, count: int) -> "Measured":
        """The first so many realizations, whose percentile is not that of all."""
        if count == len(self):
            return self
        each = {name: values[:count] for name, values in self.each.items()}
        return Measured(each, {name: values[:count] for name, values in self.arrays.items()})

    @cached_property
    def values(self) -> dict[str, NDArray[Any]]:
        """Those [N] of every metric that the run has, by name."""
        found = {}
        for name, metric in METRICS.items():
            if name in self.each:
                found[name] = self.each[name]
            elif metric.at_once and metric.needs in self.arrays:
                found[name] = metric.of(self.arrays)
        return found

    @cached_property
    def figures(self) -> dict[str, dict[str, Any]]:
        """Their `mean` and `ci95`."""
        return {name: METRICS[name].figure(values) for name, values in self.values.items()}


def _checksum(beams: NDArray[Any]) -> NDArray[np.uint64]:
    """A number [N] for each realization's beams [N, L, slots], in whatever order an AP holds them."""
    in_order = np.sort(beams, axis=-1).reshape(len(beams), -1)
    weights = np.random.default_rng(0).integers(2**63, size=in_order.shape[1], dtype=np.uint64)
    return in_order.astype(np.uint64) @ weights


def _joined(parts: list[dict[str, NDArray[Any]]]) -> dict[str, NDArray[Any]]:
    shared = [name for name in parts[0] if all(name in part for part in parts)]
    return {name: np.concatenate([part[name] for part in parts]) for name in shared}


class _Rows(dict[str, Any]):
    """Some realizations of a results file, whose arrays are read when they are asked for."""

    def __init__(self, file: Any, rows: slice, bandwidth_hz: float) -> None:
        super().__init__(bandwidth_hz=bandwidth_hz)
        self.file, self.rows = file, rows

    def __contains__(self, name: object) -> bool:
        return name in self.file

    def __missing__(self, name: str) -> NDArray[Any]:
        array = self.file[name]
        self[name] = array.read((self.rows, *[slice(None)] * (len(array.shape) - 1)))
        return self[name]


def pieces_in(folder: Path, bandwidth_hz: float, size: int = ROWS_AT_ONCE) -> Iterator[Results]:
    """The results in a run's folder, so many realizations at a time."""
    file = npz_arrays(folder / RESULTS, masks=True)
    count = file["rates"].shape[0]
    for first in range(0, count, size):
        yield _Rows(file, slice(first, min(count, first + size)), bandwidth_hz)


def measure(folder: Path, bandwidth_hz: float) -> Measured:
    """All of them."""
    return Measured.joined(map(Measured.of, pieces_in(folder, bandwidth_hz)))
