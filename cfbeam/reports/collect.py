"""Finding the runs in a folder, whatever state they are in."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from hydra.errors import HydraException
from numpy.typing import NDArray
from yaml import YAMLError

from cfbeam.channels.files.arrays import reading
from cfbeam.channels.files.opening import natural_order
from cfbeam.errors import InputError
from cfbeam.records.files import EARLIER, FAILED, RESULTS, SETTINGS, SUMMARY, read_json
from cfbeam.records.metrics import METRICS
from cfbeam.records.options import Settings
from cfbeam.records.presets import read_yaml
from cfbeam.records.revisions import corrections_since
from cfbeam.records.summary import Summary, headline, measure, seconds_each, share_of_bound
from cfbeam.records.sweeps import NUMBERED, jobs_of


@dataclass(frozen=True)
class Run:
    """A finished run, named by its place in the folder that was searched."""

    name: str
    folder: Path
    summary: Summary

    @property
    def settings(self) -> Settings:
        """As the run recorded them."""
        return self.summary["settings"]

    @cached_property
    def measured(self) -> dict[str, NDArray[np.float64]]:
        """Each metric's values [N] that its results give."""
        with reading(self.folder / RESULTS):
            measured = measure(self.folder, self.settings)
            if len(measured["sum_rate"]) != self.summary["realizations"]:
                raise ValueError(f"it does not match {SUMMARY}")
        return measured

    def measured_in(self, count: int) -> dict[str, NDArray[np.float64]]:
        """The same for its first `count` realizations, whose percentile is not that of all."""
        return self.measured if count == self.summary["realizations"] else measure(self.folder, self.settings, count)

    @cached_property
    def figures(self) -> dict[str, dict[str, Any]]:
        """Their `mean` and `ci95`."""
        return {name: METRICS[name].figure(values) for name, values in self.measured.items()}

    @cached_property
    def corrections(self) -> str:
        """What cfbeam has corrected of its results since it ran, in words; empty if nothing."""
        return corrections_since(self.folder)

    @property
    def bandwidth_mhz(self) -> float:
        """What turns its rates into Mbit/s."""
        return self.settings["radio"]["bandwidth_hz"] / 1e6


@dataclass(frozen=True)
class Unfinished:
    """A job without results. Its `state` is `failed`, `unfinished` or `damaged`."""

    name: str
    state: str
    detail: str


def collect(root: Path) -> tuple[list[Run], list[Unfinished]]:
    """The runs in and below `root`."""
    folders = {path.parent for name in (SUMMARY, SETTINGS, FAILED) for path in root.rglob(name)}
    for sweep in root.rglob("multirun.yaml"):
        folders = {folder for folder in folders if not folder.is_relative_to(sweep.parent / EARLIER)}
        folders |= {sweep.parent / str(job) for job in range(_planned_jobs(sweep))}
    runs, unfinished = [], []
    for folder in sorted(folders, key=lambda folder: natural_order(str(folder))):
        name = folder.relative_to(root).as_posix() if folder != root else root.resolve().name
        try:
            if (folder / FAILED).exists():
                failure = read_json(folder / FAILED)
                unfinished.append(Unfinished(name, "failed", f"{' '.join(failure['overrides'])}: {failure['error']}"))
            elif (folder / SUMMARY).exists():
                runs.append(_checked(Run(name, folder, read_json(folder / SUMMARY))))
            else:
                unfinished += _unfinished(name, folder)
        except (InputError, OSError) as error:
            unfinished.append(Unfinished(name, "damaged", str(error)))
        except (KeyError, TypeError, ZeroDivisionError) as error:
            unfinished.append(Unfinished(name, "damaged", f"its JSON files lack a valid {error}"))
    return runs, unfinished


def _checked(run: Run) -> Run:
    """Read now what the report will need, so that a damaged run cannot stop it later."""
    _ = run.figures, run.corrections, headline(run.summary), share_of_bound(run.summary), seconds_each(run.summary)
    return run


def _unfinished(name: str, folder: Path) -> list[Unfinished]:
    if not (folder / SETTINGS).exists():
        return [] if (folder / "report.html").exists() else [Unfinished(name, "unfinished", "it has not started")]
    settings = read_json(folder / SETTINGS)["settings"]
    if settings["task"] == "reproduce":  # Its runs are in folders of their own.
        return []
    what = f"{settings['network']['name']} {settings.get('algo', settings['rf'])['name']} {settings['precoder']}"
    return [Unfinished(name, "unfinished", f"{what} was stopped or is still running; the same command resumes it")]


def _planned_jobs(path: Path) -> int:
    """How many numbered jobs a sweep set out to run; 0 if that cannot be told."""
    try:
        hydra = read_yaml(path)["hydra"]
        return len(jobs_of(hydra)) if hydra["sweep"]["subdir"] == NUMBERED else 0
    except (HydraException, YAMLError, OSError, ValueError, KeyError, TypeError):
        return 0
