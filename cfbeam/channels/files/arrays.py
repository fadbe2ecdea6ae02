"""The arrays in a user's file, opened without reading them and without unpickling anything."""

import math
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from cfbeam.errors import InputError

Selection = tuple[slice | NDArray[np.int64], ...]
"""A slice for each axis; one axis may have increasing indices instead."""

LOAD_LIMIT = 2**30
"""Bytes of one array in a format that must be read whole: compressed `.npz` and MATLAB v5."""

MAX_COMPRESSION = 1100
"""A little more than deflate can reach. A large array that claims more is not in its file."""

SLAB = 2**26
"""Bytes of a file that are mapped at once."""

HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
MATLAB_NUMBERS = {"double", "single"} | {f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)}


@dataclass(frozen=True)
class StoredArray:
    """An array in a file, with its axes as the program that saved it saw them.

    Attributes:
        shape: Its sizes.
        numeric: Whether it holds plain real or complex numbers.
        read: Reads a part of it.
        from_matlab: If so, trailing axes of length 1 may have been dropped.
    """

    shape: tuple[int, ...]
    numeric: bool
    read: Callable[[Selection], NDArray[Any]]
    from_matlab: bool = False


def open_arrays(path: Path) -> dict[str, StoredArray]:
    """The arrays of an `.npy`, `.npz`, MATLAB or HDF5 file, whatever its suffix, by name."""
    if not path.is_file():
        problem = "is a folder" if path.is_dir() else "does not exist"
        raise InputError(f"{path} {problem}; give the path of an .npz, .npy, .mat or HDF5 file")
    with reading(path), path.open("rb") as file:
        head = file.read(2056)
        if head.startswith(b"\x93NUMPY"):
            file.seek(0)
            return {"h": _mapped(path, file, 0, path.stat().st_size)}
        if head.startswith(b"PK"):
            return _npz_arrays(path, file)
        if any(head[offset : offset + 8] == HDF5_SIGNATURE for offset in (0, 512, 1024, 2048)):
            return _hdf5_arrays(path, head.startswith(b"MATLAB"))
        if head.startswith(b"MATLAB") or head[126:128] in (b"IM", b"MI"):
            return _matlab_arrays(path)
    raise InputError(
        f"{path} is empty, or no .npz, .npy, .mat or HDF5 file; save it with numpy.savez, or with save -v7"
    )


def choose_array(path: Path, arrays: dict[str, StoredArray], name: str | None, setting: str, usual: str) -> str:
    """The array called `name`; without one, the one called `usual` in either case, or the only one."""
    if name is None:
        numeric = [key for key, array in arrays.items() if array.numeric and math.prod(array.shape) > 1]
        likely = [key for key in arrays if key.rpartition("/")[2].lower() == usual]
        found = [usual] if usual in arrays else likely or numeric
    else:
        found = [key for key in arrays if key == str(name).strip("/")]
    if len(found) != 1:
        held = ", ".join(f"{key} {list(array.shape)}" for key, array in list(arrays.items())[:12]) or "no arrays"
        wanted = "no array that is plainly the one" if name is None else f"no array {name}"
        raise InputError(f"{path} has {wanted}: it holds {held}; name a numeric array with {setting}=NAME")
    if not arrays[found[0]].numeric:
        raise InputError(
            f"{found[0]} in {path} holds objects, cells or text, which are never unpickled; "
            "save it as one array of numbers"
        )
    return found[0]


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn the many ways in which parsers fail on a damaged file into one error."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except PermissionError:
        raise InputError(f"{path} may not be read; change its permissions") from None
    except Exception as error:
        cause = " ".join(str(error).split())[:120]
        raise InputError(f"{path} is truncated or damaged ({cause}); copy or save it again") from error


