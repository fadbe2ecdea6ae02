"""A run's arrays on disk: saved batch by batch, and joined without holding them in memory."""

import shutil
import zipfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from cfbeam.channels.batch import LINK_ARRAYS, POSITIONS
from cfbeam.errors import InputError
from cfbeam.runs.settings.schema import Settings
from cfbeam.runs.store.folder import BATCHES, FORMAT, MATLAB_RESULTS, RESULTS, atomic
from cfbeam.runs.tasks.batches import Batch

MATLAB_LIMIT = 2**30
"""Bytes of all arrays. A MATLAB v5 file is written from memory."""

NOT_BY_REALIZATION = ("format", "seconds")


class SavedBatches:
    """The finished batches in a run's folder, each an `.npz` named after its first realization.

    Attributes:
        end: The first realization that is still to do.
        seconds: Search time and total time, added over the batches.
    """

    def __init__(self, folder: Path, first: int) -> None:
        self.folder, self.end = folder / BATCHES, first
        self.files: list[Path] = []
        self.seconds = np.zeros(2)
        self.folder.mkdir(exist_ok=True)
        while (found := _inspect(self._next_file())) is not None:
            self._count(*found)

    def add(self, batch: Batch, settings: Settings, total_seconds: float) -> None:
        """Save the next batch."""
        solution, channels = batch.solution, batch.channels
        tensors = {name: getattr(solution, name) for name in ("beams", "rates", "upper_bound", "conflict", "muted")}
        tensors |= {name: getattr(channels, name) for name in POSITIONS}
        if settings["save_channels"]:
            tensors |= {name: getattr(channels, name) for name in ("h", *LINK_ARRAYS, "initial_beams")}
            if solution.h is not None:
                tensors |= {"h": solution.h, "h_estimate": solution.h_estimate}
        if settings["save_precoders"]:
            tensors["precoders"] = solution.precoders
        arrays = {name: np.ascontiguousarray(values.numpy()) for name, values in tensors.items() if values is not None}
        seconds = np.array([batch.seconds, total_seconds])
        with atomic(self._next_file()) as file:
            np.savez(file, **arrays, seconds=seconds, format=FORMAT)  # type: ignore[arg-type]
        self._count(len(channels), seconds)

    def _next_file(self) -> Path:
        return self.folder / f"{self.end:010d}.npz"

    def _count(self, realizations: int, seconds: NDArray[np.float64]) -> None:
        self.files.append(self._next_file())
        self.end += realizations
        self.seconds += seconds


def _inspect(path: Path) -> tuple[int, NDArray[np.float64]] | None:
    """A saved batch's size and seconds; `None` if it is missing or damaged, and so must be done again."""
    try:
        with np.load(path) as batch:
            if batch.zip.testzip() is not None:
                return None
            stored, found = int(batch["format"]), (len(batch["upper_bound"]), batch["seconds"])
    except (FileNotFoundError, zipfile.BadZipFile, ValueError, KeyError, EOFError):
        return None
    if stored != FORMAT:
        raise InputError(f"{path} has format {stored}, not {FORMAT}; upgrade cfbeam")
    return found


def join_results(parts: Sequence[Path], folder: Path) -> None:
    """Write `results.npz` from `.npz` files of consecutive realizations."""
    with zipfile.ZipFile(parts[0]) as archive:
        names = [name for name in archive.namelist() if name.removesuffix(".npy") not in NOT_BY_REALIZATION]
    count = 0
    for part in parts:
        with zipfile.ZipFile(part) as archive, archive.open(names[0]) as stream:
            count += _read_header(stream)["shape"][0]
    with atomic(folder / RESULTS) as file, zipfile.ZipFile(file, "w") as joined:
        for name in names:
            with joined.open(zipfile.ZipInfo(name), "w", force_zip64=True) as target:
                for part in parts:
                    with zipfile.ZipFile(part) as archive, archive.open(name) as stream:
                        header = _read_header(stream)
                        if part is parts[0]:
                            np.lib.format.write_array_header_1_0(
                                target, header | {"shape": (count, *header["shape"][1:])}
                            )
                        shutil.copyfileobj(stream, target, 2**22)


def _read_header(stream: IO[bytes]) -> dict[str, Any]:
    np.lib.format.read_magic(stream)
    shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
    return {"shape": shape, "fortran_order": False, "descr": dtype.str}


def check_matlab_size(settings: Settings, count: int) -> None:
    """Refuse `save_mat` for results that will not fit, before they are computed."""
    network = settings["network"]
    channels = 1 + bool(settings["phase_error_deg"] or settings["csi"]["name"] != "perfect")
    numbers = settings["save_channels"] * channels * network["antennas"] + settings["save_precoders"] * network["users"]
    each = 16 + 32 * settings["save_channels"] + 16 * settings["subcarriers"] * numbers
    size = count * network["aps"] * network["users"] * each
    if settings["save_mat"] and size > MATLAB_LIMIT:
        raise InputError(
            f"save_mat=true would write {size / 2**30:.1f} GiB, past the limit of {MATLAB_LIMIT / 2**30:g}; "
            "leave out save_channels and save_precoders, or split the run with shards"
        )


def write_matlab(folder: Path) -> None:
    """Write `results.mat` from `results.npz`."""
    import scipy.io

    notes: Mapping[str, Any] = {
        "format": FORMAT,
        "beam_numbering": "0-based: beam b is column b+1 of the codebook; -1 is a chain that is off",
    }
    with np.load(folder / RESULTS) as results, atomic(folder / MATLAB_RESULTS) as file:
        scipy.io.savemat(file, {**results, **notes}, oned_as="column")
