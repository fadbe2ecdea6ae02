"""MATLAB's formats up to v7, with their structs and cell arrays. v7.3 is HDF5."""

import math
import struct
import zlib
from collections.abc import Iterator
from functools import cache, partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from cfbeam.channels.files.arrays import StoredArray, check_load_limit, in_memory, read_whole, stacked, unreadable

NUMBERS = {"double", "single"} | {f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)}
"""MATLAB's classes of plain numbers."""


MATRIX, COMPRESSED = 14, 15
PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
"""The types of the format's data elements."""


def matlab_arrays(path: Path) -> dict[str, StoredArray]:
    """The file's arrays by name, and a struct's as `struct/field`."""
    import scipy.io

    check_once = cache(partial(_check_structure, path))

    def load(name: str) -> NDArray[Any]:
        check_once()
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
            check_once()
            try:
                check_load_limit(path, path.stat().st_size)
                arrays |= dict(_contents(name, load(name)))
            except Exception as error:  # A workspace may hold anything. It matters only if this is asked for.
                arrays[name] = unreadable(shape, f"a {kind} that is damaged or too large ({str(error)[:120]})")
    return arrays


def _check_structure(path: Path) -> None:
    """Refuse elements of an unknown type or in the wrong place, on which SciPy's reader would crash the process."""
    with path.open("rb") as file:
        header = file.read(128)
        if header[126:] in (b"IM", b"MI"):  # Version 4 has no such elements.
            _check_elements(file, path.stat().st_size, "<" if header[126:] == b"IM" else ">")


def _check_elements(file: IO[bytes], end: int, order: str) -> list[tuple[int, int]]:
    """The types and sizes of the elements from here to byte `end`."""
    elements = []
    while (start := file.tell() + 8) <= end:
        kind, size = struct.unpack(f"{order}II", file.read(8))
        kind, size = (kind & 0xFFFF, 0) if kind >> 16 else (kind, size)  # A small element has its data in its tag.
        if start + size > end or kind not in {*PLAIN_TYPES, MATRIX, COMPRESSED}:
            raise ValueError(f"no valid element at byte {start - 8}")
        if kind == COMPRESSED:
            stream = zlib.decompressobj()  # It tests the checksum at the end.
            while block := file.read(min(2**16, start + size - file.tell())):
                stream.decompress(block)
        elif kind == MATRIX and size:
            (flags,) = struct.unpack(f"{order}8xI", file.read(12))
            file.seek(start)
            inside, array_class, is_complex = _check_elements(file, start + size, order), flags & 0xFF, flags >> 11 & 1
            # Text (4), sparse (5) and numeric arrays have flags, sizes and a name, and then their data.
            plain = 4 + 2 * (array_class == 5) + is_complex
            misplaced = len(inside) != plain or any(kind not in PLAIN_TYPES for kind, _ in inside)
            if 4 <= array_class <= 15 and (misplaced or inside[1][1] < 8):  # Every array has two sizes or more.
                raise ValueError(f"no valid array at byte {start - 8}")
        file.seek(start + size + (0 if kind == COMPRESSED else -size % 8))
        elements.append((kind, size))
    return elements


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