def _header(path: Path, file: IO[bytes], length: int) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    """Shape, Fortran order and type of the `.npy` data of `length` bytes that `file` stands at."""
    start = file.tell()
    old = np.lib.format.read_magic(file) == (1, 0)
    header = (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(file)
    claimed, present = math.prod(header[0]) * header[2].itemsize, length - (file.tell() - start)
    if not header[2].hasobject and claimed > present:
        raise InputError(
            f"{path} is truncated: its header claims {claimed:,} bytes and {present:,} follow; copy or save it again"
        )
    return header


def _mapped(path: Path, file: IO[bytes], start: int, length: int) -> StoredArray:
    shape, fortran, dtype = _header(path, file, length)
    offset = start + file.tell()

    def read(selection: Selection) -> NDArray[Any]:
        # A slab of the slowest axis at a time, so that the pages touched do not add up in memory.
        sizes, (outer, *inner) = (shape[::-1], selection[::-1]) if fortran else (shape, selection or (slice(1),))
        sizes = sizes or (1,)
        rows = np.arange(*outer.indices(sizes[0])) if isinstance(outer, slice) else outer
        slab = rows // max(1, SLAB // (math.prod(sizes[1:]) * dtype.itemsize))
        parts = []
        for group in np.split(rows, np.flatnonzero(np.diff(slab)) + 1):
            whole = np.memmap(path, dtype, "r", offset, sizes)
            part = whole[(slice(group[0], group[-1] + 1), *inner)]
            parts.append(np.asarray(part[group - group[0]]))
        return np.concatenate(parts).T if fortran else np.concatenate(parts)

    return StoredArray(shape, dtype.kind in "iufc", read)


def _npz_arrays(path: Path, file: IO[bytes]) -> dict[str, StoredArray]:
    def load(member: str) -> NDArray[Any]:
        with zipfile.ZipFile(path) as archive, archive.open(member) as stream:
            return np.lib.format.read_array(stream, allow_pickle=False)

    arrays = {}
    with zipfile.ZipFile(file) as archive:
        for member in (member for member in archive.infolist() if member.filename.endswith(".npy")):
            name = member.filename.removesuffix(".npy")
            with archive.open(member) as stream:
                if member.compress_type == zipfile.ZIP_STORED:
                    arrays[name] = _mapped(path, stream, _checked_start(file, member), member.file_size)
                else:
                    shape, _, dtype = _header(path, stream, member.file_size)
                    whole = partial(load, member.filename)
                    arrays[name] = StoredArray(shape, dtype.kind in "iufc", _loaded(path, member.file_size, whole))
    return arrays


def _checked_start(file: IO[bytes], member: zipfile.ZipInfo) -> int:
    """Where an uncompressed member's data begins. Mapping it bypasses the checksum, so that is tested here."""
    file.seek(member.header_offset + 26)
    start = member.header_offset + 30 + sum(struct.unpack("<HH", file.read(4)))
    file.seek(start)
    checksum, left = 0, member.file_size
    while left and (block := file.read(min(SLAB, left))):
        checksum, left = zlib.crc32(block, checksum), left - len(block)
    if left or checksum != member.CRC:
        raise ValueError(f"wrong checksum for {member.filename}")
    return start


def _loaded(path: Path, size: int, load: Callable[[], NDArray[Any]]) -> Callable[[Selection], NDArray[Any]]:
    whole = cache(load)

    def read(selection: Selection) -> NDArray[Any]:
        if size > LOAD_LIMIT:
            raise InputError(
                f"{path} claims an array of {size / 2**30:,.1f} GiB, past the limit of {LOAD_LIMIT / 2**30:g} GiB "
                "for a format that is read whole; save it as .npy, HDF5 or MATLAB -v7.3"
            )
        return whole()[selection]

    return read


def _matlab_arrays(path: Path) -> dict[str, StoredArray]:
    import scipy.io

    def load(name: str) -> NDArray[Any]:
        return scipy.io.loadmat(path, variable_names=[name])[name]

    # The listing does not say which arrays are complex, so all are counted as such.
    return {
        name: StoredArray(
            shape, kind in MATLAB_NUMBERS, _loaded(path, 16 * math.prod(shape), partial(load, name)), True
        )
        for name, shape, kind in scipy.io.whosmat(path)
    }


def _hdf5_arrays(path: Path, matlab_header: bool) -> dict[str, StoredArray]:
    import h5py

    def read(name: str, reverse: bool, claimed: int, stored: int, selection: Selection) -> NDArray[Any]:
        if claimed > SLAB and claimed > MAX_COMPRESSION * stored:
            raise InputError(
                f"{path} claims {claimed:,} bytes for {name} but stores {stored:,}, past the limit of "
                f"{MAX_COMPRESSION} to 1; write the whole array"
            )
        with h5py.File(path, "r") as file:
            values = np.asarray(file[name][selection[::-1] if reverse else selection])
        if values.dtype.names:
            values = values["real"] + 1j * values["imag"]
        return values.T if reverse else values

    arrays = {}

    def visit(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and item.shape is not None and not name.startswith("#"):
            kind = item.attrs.get("MATLAB_class", "double")
            reverse = matlab_header or "MATLAB_class" in item.attrs
            numeric = item.dtype.kind in "iufc" or set(item.dtype.names or ()) == {"real", "imag"}
            numeric &= (kind.decode() if isinstance(kind, bytes) else kind) in MATLAB_NUMBERS
            claimed = math.prod(item.shape) * item.dtype.itemsize
            part = partial(read, name, reverse, claimed, item.id.get_storage_size())
            arrays[name] = StoredArray(item.shape[::-1] if reverse else item.shape, numeric, part, reverse)

    with h5py.File(path, "r") as file:
        file.visititems(visit)
    return arrays
