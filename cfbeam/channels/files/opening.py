"""From a path to its arrays. A file's kind is told from its content, whatever its suffix."""

import glob
import hashlib
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from cfbeam.channels.files.arrays import StoredArray, reading, stacked
from cfbeam.channels.files.hdf5_files import hdf5_arrays
from cfbeam.channels.files.matlab_files import matlab_arrays
from cfbeam.channels.files.numpy_files import npy_arrays, npz_arrays
from cfbeam.channels.files.torch_files import OLD_SIGNATURE, torch_arrays
from cfbeam.errors import InputError

KINDS = ".npz, .npy, .mat, .pt or HDF5 file"


def _is_torchs(path: Path, head: bytes) -> bool:
    if not head.startswith(b"PK"):
        return head.startswith(OLD_SIGNATURE)
    with zipfile.ZipFile(path) as archive:
        return any(name.endswith("/data.pkl") for name in archive.namelist())


READERS: list[tuple[Callable[[Path, bytes], bool], Callable[[Path], dict[str, StoredArray]]]] = [
    (lambda path, head: head.startswith(b"\x93NUMPY"), npy_arrays),
    (_is_torchs, torch_arrays),
    (lambda path, head: head.startswith(b"PK"), npz_arrays),
    (lambda path, head: any(head[at:].startswith(b"\x89HDF\r\n\x1a\n") for at in (0, 512, 1024, 2048)), hdf5_arrays),
    (lambda path, head: head.startswith(b"MATLAB") or head[126:128] in (b"IM", b"MI"), matlab_arrays),
]
"""For each kind of file: a test of its first bytes, and its reader. The first that fits is used."""


def is_array_file(path: Path) -> bool:
    """Whether a file is of one of those kinds, and not text."""
    with path.open("rb") as file:
        head = file.read(2056)
    return (
        b"\0" in head
        and path.suffix.lower() not in (".csv", ".xlsx", ".ods")
        and any(fits(path, head) for fits, _ in READERS)
    )


def open_arrays(path: Path) -> dict[str, StoredArray]:
    """The arrays of one file, by name."""
    if not path.is_file():
        problem = "is a folder" if path.is_dir() else "does not exist"
        raise InputError(f"{path} {problem}; give the path of an {KINDS}")
    with reading(path):
        with path.open("rb") as file:
            head = file.read(2056)
        for fits, reader in READERS:
            if fits(path, head):
                return reader(path)
    raise InputError(f"{path} is empty, or no {KINDS}; save it with numpy.savez, or with save -v7")


def matching_files(path: Path) -> list[Path] | None:
    """The files that a pattern names, in natural order; `None` if the path is no pattern."""
    if path.exists() or not re.search(r"[*?]|\[.+\]", str(path)):
        return None
    files = sorted((name for name in glob.glob(str(path)) if Path(name).is_file()), key=natural_order)
    if not files:
        raise InputError(f"no file matches {path}; give a pattern such as channels/ap*.npy")
    return list(map(Path, files))


def open_stack(files: list[Path]) -> dict[str, StoredArray]:
    """The arrays that several files have, each with a first axis that runs over the files."""
    opened, arrays = [open_arrays(file) for file in files], {}
    for name in dict.fromkeys(name for held in opened for name in held):
        first = next(index for index, held in enumerate(opened) if name in held)
        model = opened[first][name]
        odd = [
            file
            for file, held in zip(files, opened, strict=True)
            if name not in held or held[name].shape != model.shape
        ]
        if odd:
            refusal = f"another shape, or nothing, in {odd[0].name} than {list(model.shape)} in {files[first].name}"
            arrays[name] = StoredArray((len(files), *model.shape), model.read, refusal)
        else:
            arrays[name] = stacked([held[name] for held in opened], (len(files),))
    return arrays


class Watch:
    """Files that must stay as they are now, while they are read a part at a time."""

    def __init__(self, files: list[Path]) -> None:
        self._stamps = {file: _stamp(file) for file in files}

    @contextmanager
    def unchanged(self) -> Iterator[None]:
        """Refuse what was read meanwhile, or how that failed, if any of them has been written since."""
        try:
            yield
        finally:
            for file in (file for file, stamp in self._stamps.items() if _stamp(file) != stamp):
                raise InputError(
                    f"{file} was changed or removed while it was in use; put it back to go on with this run, "
                    "or start anew on the new file with overwrite=true"
                )


def _stamp(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns


def natural_order(text: str) -> list[Any]:
    """A key that sorts `2` before `10`."""
    return [int(part) if part.isdecimal() else part for part in re.split(r"(\d+)", text)]


def digest(*paths: Path) -> str:
    """The SHA-256 of a file, or of several files' own."""
    digests = []
    for path in paths:
        with path.open("rb") as file:
            digests.append(hashlib.file_digest(file, "sha256").hexdigest())
    return digests[0] if len(digests) == 1 else hashlib.sha256("".join(digests).encode()).hexdigest()
