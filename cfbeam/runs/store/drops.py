"""A deployment's realizations, kept in a folder so that the jobs of a sweep draw each only once."""

import contextlib
import hashlib
import time
import zipfile
from pathlib import Path

import numpy as np

from cfbeam.channels.deployments import Deployment, Drop, draw_drop
from cfbeam.channels.network import Network
from cfbeam.runs.store.folder import atomic
from cfbeam.runs.store.lock import Locked, locked

DROPS = ".drops"
"""The folder, inside a sweep's. It is removed when all jobs have finished."""


def kept_drop(
    folder: Path | None, network: Network, model: Deployment, carrier_hz: float, seed: int, index: int
) -> Drop:
    """`draw_drop`, unless the `folder` has it already. While another job draws it, this one waits."""
    if folder is None:
        return draw_drop(network, model, carrier_hz, seed, index)
    folder /= hashlib.sha256(repr((network, model, float(carrier_hz), seed)).encode()).hexdigest()[:16]
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / f"{index}.npz"
    while (drop := _read(path)) is None:
        try:
            with locked(path.with_suffix(".lock")):
                if _read(path) is None:
                    with atomic(path) as file:
                        np.savez(file, **draw_drop(network, model, carrier_hz, seed, index))  # type: ignore[arg-type]
        except Locked:
            time.sleep(0.05)
    return drop


def _read(path: Path) -> Drop | None:
    """A kept drop; `None` if it is missing or damaged."""
    with contextlib.suppress(FileNotFoundError, zipfile.BadZipFile, ValueError, EOFError), np.load(path) as arrays:
        return dict(arrays)
    return None
