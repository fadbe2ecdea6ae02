"""A deployment's drops, kept in a folder for later runs and for the jobs that run at the same time.

A damaged entry is drawn again, and a read-only cache serves what it has.
"""

import hashlib
import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cfbeam.compute.files import atomic
from cfbeam.compute.lock import Locked, locked
from cfbeam.compute.threads import check_stop
from cfbeam.errors import InputError, note_once

Drop = dict[str, NDArray[Any]]
"""One realization, whatever the power, the subcarriers and the blocks: the arrays of `Channels` that describe the
geometry, and the channels. A sample has `paths` [L, K, M, P] in the convention of h, and their `delays` [L, K, P] in
seconds. A drop for blocks has its `line_of_sight` [L, K, M] and the other rays' `correlation`, without the loss."""

FORMAT = 2
"""Part of every key. Raise it when the same settings come to give another drop."""


def named_folder(setting: str, value: Any) -> Path | None:
    """The cache that the value of a `setting` names. Words for "no" name none, and those for "yes" are no folder."""
    word = str(value).lower() if not isinstance(value, os.PathLike) else None
    if word in ("", "false", "none", "null", "no", "off"):
        return None
    if word in ("true", "yes", "on") or not isinstance(value, str | os.PathLike):
        raise InputError(f"{setting}={value} names no folder; give one, as in {setting}=drops")
    folder = Path(value).expanduser()
    if any(map(os.path.isfile, (folder, *folder.parents))):
        raise InputError(f"{setting}={value} is a file, or inside one; give a folder")
    return folder


def folder_for(root: Path, description: object) -> Path:
    """The folder in the cache `root` for the drops of one description, whose `repr` must hold all that decides them."""
    text = repr((FORMAT, description))
    return root / hashlib.sha256(text.encode()).hexdigest()[:24]


def has(folder: Path, index: int) -> bool:
    """Whether there is an entry, which may yet be damaged."""
    return os.path.exists(folder / f"{index}.npz")


def kept(folder: Path, index: int, draw: Callable[[int], Drop], wait: bool) -> Drop | None:
    """`draw(index)`, unless the folder has it already. While another job draws it: `wait`, or else give `None`.

    A folder that is read-only or full still serves what it has.
    """
    path = folder / f"{index}.npz"
    while (drop := _read(path)) is None:
        try:
            folder.mkdir(parents=True, exist_ok=True)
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
        except OSError as error:
            note_once(f"{folder.parent} cannot be written ({error.strerror}), so new drops are drawn but not kept")
            return drop or draw(index)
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
