"""A run's folder: written atomically, by one process, under one set of settings."""

import json
import os
import shlex
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from filelock import FileLock, Timeout

from cfbeam.errors import InputError, check_flag
from cfbeam.runs.settings.schema import Settings, flatten

FORMAT = 1
SETTINGS, SUMMARY, FAILED = "settings.json", "summary.json", "failed.json"
RESULTS, MATLAB_RESULTS, BATCHES, MODEL = "results.npz", "results.mat", "batches", "model"

INCIDENTAL = ("device", "batch_size", "channel.path", "codebook.path", "algo.model", "save_mat")
"""Settings that a resumed run, or another shard, may change. Files are recognized by their checksums."""


@contextmanager
def atomic(path: Path) -> Iterator[IO[bytes]]:
    """A file that appears under `path` whole or not at all."""
    partial = path.with_name(f".{path.name}.partial")
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic(path) as file:
        file.write(text.encode(errors="replace"))


def write_json(path: Path, content: dict[str, Any]) -> None:
    """Write JSON atomically."""
    write_text(path, json.dumps(content, indent=2, allow_nan=False) + "\n")


def read_json(path: Path) -> dict[str, Any]:
    """Read one of our files, and check its format version."""
    try:
        content = json.loads(path.read_text(encoding="utf-8-sig"))
        stored = content["format"]
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path} is damaged or not cfbeam's; restore it, or use another folder") from None
    if stored != FORMAT:
        raise InputError(f"{path} has format {stored}, not {FORMAT}; upgrade cfbeam")
    return content


def essence(settings: Settings) -> dict[str, Any]:
    """The settings that decide a run's results, by dotted key."""
    return {key: value for key, value in flatten(json.loads(json.dumps(settings))) if key not in INCIDENTAL}


@contextmanager
def claimed(folder: Path, settings: Settings, overwrite: bool, also: tuple[str, ...] = ()) -> Iterator[None]:
    """Hold `folder` for a run with these settings. What it has from such a run stays, unless `overwrite`.

    `also` are patterns for what the task writes beyond the usual files.
    """
    # The summary goes first and the settings last, so a half-cleared folder is never taken for another run.
    products = (SUMMARY, RESULTS, MATLAB_RESULTS, BATCHES, MODEL, *also)
    check_flag("overwrite", overwrite)
    folder.mkdir(parents=True, exist_ok=True)
    lock = FileLock(folder / ".lock", timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(f"another run is writing to {folder}; wait for it, or choose another hydra.run.dir") from None
    try:
        if overwrite and (folder / SETTINGS).exists():
            _clear(folder, (*products, SETTINGS))
        _check_same_run(folder, settings, products)
        if not (folder / SETTINGS).exists():
            write_json(folder / SETTINGS, {"format": FORMAT, "settings": settings})
        try:
            yield
        except (KeyboardInterrupt, OSError, MemoryError) as error:
            again = f"hydra.run.dir={shlex.quote(str(folder))}" + " and without overwrite=true" * overwrite
            error.__notes__ = [f"finished work is kept: to go on, run the same command with {again}"]
            raise
    finally:
        lock.release()


def _clear(folder: Path, patterns: tuple[str, ...]) -> None:
    for path in [path for pattern in patterns for path in folder.glob(pattern)]:
        if path.is_dir():
            shutil.rmtree(path)
        else:
            path.unlink()


def _check_same_run(folder: Path, settings: Settings, products: tuple[str, ...]) -> None:
    remedy = "choose another hydra.run.dir, or replace it with overwrite=true"
    if not (folder / SETTINGS).exists():
        if found := [path.name for pattern in products for path in folder.glob(pattern)]:
            raise InputError(f"{folder} holds a {found[0]} that is no run's; move it, or choose another hydra.run.dir")
        return
    old, new = essence(read_json(folder / SETTINGS)["settings"]), essence(settings)
    for key in new | old:
        if old.get(key) != new.get(key):
            state = "a finished run" if (folder / SUMMARY).exists() else "a run"
            change = f"{key.removesuffix('.name')}={old.get(key)}, not {new.get(key)}"
            if key.endswith("sha256"):
                change = f"another {key.partition('.')[0]} file"
            raise InputError(f"{folder} holds {state} with {change}; give the same settings, {remedy}")
