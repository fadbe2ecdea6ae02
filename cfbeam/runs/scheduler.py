"""What a scheduler must be told, and what must not be asked of it."""

import atexit
import logging
import os
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from itertools import count
from typing import Any

import torch
from hydra.core.utils import JobReturn, JobStatus

from cfbeam.errors import InputError


def is_scheduled(launcher: Mapping[str, Any]) -> bool:
    """Whether Hydra's `launcher` settings give each job a process of its own, through submitit."""
    return "submitit" in launcher.get("_target_", "")


def check_gpu(launcher: Mapping[str, Any], device: object, has_cuda: bool) -> None:
    """Refuse a job that would hold a GPU and leave it idle, unless the user has asked for the CPU."""
    asks = "gpu" in str(launcher.get("gres")) or any(launcher.get(key) for key in ("gpus_per_node", "gpus_per_task"))
    if asks and not has_cuda and device != "cpu":
        cause = "sees no CUDA device" if torch.version.cuda else "is built for the CPU only"
        raise InputError(
            f"the launcher asks for a GPU, but torch {torch.__version__} {cause}; install a CUDA build of torch that "
            "fits the cluster's driver, or ask for no GPU with hydra/launcher=submitit_slurm"
        )


@contextmanager
def outliving_lost_jobs(on_loss: Callable[[int, str], Exception]) -> Iterator[None]:
    """Let the launcher go on waiting for the other jobs if one ends without a result, as after `scancel`.

    `on_loss` gets that job's number and the cause in words, and gives the error that stands for its result. Hydra's
    launcher would give up at the first such job, and it has no hook but submitit's own method.
    """
    import submitit
    from submitit.core.utils import UncompletedJobError

    results, numbers = submitit.Job.results, count()

    def tolerant(job: Any) -> list[Any]:
        number = next(numbers)  # The launcher asks for each job once, in their order.
        try:
            return results(job)
        except UncompletedJobError:
            kind = "Slurm job" if isinstance(job, submitit.SlurmJob) else "process"
            log = f"see {job.paths.stderr}" if job.paths.stderr.exists() else "it never started"
            remedy = "the same command with this hydra.sweep.dir runs it again"
            cause = f"{kind} {job.job_id} ended without a result ({job.state}); {log}; {remedy}"
            return [JobReturn(status=JobStatus.FAILED, _return_value=on_loss(number, cause))]

    submitit.Job.results = tolerant  # type: ignore[method-assign, assignment]
    try:
        yield
    finally:
        submitit.Job.results = results  # type: ignore[method-assign]


def fail_in_the_scheduler() -> None:
    """End this process with exit code 1, but only after submitit has stored the job's outcome.

    Hydra hands submitit a failed job as a result like any other. An exception in its place would make the launcher
    give up on the jobs that are still running.
    """

    def correct(record: logging.LogRecord) -> bool:
        if "success" in record.getMessage():
            record.msg, record.args = "Job failed: see the error in its log", ()
        return True

    def leave() -> None:
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(1)

    logging.getLogger("submitit").addFilter(correct)
    atexit.register(leave)
