"""A run's folder: written atomically, by one process, under one set of settings."""

import json
import os
import shlex
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from cfbeam.compute.files import PARTIAL
from cfbeam.compute.lock import Locked, locked
from cfbeam.compute.memory import is_out_of_memory
from cfbeam.errors import InputError
from cfbeam.records.files import (
    BATCHES,
    FAILED,
    FORMAT,
    MATLAB_RESULTS,
    MODEL,
    PROBE,
    RESULTS,
    REVISION,
    SETTINGS,
    SUMMARY,
    read_json,
    write_json,
)
from cfbeam.records.options import Settings, identity, roles, settings_for
from cfbeam.settings import Role, flatten, nest

TEACHER = "teacher.npz"
"""The teacher's results on the first batch of the test set, kept where it has a function of the user's."""

OUTDATED = "outdated_batches"
"""What an earlier release saved of a stopped run, if its results have been corrected since."""

PRODUCTS = (SUMMARY, RESULTS, MATLAB_RESULTS, BATCHES, MODEL, TEACHER, PROBE, OUTDATED)
LOCK = ".lock"

DROPS = ".drops"
"""Where the jobs of a sweep keep a deployment's drops, inside its folder. It is removed when all have finished."""


class FolderInUse(InputError):
    """The folder is another run's, so nothing may be written to it."""


@contextmanager
def claimed(folder: Path, settings: Settings, overwrite: bool, also: tuple[str, ...] = ()) -> Iterator[None]:
    """Hold `folder` for a run with these settings. What it has from such a run stays, unless `overwrite`.

    `also` are patterns for what the task writes beyond the usual files.
    """
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        try:
            stack.enter_context(locked(folder / LOCK))
        except Locked:
            raise FolderInUse(
                f"another run is writing to {folder}; wait for it (or for a minute, if it was killed), "
                "or choose another hydra.run.dir"
            ) from None
        if overwrite and (folder / SETTINGS).exists() and not _is_requeued(folder, settings):
            clear_run(folder, also)
        _check_same_run(folder, settings, (*PRODUCTS, *also))
        _remove(folder, (FAILED, PARTIAL))  # What a writer left who was killed.
        if not (folder / SETTINGS).exists():
            write_json(
                folder / SETTINGS, {"format": FORMAT, "revision": REVISION, "settings": settings, "job": _job_id()}
            )
        try:
            yield
        except BaseException as error:
            if isinstance(error, KeyboardInterrupt | OSError) or is_out_of_memory(error):
                again = f"hydra.run.dir={shlex.quote(str(folder))}" + " and without overwrite=true" * overwrite
                error.add_note(f"finished work is kept: to go on, run the same command with {again}")
            raise


def rename_run(folder: Path, settings: Settings) -> None:
    """Give a finished run the label and the other names in these `settings`, which are otherwise its own."""
    summary = read_json(folder / SUMMARY)
    old, new = dict(flatten(summary["settings"])), dict(flatten(json.loads(json.dumps(settings))))
    names = [key for key, role in roles(old | new).items() if role is Role.NAME and old.get(key) != new.get(key)]
    if names:
        write_json(folder / SUMMARY, summary | {"settings": nest(old | {key: new.get(key) for key in names})})


def record_failure(folder: Path, failure: dict[str, Any]) -> None:
    """Write `failed.json`, unless a run is going in the folder. Until a run claims it, no report shows its results."""
    with suppress(Locked, OSError), locked(folder / LOCK):
        write_json(folder / FAILED, {"format": FORMAT, **failure})


def _job_id() -> str | None:
    return os.environ.get("SLURM_JOB_ID") or os.environ.get("SUBMITIT_LOCAL_JOB_ID")


def _is_requeued(folder: Path, settings: Settings) -> bool:
    """Whether a scheduler has started this job again, so that the folder holds its own work and no older run."""
    if os.environ.get("SLURM_RESTART_COUNT", "0") == "0" and "SUBMITIT_LOCAL_JOB_ID" not in os.environ:
        return False
    with suppress(InputError):
        stored = read_json(folder / SETTINGS)
        return stored.get("job") == _job_id() and identity(stored["settings"]) == identity(settings)
    return False


def clear_run(folder: Path, also: tuple[str, ...] = ()) -> None:
    """Remove a run. Its summary goes first and its settings last, so that what is left is never taken for another."""
    _remove(folder, (*PRODUCTS, *also, SETTINGS))


def _remove(folder: Path, patterns: tuple[str, ...]) -> None:
    for path in [path for pattern in patterns for path in folder.glob(pattern)]:
        if path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink()


def _check_same_run(folder: Path, settings: Settings, products: tuple[str, ...]) -> None:
    remedy = "choose another hydra.run.dir, or replace it with overwrite=true"
    if not (folder / SETTINGS).exists():
        if found := [path.name for pattern in products for path in folder.glob(pattern)]:
            raise FolderInUse(f"{folder} holds a {found[0]} that is no run's; move it, or choose another hydra.run.dir")
        return
    stored = read_json(folder / SETTINGS)["settings"]
    old, new = identity(stored), identity(settings)
    for key in [key for key in new | old if key.endswith(".name")] + list(new | old):
        if old.get(key) != new.get(key):
            state = "a finished run" if (folder / SUMMARY).exists() else "a run"
            older = {key: item.older for key, item in settings_for(settings.get("channel", {}).get("name", "")).items()}
            was, now = ((older | dict(flatten(one))).get(key) for one in (stored, settings))
            change = f"{key.removesuffix('.name')}={str(was)[:80]}, not {str(now)[:80]}"
            if key.endswith("sha256"):
                change = f"another {key[: -len('.sha256')]} file"
            raise FolderInUse(f"{folder} holds {state} with {change}; give the same settings, {remedy}")
