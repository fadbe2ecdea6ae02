"""One of Hydra's jobs: check the settings, and hand them to the task."""

import contextlib
import sys
import traceback
from importlib import import_module
from pathlib import Path
from types import ModuleType

import torch
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig

from cfbeam.compute import memory
from cfbeam.errors import InputError
from cfbeam.methods.functions import look_in
from cfbeam.records.options import RunOptions
from cfbeam.runs.failures import describe, exiting_on_failure, is_users_own
from cfbeam.runs.machine import keep_freed_memory, parallel_jobs, share_of_threads
from cfbeam.runs.scheduler import check_gpu, fail_in_the_scheduler, is_scheduled
from cfbeam.runs.settings.given import own_folders, plain_settings
from cfbeam.runs.store.folder import record_failure
from cfbeam.runs.store.sweep import Sweep
from cfbeam.runs.tasks import Job
from cfbeam.runs.terminal import each_once, relaying_library_notes, tell, tolerate_any_output
from cfbeam.settings import build, flatten

MODULES = {
    "simulate": "cfbeam.runs.tasks.simulate",
    "train": "cfbeam.runs.tasks.train",
    "reproduce": "cfbeam.runs.reproduction.reproduce",
    "report": "cfbeam.runs.tasks.report",
}


class JobFailed(Exception):
    """A job of a sweep has failed, and has said why. Hydra lets the others go on, and raises this at the end."""


def task_module(task: str) -> ModuleType:
    """A task's module, which is imported only when needed."""
    return import_module(MODULES[task])


def run_job(config: DictConfig) -> None:
    """Run one job. In a sweep, a failure is recorded and the other jobs go on."""
    tolerate_any_output()  # A launcher's workers start here.
    hydra = HydraConfig.get()
    folder = Path(hydra.runtime.output_dir)
    if hydra.mode != RunMode.MULTIRUN:
        try:
            with exiting_on_failure():
                _run_task(config, folder, None)
        finally:
            with contextlib.suppress(OSError):
                folder.rmdir()  # Only if nothing was written.
        return
    sweep = Sweep.of(hydra)
    try:
        sweep.begin(folder)
        with each_once(sweep.scratch):
            _run_task(config, folder, sweep)
    except Exception as error:
        details = traceback.format_exc() if is_users_own(error) or not isinstance(error, InputError) else None
        if is_users_own(error):
            print(details, file=sys.stderr, end="")
        tell("error", f"job {hydra.job.num}: {describe(error)}")
        overrides = [override.removeprefix("++") for override in hydra.overrides.task]
        record_failure(folder, {"overrides": overrides, "error": describe(error), "traceback": details})
        if is_scheduled(hydra.launcher):
            fail_in_the_scheduler()
        raise JobFailed(f"job {hydra.job.num}: {describe(error)}") from None


@relaying_library_notes()
def _run_task(config: DictConfig, folder: Path, sweep: Sweep | None) -> None:
    hydra = HydraConfig.get()
    settings, given = plain_settings(config, hydra)
    threads = build(RunOptions, dict(flatten(settings))).threads
    look_in(own_folders(hydra))
    if hydra.mode == RunMode.MULTIRUN:
        from joblib import cpu_count

        check_gpu(hydra.launcher, settings["device"], torch.cuda.is_available())
        memory.jobs_on_device = parallel_jobs(hydra.launcher, cpu_count())
        threads = share_of_threads(hydra.launcher, cpu_count()) if threads is None else threads
    if threads is not None:
        torch.set_num_threads(threads)
    keep_freed_memory()
    task_module(settings["task"]).run(Job(settings, folder, given, sweep, hydra.job.num if sweep else 0))
