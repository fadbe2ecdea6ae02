"""Whether stored results still hold. A checksum cannot see all that a function depends on, so a few are redone.

A run's first realizations are redone, also at the end of a run of several batches. A random function is compared in the
mean, which shows only a large change. Each job of a sweep runs the user's module as its file then stands, and the
report says if the jobs saw different versions.
"""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cfbeam.channels.files.arrays import reading
from cfbeam.channels.files.numpy_files import npz_arrays
from cfbeam.compute.files import atomic
from cfbeam.errors import warn
from cfbeam.runs.metrics import estimate
from cfbeam.runs.settings.plan import Plan
from cfbeam.runs.store.folder import FORMAT, PROBE, REVISION, SETTINGS, FolderInUse, read_json
from cfbeam.runs.store.revisions import corrections_since, revision_of
from cfbeam.runs.tasks.batches import solve_batch
from cfbeam.runs.terminal import tell
from cfbeam.user_functions import name_of

SAMPLE = 16
"""The realizations that are redone. In a single one, other weights may well choose the same beams."""

TOLERANCE = 1e-4
"""Relative. A network in single precision rounds otherwise in a batch of another size."""

COMPARED = ("beams", "rates", "power_w")

Sample = dict[str, NDArray[Any]]
"""`beams` [N, L, R], `rates` [N, K] and, if there are any, the watts `power_w` [N]."""


class Finding(NamedTuple):
    """How the results have changed, in words, if they have; and whether they are `random`, so that only means count."""

    change: str | None
    random: bool = False


def check_finished(plan: Plan, folder: Path, path: Path, first: int) -> None:
    """Before a finished run is reused: as `outdated`. If a later release has corrected its results, it still opens."""
    if change := outdated(plan, folder, path, first):
        warn(f"{folder} holds results that cfbeam has since corrected: {change}; overwrite=true computes them again")


def outdated(plan: Plan, folder: Path, path: Path, first: int) -> str | None:
    """How cfbeam has since corrected the results in `path`, of the run in `folder` from realization `first` on.

    If a function of the user's now gives others, the run is refused.
    """
    if known := corrections_since(folder):
        return known
    older, names = revision_of(folder) < REVISION, _names(plan)
    if not path.exists() and names:
        warn(f"{folder} has no {path.name}, by which to check that {names} is unchanged; overwrite=true makes it anew")
    if not (path.exists() and (older or names)):
        return None
    change, random = _compare(plan, path, first, read_json(folder / SETTINGS)["settings"])
    if change is not None and names:
        cause = f"{names}, or something that it loads, has changed" + ", or cfbeam has corrected a result" * older
        raise FolderInUse(
            f"{folder} holds results that no longer hold: {change}, so {cause}; undo that, choose another "
            "hydra.run.dir, or replace them with overwrite=true"
        )
    if random and names:
        tell("note", f"{names} does not repeat itself exactly, so the stored results were checked only in the mean")
    return change


def write_probe(plan: Plan, folder: Path) -> None:
    """Save what a shard's functions give on the first realizations of the whole run, which all shards can compare."""
    count = min(SAMPLE, plan.settings["realizations"], plan.batch_size)
    sample, again = (_solved(plan, 0, count) for _ in range(2))
    with atomic(folder / PROBE) as file:
        facts: dict[str, Any] = {"repeats": _agree(sample, again, True), "device": str(plan.device), "format": FORMAT}
        facts["own_search"] = "algo.function" in plan.method.functions
        np.savez(file, **facts | dict[str, Any](sample))


def probes_differ(folder: Path, other: Path) -> str | None:
    """How the functions of two shards differ on the same realizations, in words, if they do."""
    with reading(folder / PROBE), np.load(folder / PROBE) as file:
        one = dict(file)
    with reading(other / PROBE), np.load(other / PROBE) as file:
        two = dict(file)
    count = min(len(one["rates"]), len(two["rates"]))
    first, second = ({name: probe[name][:count] for name in COMPARED if name in probe} for probe in (one, two))
    exact = one["repeats"] and two["repeats"] and one["device"] == two["device"]
    differ = not _agree(first, second, bool(one["own_search"])) if exact else _differ_in_the_mean(first, second)
    return f"the same {count} realizations give {_figures(first)} and {_figures(second)}" if differ else None


