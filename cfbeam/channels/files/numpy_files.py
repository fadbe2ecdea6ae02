"""NumPy's `.npy` and `.npz`. Nothing is unpickled."""

import math
import struct
import zipfile
import zlib
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from cfbeam.channels.files.arrays import SLAB, Selection, StoredArray, holds_numbers, mapped, read_whole, unreadable
from cfbeam.errors import InputError


def npy_arrays(path: Path) -> dict[str, StoredArray]:
    """The file's one array, as `h`."""
    with path.open("rb") as file:
        return {"h": _uncompressed(path, file, 0, path.stat().st_size)}


def npz_arrays(path: Path, masks: bool = False) -> dict[str, StoredArray]:
    """The file's arrays by name. Uncompressed `masks` of true and false can be read too, if wanted."""

    def load(member: str) -> NDArray[Any]:
        with zipfile.ZipFile(path) as archive, archive.open(member) as stream:
            return np.lib.format.read_array(stream, allow_pickle=False)

    arrays = {}
    with path.open("rb") as file, zipfile.ZipFile(file) as archive:
        for member in (member for member in archive.infolist() if member.filename.endswith(".npy")):
            name = member.filename.removesuffix(".npy")
            with archive.open(member) as stream:
                if member.compress_type == zipfile.ZIP_STORED:
                    arrays[name] = _uncompressed(path, stream, checked_start(file, member), member.file_size, masks)
                else:
                    shape, _, dtype = _header(path, stream, member.file_size)
                    read = read_whole(path, member.file_size, partial(load, member.filename))
                    arrays[name] = StoredArray(shape, read) if holds_numbers(dtype) else unreadable(shape)
    return arrays


def checked_start(file: IO[bytes], member: zipfile.ZipInfo) -> int:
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


def _uncompressed(path: Path, file: IO[bytes], start: int, length: int, masks: bool = False) -> StoredArray:
    shape, fortran, dtype = _header(path, file, length)
    if not holds_numbers(dtype) and not (masks and dtype.kind == "b"):
        return unreadable(shape)
    offset = start + file.tell()

    def part(selection: Selection) -> NDArray[Any]:
        whole = np.memmap(path, dtype, "r", offset, shape or (1,), "F" if fortran else "C")
        return np.array(whole.reshape(shape, order="A")[selection])

    row = math.prod(shape[:-1] if fortran else shape[1:]) * dtype.itemsize
    return mapped(shape, row, len(shape) - 1 if fortran else 0, part)
