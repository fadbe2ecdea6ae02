"""A sweep's folder. Its runs are known by their settings, so each job finds its own under whatever number it had.

A job begins by moving the run in its folder to `earlier/`. Once it knows its settings, it takes back the run that has
them, from there or from the folder of a job that has not begun. Whole folders are renamed, so a stop loses nothing.

Only folders that are numbered by job are ever moved. The jobs share their drops in `.drops` until all have finished.
"""

import hashlib
import json
import os
import shutil
import time
from collections.abc import Iterator
from contextlib import ExitStack, chdir, contextmanager, suppress
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import count
from pathlib import Path
from typing import Any, cast

from omegaconf import OmegaConf

from cfbeam.compute.lock import Locked, locked
from cfbeam.errors import InputError
from cfbeam.records.files import EARLIER, FAILED, SETTINGS, SUMMARY, read_json, write_text
from cfbeam.records.options import Settings, fingerprint
from cfbeam.records.sweeps import NUMBERED
from cfbeam.runs.store.folder import LOCK, PRODUCTS, clear_run, rename_run


@dataclass(frozen=True)
class Sweep:
    """What the jobs of a sweep share.

    Attributes:
        folder: Holds the jobs' folders and the report.
        scratch: A folder of this command's own, in which its jobs leave word for each other.
        numbered: Whether the jobs' folders are named by their numbers. Folders that the user names are never moved.
    """

    folder: Path
    scratch: Path
    numbered: bool

    @classmethod
    def of(cls, hydra: Any) -> "Sweep":
        """From Hydra's own settings."""
        folder, names = Path(hydra.runtime.cwd, hydra.sweep.dir), cast(Any, OmegaConf.to_container(hydra.sweep))
        return cls(folder, folder / f".{hydra.callbacks.sweep.name}", names["subdir"] == NUMBERED)

    def announce(self, jobs: list[dict[str, str]]) -> None:
        """Tell the jobs the values of the swept settings, for each of them."""
        self.scratch.mkdir(parents=True, exist_ok=True)
        write_text(self.scratch / "jobs.json", json.dumps(jobs))

    @cached_property
    def jobs(self) -> list[dict[str, str]]:
        """Those values; none if a sweeper chooses them as it goes."""
        path = self.scratch / "jobs.json"
        return json.loads(path.read_text(encoding="utf-8")) if path.exists() else []

    def begin(self, folder: Path) -> None:
        """Clear a job's folder, so that it shows no other run if the job is refused."""
        if self.numbered:
            with self._turn("folders"), chdir(self.folder):  # Under hydra.job.chdir, the job stands in its folder.
                (self.scratch / f"{folder.name}.begun").touch()
                self.set_aside(folder)
                folder.mkdir(exist_ok=True)

    def has_begun(self, folder: Path) -> bool:
        """Whether the job with that folder has."""
        return (self.scratch / f"{folder.name}.begun").exists()

    @contextmanager
    def holding(self, folder: Path, settings: Settings, overwrite: bool) -> Iterator[bool]:
        """Bring the run with these settings into a job's `folder`, if there is one. Gives whether to `overwrite` it.

        Jobs with the same settings take turns, so that one computes the run and the others copy it.
        """
        swept = tuple(self.jobs[0]) if self.jobs else ()
        own = fingerprint(settings, also=swept)
        word = self.scratch / f"{hashlib.sha256(own.encode()).hexdigest()[:16]}.done"
        with self._turn(word.stem):
            done = Path(os.fsdecode(word.read_bytes())) if word.exists() else folder
            twin = done if done != folder and (done / SUMMARY).exists() else None
            with self._turn("folders"), chdir(self.folder):
                found = [path for path in self._unclaimed() if _fingerprint_of(path, swept) == own and _is_free(path)]
                found.sort(key=lambda path: not (path / SUMMARY).exists())
                if _is_vacant(folder) and found and (twin is None or (found[0] / SUMMARY).exists()):
                    self._move(found.pop(0), folder)
                for stale in found if overwrite else []:  # Or a later sweep would bring them back.
                    clear_run(stale)
                    self.set_aside(stale)
            if twin is not None and overwrite and (folder / SETTINGS).exists() and _is_free(folder):
                clear_run(folder)
            if twin is not None and _is_vacant(folder):
                _copy_run(twin, folder)
                overwrite = False
            yield overwrite
            if (folder / SUMMARY).exists():
                rename_run(folder, settings)
                word.write_bytes(os.fsencode(folder))

    def count_done(self, number: int) -> int:
        """Note that a job has finished, and say how many have."""
        (self.scratch / f"{number}.finished").touch()
        return len(list(self.scratch.glob("*.finished")))

    def tidy(self) -> None:
        """After the last job: set aside the runs that no job has taken."""
        with self._turn("folders"):
            for folder in self._unclaimed():
                if folder.parent == self.folder:
                    self.set_aside(folder)
        with suppress(OSError):
            (self.folder / EARLIER).rmdir()

    def set_aside(self, folder: Path) -> None:
        """Move a folder's run to `earlier/`, unless it is still going. A folder without a run goes if it is empty."""
        if not _is_free(folder):
            return
        (folder / FAILED).unlink(missing_ok=True)
        if (folder / SETTINGS).exists():
            (self.folder / EARLIER).mkdir(exist_ok=True)
            folder.rename(next(path for n in count() if not (path := self.folder / EARLIER / str(n)).exists()))
        else:
            (folder / LOCK).unlink(missing_ok=True)
            with suppress(OSError):
                folder.rmdir()

    def _unclaimed(self) -> list[Path]:
        """The folders of earlier sweeps: those set aside, and those of the jobs that have not begun."""
        waiting = (path for path in self.folder.glob("*") if not self.has_begun(path))
        folders = [*self.folder.glob(f"{EARLIER}/*"), *waiting] if self.numbered else []
        return [path for path in folders if path.name.isdecimal() and path.is_dir()]

    @staticmethod
    def _move(run: Path, folder: Path) -> None:
        (folder / LOCK).unlink(missing_ok=True)
        for path in list(folder.glob("*")):  # Such as a log, if Hydra was asked for one.
            names = (run / (path.name + "~" * copies) for copies in count())
            path.rename(next(name for name in names if not name.exists()))
        folder.rmdir()
        run.rename(folder)

    @contextmanager
    def _turn(self, name: str) -> Iterator[None]:
        """Wait until no other job of this command holds the lock with that name."""
        self.scratch.mkdir(parents=True, exist_ok=True)
        with ExitStack() as stack:
            while True:
                with suppress(Locked):
                    stack.enter_context(locked(self.scratch / f"{name}.lock"))
                    break
                time.sleep(0.05)
            yield