def check_unchanged(plan: Plan, folder: Path, path: Path, first: int) -> None:
    """After the last batch: do the functions still give the results of the first one, in `path`?"""
    names = _names(plan)
    if names and (change := _compare(plan, path, first, read_json(folder / SETTINGS)["settings"]).change):
        warn(
            f"{names}, or something that it loads, changed during this run, whose results are therefore mixed: "
            f"{change}; overwrite=true computes them again"
        )


def _compare(plan: Plan, path: Path, first: int, settings: dict[str, Any]) -> Finding:
    """Redo the first realizations of the `.npz` file `path`, which a run with these recorded `settings` wrote."""
    with reading(path):
        file = npz_arrays(path, masks=True)
        batch = min(file["rates"].shape[0], settings["batch_size"])
        count = min(file["rates"].shape[0], SAMPLE, plan.batch_size)
        stored: Sample = {
            name: file[name].read((slice(count), *[slice(None)] * (len(file[name].shape) - 1)))
            for name in COMPARED
            if name in file
        }

    def redone(together: int) -> Sample:
        return {name: values[:count] for name, values in _solved(plan, first, together).items() if name in stored}

    own_search, again = "algo.function" in plan.method.functions, redone(count)
    if _agree(stored, again, own_search):
        return Finding(None)
    if settings["device"] != str(plan.device) or (plan.method.functions and not _agree(again, redone(count), True)):
        return Finding(_in_words(stored, again) if _differ_in_the_mean(stored, again) else None, random=True)
    # A function may look at its whole batch, as batch normalization does.
    if plan.method.functions and batch != count:
        again = redone(batch)
        stored = {name: values[:batch] for name, values in stored.items()}
    return Finding(None if _agree(stored, again, own_search) else _in_words(stored, again))


def _solved(plan: Plan, first: int, count: int) -> Sample:
    arrays = solve_batch(plan, first, count).solution.tensors()
    return {name: arrays[name].numpy() for name in COMPARED if name in arrays}


def _differ_in_the_mean(stored: Sample, again: Sample) -> bool:
    """Whether the sum-rates do so clearly."""
    before, after = stored["rates"].sum(-1), again["rates"].sum(-1)
    gap = estimate(after - before)
    return len(before) >= SAMPLE / 2 and abs(gap["mean"]) > 3 * gap["ci95"] + TOLERANCE * before.mean()


def _agree(stored: Sample, again: Sample, same_beams: bool) -> bool:
    """Unless they must be the `same_beams`, realizations in which rounding may have chosen others are left out."""
    if stored["beams"].shape != again["beams"].shape or ((stored["beams"] >= 0) != (again["beams"] >= 0)).any():
        return False
    rows = (stored["beams"] == again["beams"]).all((1, 2)) | same_beams
    return bool(rows.any()) and all(
        np.allclose(again[name][rows], stored[name][rows], TOLERANCE, TOLERANCE * stored[name].mean())
        for name in again.keys() - {"beams"}
    )


def _in_words(stored: Sample, again: Sample) -> str:
    shared = {name: stored[name] for name in again}
    return f"the first {len(again['rates'])} realizations gave {_figures(shared)}, and now give {_figures(again)}"


def _figures(sample: Sample) -> str:
    watts = f" at {sample['power_w'].mean():.5g} W" if "power_w" in sample else ""
    return f"{sample['rates'].sum(-1).mean():.5g} bit/s/Hz{watts}"


def _names(plan: Plan) -> str:
    return " or ".join(map(name_of, plan.method.functions.values()))
