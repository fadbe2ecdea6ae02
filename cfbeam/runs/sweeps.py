"""What happens before and after the jobs of a sweep."""

import shutil
from pathlib import Path
from typing import Any

import torch
from hydra.experimental.callback import Callback
from omegaconf import DictConfig

from cfbeam.errors import InputError
from cfbeam.methods.loading import named_functions
from cfbeam.runs.failures import exiting_on_failure
from cfbeam.runs.jobs import task_module
from cfbeam.runs.scheduler import check_gpu, is_scheduled
from cfbeam.runs.settings.arguments import jobs_of
from cfbeam.runs.settings.given import composed, typed_in
from cfbeam.runs.settings.options import ReportOptions, RunOptions
from cfbeam.runs.store.folder import DROPS
from cfbeam.runs.tasks import Job
from cfbeam.runs.terminal import relaying_library_notes
from cfbeam.settings import build, flatten


class SweepWatch(Callback):
    """Learns where a sweep's folder is and how to report on it, which Hydra tells only its callbacks.

    It also checks the jobs for a scheduler.
    """

    folder: Path | None = None
    report = ReportOptions()

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        SweepWatch.folder = Path(config.hydra.sweep.dir)
        with exiting_on_failure():  # Hydra would only warn of an exception.
            SweepWatch.report = build(ReportOptions, dict(flatten({"report": config.get("report", {})})))
            if is_scheduled(config.hydra.launcher):
                check_jobs(config.hydra)
            if any(
                key.startswith("params.")
                for key in [*typed_in(config.hydra.overrides.task), *(config.hydra.sweeper.get("params") or ())]
            ):
                check_params(config.hydra)


def check_params(hydra: DictConfig) -> None:
    """Refuse `params` if no job has a function of the user's. A job that has one checks their names itself."""
    jobs = jobs_of(hydra)
    if jobs and not any(named_functions(dict(flatten(composed(job)[0]))) for job in jobs):
        key = min(key for key in typed_in(jobs[0]) if key.startswith("params."))
        raise InputError(f"no function of this sweep takes {key}; name it as a parameter of your own function")


@relaying_library_notes()
def check_jobs(hydra: DictConfig) -> None:
    """Refuse a sweep with a job that would fail on its settings, before any waits in a queue."""
    for number, job in enumerate(jobs_of(hydra)):
        try:
            settings, given = composed(job)
            # This host may have no GPU, so only torch's build and the device's name can be checked here.
            check_gpu(hydra.launcher, settings["device"], bool(torch.version.cuda))
            build(RunOptions, dict(flatten(settings)))
            if check := getattr(task_module(settings["task"]), "check", None):
                check(Job(settings | {"device": "cpu"}, Path(), given, Path(hydra.sweep.dir) / DROPS))
        except InputError as error:
            raise InputError(f"job {number}: {error} (no job was submitted)") from None


def finish_sweep(folder: Path, sound: bool) -> bool:
    """Write and print a sweep's report. Returns whether it is `sound` and every job finished."""
    from cfbeam.runs.reports.report import write_report

    finished = not write_report(folder, folder, SweepWatch.report).unfinished and sound
    if finished:
        shutil.rmtree(folder / DROPS, ignore_errors=True)
    return finished
