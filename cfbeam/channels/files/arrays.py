"""An array in a user's file, opened without reading it, and the ways in which several make up one."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cfbeam.errors import InputError

Selection = tuple[slice | NDArray[np.int64], ...]
"""A slice for each axis; one axis may have increasing indices instead."""

LOAD_LIMIT = 2**30
"""Bytes of one array in a format that must be read whole, such as compressed `.npz` and MATLAB v5."""

SLAB = 2**26
"""Bytes of a file that are mapped or read at once."""

PART_NAMES = [("real", "imag"), ("real", "imaginary"), ("re", "im"), ("r", "i"), ("i", "q"), ("r", "j")]
"""What people call the real and the imaginary part."""


@dataclass(frozen=True)
class StoredArray:
    """An array in a file, with its axes as the program that saved it saw them.

    Attributes:
        shape: Its sizes.
        read: Reads a part of it, as real or complex numbers.
        refusal: What it holds, if that is not plain numbers.
        from_matlab: If so, trailing axes of length 1 may have been dropped.
        outer: How many of its first axes run over cells or files.
        inner: Whether it was found inside a MATLAB v5 struct, or put together from cells.
    """

    shape: tuple[int, ...]
    read: Callable[[Selection], NDArray[Any]]
    refusal: str = ""
    from_matlab: bool = False
    outer: int = 0
    inner: bool = False

    @property
    def numeric(self) -> bool:
        """Whether it holds plain real or complex numbers."""
        return not self.refusal

    @property
    def size(self) -> int:
        """The number of its entries."""
        return math.prod(self.shape)

    def whole(self) -> NDArray[Any]:
        """All of it."""
        return self.read((slice(None),) * len(self.shape))

    def is_real(self) -> bool:
        """Whether its type has no imaginary part. It must not be empty."""
        return not np.iscomplexobj(self.read((slice(1),) * len(self.shape)))


def unreadable(shape: tuple[int, ...], what: str = "objects or text, which are never unpickled") -> StoredArray:
    """An entry that is listed but holds no array of numbers."""
    return StoredArray(shape, lambda selection: np.empty(0), what)


def in_memory(values: NDArray[Any], **traits: Any) -> StoredArray:
    """An array that has been read already."""
    if not holds_numbers(values.dtype):
        return unreadable(values.shape)
    return StoredArray(values.shape, lambda selection: as_numbers(np.asarray(values[selection])), **traits)


def holds_numbers(dtype: np.dtype[Any]) -> bool:
    """Whether a type is real, complex, or a compound of a real and an imaginary part."""
    return dtype.kind in "iufc" or _part_fields(dtype) is not None


def as_numbers(values: NDArray[Any]) -> NDArray[Any]:
    """Values of such a type as real or complex numbers."""
    fields = _part_fields(values.dtype)
    return values if fields is None else complex_from(values[fields[0]], values[fields[1]])


def complex_from(real: NDArray[Any], imaginary: NDArray[Any]) -> NDArray[np.complex128]:
    """Two parts as one array."""
    if np.iscomplexobj(real) or np.iscomplexobj(imaginary):
        raise InputError("a real or an imaginary part is complex itself; read it as the whole channel")
    values = np.array(real, np.complex128)
    values.imag = imaginary
    return values


def are_parts(real: str, imaginary: str) -> bool:
    """Whether two names differ only as those of a real and an imaginary part do.

    >>> are_parts("H_re", "H_im"), are_parts("realH", "imagH"), are_parts("h_imag", "h_real")
    (True, True, False)
    """
    first, second = real.lower(), imaginary.lower()
    return any(
        first[: found.start()] + other + first[found.end() :] == second
        for word, other in PART_NAMES
        for found in re.finditer(word, first)
    )


def _part_fields(dtype: np.dtype[Any]) -> tuple[str, str] | None:
    names = dtype.names or ()
    if len(names) == 2 and all(dtype[name].kind in "iuf" for name in names):
        for real, imaginary in (names, names[::-1]):
            if are_parts(real, imaginary):
                return real, imaginary
    return None


def joined(real: StoredArray, imaginary: StoredArray) -> StoredArray:
    """Two arrays of one shape as the parts of a complex one."""
    return replace(real, read=lambda selection: complex_from(real.read(selection), imaginary.read(selection)))


def stacked(items: Sequence[StoredArray], outer: tuple[int, ...]) -> StoredArray:
    """Arrays of one shape, in row-major order, as one whose first axes are `outer`."""
    if not items or any(not item.numeric or item.shape != items[0].shape or not item.size for item in items):
        return unreadable(outer, "entries that are empty, not numbers or of unequal sizes (a blocked link is all zero)")
    places = np.arange(len(items)).reshape(outer)

    def read(selection: Selection) -> NDArray[Any]:
        wanted = places[selection[: len(outer)]]
        parts = [items[place].read(selection[len(outer) :]) for place in wanted.ravel().tolist()]
        return np.stack(parts).reshape(wanted.shape + parts[0].shape)

    return StoredArray(outer + items[0].shape, read, "", items[0].from_matlab, len(outer) + items[0].outer, True)


def mapped(shape: tuple[int, ...], row_bytes: int, axis: int, part: Callable[[Selection], NDArray[Any]]) -> StoredArray:
    """An array that is read a slab of its slowest `axis` at a time, so that the pages touched do not add up.

    `part` maps the file anew and copies a selection, in which that axis has a slice.
    """

    def read(selection: Selection) -> NDArray[Any]:
        if not shape:
            return part(())
        wanted = selection[axis]
        rows = np.arange(*wanted.indices(shape[axis])) if isinstance(wanted, slice) else wanted
        slabs = []
        for group in np.split(rows, np.flatnonzero(np.diff(rows // max(1, SLAB // max(1, row_bytes)))) + 1):
            values = part((*selection[:axis], slice(group[0], group[-1] + 1), *selection[axis + 1 :]))
            slabs.append(values.take(group - group[0], axis))
        return as_numbers(np.concatenate(slabs, axis))

    return StoredArray(shape, read)


def read_whole(path: Path, size: int, load: Callable[[], NDArray[Any]]) -> Callable[[Selection], NDArray[Any]]:
    """A `read` for a format that can only `load` all of an array's `size` bytes."""
    whole = cache(load)

    def read(selection: Selection) -> NDArray[Any]:
        check_load_limit(path, size)
        return as_numbers(np.asarray(whole()[selection]))

    return read


def check_load_limit(path: Path, size: int) -> None:
    """Refuse to read so many bytes at once."""
    if size > LOAD_LIMIT:
        raise InputError(
            f"{path} claims an array of {size / 2**30:,.1f} GiB, past the limit of {LOAD_LIMIT / 2**30:g} GiB "
            "for a format that is read whole; save it as .npy, HDF5 or MATLAB -v7.3"
        )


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
        if re.search("unable to lock file|already open for write", str(error)):
            raise InputError(f"{path} is open for writing in another program; close it there first") from None
        cause = " ".join(str(error).split())[:120]
        raise InputError(f"{path} is truncated or damaged ({cause}); copy or save it again") from error
