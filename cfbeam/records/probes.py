"""Whether two computations of a run's first realizations agree."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cfbeam.channels.files.arrays import reading
from cfbeam.records.files import PROBE
from cfbeam.records.metrics import estimate

SAMPLE = 16
"""The realizations that are redone. In a single one, other weights may well choose the same beams."""

TOLERANCE = 1e-4
"""Relative. A network in single precision rounds otherwise in a batch of another size."""

COMPARED = ("beams", "rates", "power_w")

Sample = dict[str, NDArray[Any]]
"""`beams` [N, L, R], `rates` [N, K] and, if there are any, the watts `power_w` [N]."""


def probes_differ(folder: Path, other: Path) -> str | None:
    """How the functions of two shards differ on the same realizations, in words, if they do."""
    with reading(folder / PROBE), np.load(folder / PROBE) as file:
        one = dict(file)
    with reading(other / PROBE), np.load(other / PROBE) as file:
        two = dict(file)
    count = min(len(one["rates"]), len(two["rates"]))
    first, second = ({name: probe[name][:count] for name in COMPARED if name in probe} for probe in (one, two))
    exact = one["repeats"] and two["repeats"] and one["device"] == two["device"]
    differ = not agree(first, second, bool(one["own_search"])) if exact else differ_in_the_mean(first, second)
    return (
        f"the same {count} realizations give {sample_in_words(first)} and {sample_in_words(second)}" if differ else None
    )


def differ_in_the_mean(stored: Sample, again: Sample) -> bool:
    """Whether the sum-rates do so clearly."""
    before, after = stored["rates"].sum(-1), again["rates"].sum(-1)
    gap = estimate(after - before)
    return len(before) >= SAMPLE / 2 and abs(gap["mean"]) > 3 * gap["ci95"] + TOLERANCE * before.mean()


def agree(stored: Sample, again: Sample, same_beams: bool) -> bool:
    """Unless they must be the `same_beams`, realizations in which rounding may have chosen others are left out."""
    if stored["beams"].shape != again["beams"].shape or ((stored["beams"] >= 0) != (again["beams"] >= 0)).any():
        return False
    rows = (stored["beams"] == again["beams"]).all((1, 2)) | same_beams
    return bool(rows.any()) and all(
        np.allclose(again[name][rows], stored[name][rows], TOLERANCE, TOLERANCE * stored[name].mean())
        for name in again.keys() - {"beams"}
    )


def sample_in_words(sample: Sample) -> str:
    watts = f" at {sample['power_w'].mean():.5g} W" if "power_w" in sample else ""
    return f"{sample['rates'].sum(-1).mean():.5g} bit/s/Hz{watts}"
