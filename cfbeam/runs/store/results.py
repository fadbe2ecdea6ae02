"""A run's arrays on disk: saved batch by batch, and joined without holding them in memory."""

import shutil
import zipfile
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from cfbeam.channels.batch import LINK_ARRAYS, POSITIONS, Channels
from cfbeam.channels.fading import written_out
from cfbeam.channels.files.facts import facts_of
from cfbeam.compute.files import atomic
from cfbeam.errors import InputError
from cfbeam.methods.sizes import sizes_of
from cfbeam.records.files import BATCHES, FORMAT, MATLAB_RESULTS, RESULTS
from cfbeam.records.options import Settings
from cfbeam.runs.settings.plan import Plan
from cfbeam.runs.store.folder import OUTDATED
from cfbeam.solution import Solution, with_all_slots

MATLAB_LIMIT = 2**30
"""Bytes of all arrays. A MATLAB v5 file is written from memory."""

NOT_BY_REALIZATION = ("format", "seconds", "edition")

EDITION = 1
"""Raise it when batches gain an array. A resumed run then adds that to the batches of an earlier release."""


def arrays_of(channels: Channels, solution: Solution, settings: Settings) -> dict[str, NDArray[Any]]:
    """What a run saves of a batch. The solution lacks what is not to be saved."""
    names = (*POSITIONS, *(("h", *LINK_ARRAYS, "initial_beams") if settings["save_channels"] else ()))
    if settings["save_channels"] and channels.blocks:
        channels, names = written_out(channels), (*names, "covariance")
    tensors = {name: values for name, values in channels.tensors().items() if name in names}
    tensors |= with_all_slots(solution).tensors()
    if tensors["serves"].all():
        del tensors["serves"]
    facts = {name: np.array(fact) for name, fact in facts_of(channels).items() if settings["save_channels"]}
    return {name: np.ascontiguousarray(values.numpy()) for name, values in tensors.items()} | facts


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

    def add(self, arrays: Mapping[str, NDArray[Any]], seconds: tuple[float, float]) -> None:
        """Save the next batch, with its search time and its total time."""
        _save(self._next_file(), {**arrays, "seconds": np.array(seconds)})
        self._count(len(arrays["rates"]), np.array(seconds))

    def set_aside(self) -> None:
        """Move all batches out of the way, for a new `SavedBatches` to start without them."""
        shutil.rmtree(self.folder.with_name(OUTDATED), ignore_errors=True)
        self.folder.rename(self.folder.with_name(OUTDATED))

    def complete(self, work_out: Callable[[int, NDArray[Any]], Mapping[str, NDArray[Any]]]) -> None:
        """Add what the batches of an earlier release lack, from a batch's first realization and its beams."""
        for path in self.files:
            with np.load(path) as batch:
                if batch.get("edition", 0) >= EDITION:
                    continue
                stored = dict(batch)
            _save(path, {**work_out(int(path.stem), stored["beams"]), **stored})

    def _next_file(self) -> Path:
        return self.folder / f"{self.end:010d}.npz"

    def _count(self, realizations: int, seconds: NDArray[np.float64]) -> None:
        self.files.append(self._next_file())
        self.end += realizations
        self.seconds += seconds


def _save(path: Path, arrays: Mapping[str, Any]) -> None:
    with atomic(path) as file:
        np.savez(file, **{**arrays, "format": FORMAT, "edition": EDITION})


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
    """Write `results.npz` from `.npz` files of consecutive realizations, with the arrays that all of them have.

    A single number holds for all realizations, and is taken from the first file that has it.
    """
    headers = []
    for part in parts:
        with zipfile.ZipFile(part) as archive:
            names = [name for name in archive.namelist() if name.removesuffix(".npy") not in NOT_BY_REALIZATION]
            headers.append({name: _read_header(archive.open(name)) for name in names})
    counts = [held["rates.npy"]["shape"][0] for held in headers]
    every = {name: header for held in headers for name, header in held.items()}
    left_out = {name for name in every if every[name]["shape"] and any(name not in held for held in headers)}
    # A part without `serves` is one in which every AP serves everyone, unless an earlier release wrote it.
    if "power_w.npy" not in left_out:
        left_out.discard("serves.npy")
    names = sorted(every.keys() - left_out)
    with atomic(folder / RESULTS) as file, zipfile.ZipFile(file, "w") as joined:
        for name in names:
            if not every[name]["shape"]:
                source = next(part for part, held in zip(parts, headers, strict=True) if name in held)
                with zipfile.ZipFile(source) as archive:
                    joined.writestr(zipfile.ZipInfo(name), archive.read(name))
                continue
            shape = every[name]["shape"][1:]
            with joined.open(zipfile.ZipInfo(name), "w", force_zip64=True) as target:
                np.lib.format.write_array_header_1_0(target, every[name] | {"shape": (sum(counts), *shape)})
                for part, held, count in zip(parts, headers, counts, strict=True):
                    if name not in held:
                        target.write(np.ones((count, *shape), bool).tobytes())
                        continue
                    with zipfile.ZipFile(part) as archive, archive.open(name) as stream:
                        _read_header(stream)
                        shutil.copyfileobj(stream, target, 2**22)


def _read_header(stream: IO[bytes]) -> dict[str, Any]:
    np.lib.format.read_magic(stream)
    shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
    return {"shape": shape, "fortran_order": False, "descr": dtype.str}


def check_matlab_size(plan: Plan, count: int) -> None:
    """Refuse `save_mat` for results that will not fit, before they are computed."""
    run, sizes = plan.run, sizes_of(plan.method, plan.source.network, plan.source.subcarriers)
    channels = sizes.antennas * (1 if plan.method.ideal else 2)
    numbers = run.save_channels * channels + run.save_precoders * max(sizes.users, sizes.chains)
    blocks = plan.source.blocks
    slices, matrices = blocks or sizes.subcarriers, 16 * sizes.antennas**2 * bool(blocks) * run.save_channels
    size = count * sizes.aps * sizes.users * (16 + 32 * run.save_channels + 16 * slices * numbers + matrices)
    if run.save_mat and size > MATLAB_LIMIT:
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
