"""MATLAB's formats up to v7, with their structs and cell arrays. v7.3 is HDF5."""

import math
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cfbeam.channels.files.arrays import StoredArray, check_load_limit, in_memory, read_whole, stacked, unreadable

NUMBERS = {"double", "single"} | {f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)}
"""MATLAB's classes of plain numbers."""


def matlab_arrays(path: Path) -> dict[str, StoredArray]:
    """The file's arrays by name, and a struct's as `struct/field`."""
    import scipy.io

    def load(name: str) -> NDArray[Any]:
        return scipy.io.loadmat(path, variable_names=[name])[name]

    arrays = {}
    for name, shape, kind in scipy.io.whosmat(path):
        if kind in NUMBERS:
            # The listing does not say which arrays are complex, so all are counted as such.
            read = read_whole(path, 16 * math.prod(shape), partial(load, name))
            arrays[name] = StoredArray(shape, read, from_matlab=True)
        elif kind not in ("struct", "cell"):
            arrays[name] = unreadable(shape)
        else:
            try:
                check_load_limit(path, path.stat().st_size)
                arrays |= dict(_contents(name, load(name)))
            except Exception as error:  # A workspace may hold anything. It matters only if this is asked for.
                arrays[name] = unreadable(shape, f"a {kind} that is damaged or too large ({str(error)[:120]})")
    return arrays


def _contents(name: str, value: Any) -> Iterator[tuple[str, StoredArray]]:
    """What a value holds. The entries of a cell array or an array of structs are stacked."""
    if not isinstance(value, np.ndarray):
        yield name, unreadable(())
    elif value.dtype.names:
        for field in value.dtype.names:
            yield from _contents(f"{name}/{field}", value[field].flat[0] if value.size == 1 else value[field])
    elif value.dtype.hasobject:
        yield from stack_entries(name, [dict(_contents(name, item)) for item in value.flat], value.shape)
    else:
        yield name, in_memory(value, from_matlab=True, inner=True)


def stack_entries(
    name: str, entries: list[dict[str, StoredArray]], shape: tuple[int, ...]
) -> Iterator[tuple[str, StoredArray]]:
    """The arrays of cells, in row-major order, stacked name by name."""
    for key in entries[0] if entries else [name]:
        yield key, stacked([entry.get(key, unreadable(())) for entry in entries], shape)
