"""Whether stored results still hold. A checksum cannot see all that a function depends on, so a few are redone."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cfbeam.channels.files.arrays import reading
from cfbeam.channels.files.numpy_files import npz_arrays
from cfbeam.errors import warn
from cfbeam.metrics import estimate
from cfbeam.runs.settings.plan import Plan
from cfbeam.runs.store.folder import REVISION, SETTINGS, FolderInUse, read_json
from cfbeam.runs.tasks.batches import solve_batch
from cfbeam.runs.terminal import tell
from cfbeam.user_functions import name_of

SAMPLE = 16
"""The realizations that are redone. In a single one, other weights may well choose the same beams."""

TOLERANCE = 1e-4
"""Relative. A network in single precision rounds otherwise in a batch of another size."""

Sample = dict[str, NDArray[Any]]
"""`beams` [N, L, R], `rates` [N, K] and, if there are any, the watts `power_w` [N]."""


class Finding(NamedTuple):
    """How the results have changed, in words, if they have; and whether they are `random`, so that only means count."""

    change: str | None
    random: bool = False


def check_stored(plan: Plan, folder: Path, path: Path, first: int) -> None:
    """Before a run in `folder` is reused or resumed: do its results in `path`, from realization `first` on, still hold?

    If a function now gives others, the run is refused. If a later release has corrected them, it still opens.
    """
    record = read_json(folder / SETTINGS)
    older, names = record.get("revision", 0) < REVISION, _names(plan)
    if not path.exists() and names:
        warn(f"{folder} has no {path.name}, by which to check that {names} is unchanged; overwrite=true makes it anew")
    if not (path.exists() and (older or names)):
        return
    change, random = _compare(plan, path, first, record["settings"])
    if change is not None and names:
        cause = f"{names}, or something that it loads, has changed" + ", or cfbeam has corrected a result" * older
        raise FolderInUse(
            f"{folder} holds results that no longer hold: {change}, so {cause}; undo that, choose another "
            "hydra.run.dir, or replace them with overwrite=true"
        )
    if change is not None:
        warn(f"{folder} holds results that cfbeam has since corrected: {change}; overwrite=true computes them again")
    elif random and names:
        tell("note", f"{names} does not repeat itself exactly, so the stored results were checked only in the mean")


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
            for name in ("beams", "rates", "power_w")
            if name in file
        }

    def redone(together: int) -> Sample:
        solution = solve_batch(plan, first, together).solution
        return {name: values[:count].numpy() for name, values in solution.tensors().items() if name in stored}

    own_search, again = "algo.function" in plan.method.functions, redone(count)
    if _agree(stored, again, own_search):
        return Finding(None)
    if settings["device"] != str(plan.device) or (plan.method.functions and not _agree(again, redone(count), True)):
        gap = estimate(again["rates"].sum(-1) - stored["rates"].sum(-1))
        clear = count >= SAMPLE / 2 and abs(gap["mean"]) > 3 * gap["ci95"] + TOLERANCE * stored["rates"].sum(-1).mean()
        return Finding(_in_words(stored, again) if clear else None, random=True)
    # A function may look at its whole batch, as batch normalization does.
    if plan.method.functions and batch != count:
        again = redone(batch)
        stored = {name: values[:batch] for name, values in stored.items()}
    return Finding(None if _agree(stored, again, own_search) else _in_words(stored, again))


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
    def figures(sample: Sample) -> str:
        watts = f" at {sample['power_w'].mean():.5g} W" if "power_w" in again else ""
        return f"{sample['rates'].sum(-1).mean():.5g} bit/s/Hz{watts}"

    return f"the first {len(again['rates'])} realizations gave {figures(stored)}, and now give {figures(again)}"


def _names(plan: Plan) -> str:
    return " or ".join(map(name_of, plan.method.functions.values()))
