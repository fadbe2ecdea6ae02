"""Whether stored results still hold. A checksum cannot see all that a function depends on, so a few are redone.

A run's first realizations are redone, also at the end of a run of several batches. A random function is compared in the
mean, which shows only a large change. Each job of a sweep runs the user's module as its file then stands, and the
report says if the jobs saw different versions.
"""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cfbeam.channels.files.arrays import reading
from cfbeam.channels.files.numpy_files import npz_arrays
from cfbeam.compute.files import atomic
from cfbeam.errors import warn
from cfbeam.records.files import FORMAT, PROBE, REVISION, SETTINGS, read_json
from cfbeam.records.probes import (
    COMPARED,
    SAMPLE,
    Sample,
    agree,
    differ_in_the_mean,
    sample_in_words,
)
from cfbeam.records.revisions import corrections_since, revision_of
from cfbeam.runs.settings.plan import Plan
from cfbeam.runs.store.folder import FolderInUse
from cfbeam.runs.tasks.batches import solve_batch
from cfbeam.runs.terminal import tell
from cfbeam.user_functions import name_of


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
        facts: dict[str, Any] = {"repeats": agree(sample, again, True), "device": str(plan.device), "format": FORMAT}
        facts["own_search"] = "algo.function" in plan.method.functions
        np.savez(file, **facts | dict[str, Any](sample))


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
    if agree(stored, again, own_search):
        return Finding(None)
    if settings["device"] != str(plan.device) or (plan.method.functions and not agree(again, redone(count), True)):
        return Finding(_in_words(stored, again) if differ_in_the_mean(stored, again) else None, random=True)
    # A function may look at its whole batch, as batch normalization does.
    if plan.method.functions and batch != count:
        again = redone(batch)
        stored = {name: values[:batch] for name, values in stored.items()}
    return Finding(None if agree(stored, again, own_search) else _in_words(stored, again))


def _solved(plan: Plan, first: int, count: int) -> Sample:
    arrays = solve_batch(plan, first, count).solution.tensors()
    return {name: arrays[name].numpy() for name in COMPARED if name in arrays}


def _in_words(stored: Sample, again: Sample) -> str:
    before, now = sample_in_words({name: stored[name] for name in again}), sample_in_words(again)
    return f"the first {len(again['rates'])} realizations gave {before}, and now give {now}"


def _names(plan: Plan) -> str:
    return " or ".join(map(name_of, plan.method.functions.values()))
