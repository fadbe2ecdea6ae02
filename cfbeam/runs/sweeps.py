"""What happens before and after the jobs of a sweep."""

import shutil
from contextlib import ExitStack, nullcontext
from functools import partial
from pathlib import Path
from typing import Any

import torch
from hydra.core.utils import JobReturn, JobStatus
from hydra.experimental.callback import Callback
from omegaconf import DictConfig

from cfbeam.compute.lock import Locked, locked
from cfbeam.errors import InputError
from cfbeam.methods.loading import named_functions
from cfbeam.records.files import EARLIER, SUMMARY
from cfbeam.records.options import ReportOptions, RunOptions
from cfbeam.records.sweeps import jobs_of
from cfbeam.runs.failures import exiting_on_failure
from cfbeam.runs.jobs import JobFailed, task_module
from cfbeam.runs.scheduler import check_gpu, is_scheduled, outliving_lost_jobs
from cfbeam.runs.settings.given import composed, typed_in
from cfbeam.runs.store.folder import DROPS, LOCK, record_failure
from cfbeam.runs.store.summary import shown
from cfbeam.runs.store.sweep import Sweep
from cfbeam.runs.tasks import Job
from cfbeam.runs.terminal import each_once, relaying_library_notes, repeat_remarks, tell
from cfbeam.settings import build, flatten


class SweepWatch(Callback):
    """Learns where a sweep's folder is and how to report on it, which Hydra tells only its callbacks.

    It also checks the jobs for a scheduler. Its `name` is the command's own, and the jobs read it in Hydra's settings.

    Attributes:
        held: What the sweep holds until the command ends.
    """

    sweep: Sweep | None = None
    report, scheduled, held = ReportOptions(), False, ExitStack()

    def __init__(self, name: str) -> None:
        self.name = name

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        hydra = config.hydra
        with exiting_on_failure():  # Hydra would only warn of an exception.
            SweepWatch.report = build(ReportOptions, dict(flatten({"report": config.get("report", {})})))
            SweepWatch.scheduled, jobs = is_scheduled(hydra.launcher), list(map(typed_in, jobs_of(hydra)))
            self.held.enter_context(each_once())
            if self.scheduled:
                check_jobs(hydra)
            if jobs and any(key.startswith("params.") for key in jobs[0]):
                check_params(hydra)
            sweep = Sweep.of(hydra)
            self._take(sweep)
            swept = [key for key in (jobs[0] if jobs else ()) if len({job[key] for job in jobs}) > 1]
            sweep.announce([{key: job[key] for key in swept} for job in jobs])
            SweepWatch.sweep = sweep
            if self.scheduled:
                self.held.enter_context(outliving_lost_jobs(partial(_lost, sweep, jobs)))
                tell("note", f"the jobs go to the scheduler; their results and logs will be in {shown(sweep.folder)}")

    def _take(self, sweep: Sweep) -> None:
        """Two sweeps that number their jobs in one folder would move each other's runs."""
        sweep.folder.mkdir(parents=True, exist_ok=True)
        try:
            self.held.enter_context(locked(sweep.folder / LOCK) if sweep.numbered else nullcontext())
        except Locked:
            raise InputError(
                f"another sweep is writing to {sweep.folder}; wait for it, or choose another hydra.sweep.dir"
            ) from None
        if not self.scheduled:  # A scheduler's jobs may outlive this command.
            self.held.callback(shutil.rmtree, sweep.scratch, ignore_errors=True)


def _lost(sweep: Sweep, jobs: list[dict[str, str]], number: int, cause: str) -> JobReturn:
    """Record a job that could not say itself that it has failed."""
    tell("error", f"job {number}: {cause}")
    overrides = [f"{key}={value}" for key, value in (jobs[number] if jobs else {}).items()]
    if sweep.numbered:
        folder = sweep.folder / str(number)
        if not sweep.has_begun(folder):
            sweep.begin(folder)
        if not (folder / SUMMARY).exists():
            record_failure(folder, {"overrides": overrides, "error": cause, "traceback": None})
    return JobReturn(overrides, status=JobStatus.FAILED, _return_value=JobFailed(f"job {number}: {cause}"))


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
                check(Job(settings | {"device": "cpu"}, Path(), given, Sweep.of(hydra)))
        except InputError as error:
            raise InputError(f"job {number}: {error} (no job was submitted)") from None


def finish_sweep(sweep: Sweep, sound: bool) -> bool:
    """Write and print a sweep's report. Returns whether it is `sound` and every job finished."""
    from cfbeam.runs.store.merging import orphans
    from cfbeam.runs.tasks.report import write_report

    if SweepWatch.scheduled:  # Its jobs print into their logs.
        repeat_remarks(sweep.scratch)
    sweep.tidy()
    for merged in orphans(sweep.folder):
        sweep.set_aside(merged)
    shutil.rmtree(sweep.scratch, ignore_errors=True)
    if kept := len(list(sweep.folder.glob(f"{EARLIER}/*"))):
        tell(
            "note",
            f"the runs of earlier sweeps that are no jobs of this one ({kept}) are in {shown(sweep.folder / EARLIER)}, "
            "and not in the report; a later sweep here takes back any that it needs",
        )
    finished = not write_report(sweep.folder, sweep.folder, SweepWatch.report).unfinished and sound
    if finished:
        shutil.rmtree(sweep.folder / DROPS, ignore_errors=True)
    return finished