def _is_free(folder: Path) -> bool:
    """Whether no run is writing to it."""
    try:
        with locked(folder / LOCK) if (folder / LOCK).exists() else ExitStack():
            return True
    except Locked:
        return False


def _is_vacant(folder: Path) -> bool:
    return _is_free(folder) and not any((folder / name).exists() for name in (SETTINGS, *PRODUCTS))


def _fingerprint_of(folder: Path, swept: tuple[str, ...]) -> str | None:
    """That of the run in a folder; `None` if there is none that can be read."""
    try:
        return _remembered(json.dumps(read_json(folder / SETTINGS)["settings"]), swept)
    except (OSError, InputError, KeyError):
        return None


@cache
def _remembered(settings: str, swept: tuple[str, ...]) -> str:
    return fingerprint(json.loads(settings), also=swept)


def _copy_run(source: Path, folder: Path) -> None:
    """Copy a finished run, its summary last. No file is ever changed in place, so hard links will do."""

    def link(path: str | Path, copy: str | Path) -> None:
        try:
            os.link(path, copy)
        except OSError:
            shutil.copy2(path, copy)

    for name in (SETTINGS, *reversed(PRODUCTS)):
        if (source / name).is_dir():
            shutil.copytree(source / name, folder / name, copy_function=link)
        elif (source / name).exists():
            link(source / name, folder / name)
