"""HDF5, as h5py, MATLAB v7.3 and Octave write it. The last two store their axes in reverse."""

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cfbeam.channels.files import arrays
from cfbeam.channels.files.arrays import Selection, StoredArray, as_numbers, holds_numbers, in_memory, unreadable
from cfbeam.channels.files.matlab_files import NUMBERS, stack_entries
from cfbeam.errors import InputError

MAX_COMPRESSION = 1100
"""A little more than deflate can reach. A large array that claims more is not in its file."""

MAX_DEPTH = 32
"""Links can lead in a circle."""

Found = Iterator[tuple[str, StoredArray]]


def hdf5_arrays(path: Path) -> dict[str, StoredArray]:
    """The file's arrays, as `group/name`. An attribute `stream_snr` counts as one."""
    import h5py

    with path.open("rb") as raw:
        matlab = raw.read(6) == b"MATLAB"

    def contents(name: str, item: Any, above: tuple[Any, ...]) -> Found:
        if item is None or item.id in above or len(above) > MAX_DEPTH:
            return
        above = (*above, item.id)
        if "stream_snr" in item.attrs:
            group = name if isinstance(item, h5py.Group) else name.rpartition("/")[0]
            yield f"{group}/stream_snr", in_memory(np.asarray(item.attrs["stream_snr"]))
        if isinstance(item, h5py.Group) and "OCTAVE_NEW_FORMAT" in item.attrs:
            yield from octave_variable(name, item, above)
        elif isinstance(item, h5py.Group):
            for key in (key for key in item if not key.startswith("#")):
                link = item.get(key, getlink=True)
                if isinstance(link, h5py.ExternalLink):  # A run's checksum would not cover the other file.
                    target = f"an external link to {link.path} in {link.filename}: read that file, or copy it in"
                    yield f"{name}/{key}", unreadable((), target)
                else:  # Only a soft link may lead nowhere. Any other entry that fails to open is damage.
                    entry = item.get(key) if isinstance(link, h5py.SoftLink) else item[key]
                    yield from contents(f"{name}/{key}", entry, above)
        elif isinstance(item, h5py.Dataset) and item.shape is not None:
            kind = _text(item.attrs.get("MATLAB_class", "double"))
            reverse = matlab or "MATLAB_class" in item.attrs
            if reverse and h5py.check_ref_dtype(item.dtype) is h5py.Reference:
                cells = item[()].T
                yield from stack_entries(
                    name, [dict(contents(name, file[to], above)) for to in cells.flat], cells.shape
                )
            elif kind in NUMBERS and not item.attrs.get("MATLAB_empty", 0):
                yield name, _dataset(path, item, reverse)
            else:
                yield name, unreadable(item.shape[::-1])

    def octave_variable(name: str, group: Any, above: tuple[Any, ...]) -> Found:
        kind, value = _text(group["type"][()]), group["value"]
        if kind == "cell":
            shape = tuple(int(size) for size in value["dims"][()][::-1])
            keys = np.array(sorted((key for key in value if key != "dims"), key=lambda key: int(key[1:])), object)
            cells = keys.reshape(shape, order="F").flat
            yield from stack_entries(name, [dict(contents(name, value[key], above)) for key in cells], shape)
        elif kind.endswith("struct"):
            yield from contents(name, value, above)
        elif kind.endswith(("matrix", "scalar")) and isinstance(value, h5py.Dataset) and "bool" not in kind:
            yield name, unreadable((0,)) if "OCTAVE_EMPTY_MATRIX" in group.attrs else _dataset(path, value, True)
        else:
            yield name, unreadable(())

    with h5py.File(path, "r") as file:
        return {name.lstrip("/"): array for name, array in contents("", file["/"], ())}


def _text(value: Any) -> str:
    return value.decode() if isinstance(value, bytes) else str(value)


def _dataset(path: Path, item: Any, reverse: bool) -> StoredArray:
    shape = item.shape[::-1] if reverse else item.shape
    if not holds_numbers(item.dtype):
        return unreadable(shape)
    if item.is_virtual and (missing := _missing_source(path, item)):
        return unreadable(shape, f"a virtual dataset whose source {missing} is missing: restore that, or copy it in")
    claimed = math.prod(shape) * item.dtype.itemsize
    stored = claimed if item.is_virtual else item.id.get_storage_size()
    return StoredArray(shape, partial(_read, path, item.name, reverse, claimed, stored), from_matlab=reverse)


def _missing_source(path: Path, item: Any) -> str | None:
    """The first source of a virtual dataset that cannot be opened. HDF5 would read zeros in its place."""
    import h5py

    def holds(file: Path, name: str) -> bool:
        with suppress(OSError), h5py.File(file, "r") as opened:
            return name in opened
        return False

    for file, name in {(source.file_name, source.dset_name) for source in item.virtual_sources()}:
        places = [path] if file == "." else [path.parent / file, Path(file), path.parent / Path(file).name]
        if "%b" not in file + name and not any(holds(place, name) for place in places):
            return f"{name} in {file}"
    return None


def _read(path: Path, name: str, reverse: bool, claimed: int, stored: int, selection: Selection) -> NDArray[Any]:
    import h5py

    if claimed > arrays.SLAB and claimed > MAX_COMPRESSION * stored:
        raise InputError(
            f"{path} claims {claimed:,} bytes for {name.lstrip('/')} but stores {stored:,}, past the limit of "
            f"{MAX_COMPRESSION} to 1; write the whole array"
        )
    with h5py.File(path, "r") as file:
        values = as_numbers(np.asarray(file[name][selection[::-1] if reverse else selection]))
    return values.T if reverse else values
