"""A deployment's drops, kept in a folder for later runs and for the jobs that run at the same time."""

import hashlib
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cfbeam.compute.files import atomic
from cfbeam.compute.lock import Locked, locked
from cfbeam.compute.threads import check_stop

Drop = dict[str, NDArray[Any]]
"""One realization, whatever the power and the subcarriers: `paths` [L, K, M, P] in the convention of h, their `delays`
[L, K, P] in seconds, and the arrays of `Channels` that describe the geometry."""

FORMAT = 1
"""Part of every key. Raise it when the same settings come to give another drop."""


def folder_for(cache: Path, description: object) -> Path:
    """The folder in a `cache` for the drops of one description, whose `repr` must hold all that decides them."""
    folder = cache / hashlib.sha256(repr((FORMAT, description)).encode()).hexdigest()[:24]
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def has(folder: Path, index: int) -> bool:
    """Whether there is an entry, which may yet be damaged."""
    return (folder / f"{index}.npz").exists()


def kept(folder: Path, index: int, draw: Callable[[int], Drop], wait: bool) -> Drop | None:
    """`draw(index)`, unless the folder has it already. While another job draws it: `wait`, or else give `None`."""
    path = folder / f"{index}.npz"
    while (drop := _read(path)) is None:
        try:
            with locked(path.with_suffix(".lock")):
                if (drop := _read(path)) is None:
                    drop = draw(index)
                    with atomic(path) as file:
                        np.savez(file, **drop, names=list(drop), key=f"{folder.name}/{index}")  # type: ignore[arg-type]
                return drop
        except Locked:
            if not wait:
                return None
            check_stop()
            time.sleep(0.05)
    return drop


def _read(path: Path) -> Drop | None:
    """A kept drop; `None` if it is missing, damaged or another one."""
    try:
        with path.open("rb") as file, np.load(file) as arrays:
            if arrays.zip.testzip() is not None or arrays["key"] != f"{path.parent.name}/{path.stem}":
                return None
            return {name: arrays[name] for name in arrays["names"].tolist()}
    except MemoryError:
        raise
    except Exception:  # Damage makes the parsers fail in any number of ways.
        return None
