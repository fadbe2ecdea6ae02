"""What a scheduler must be told, and what must not be asked of it.

The tests run sweeps through joblib and submitit's local executor. Refused, failed, cancelled, killed and requeued jobs
are also known to work on Slurm 22.05 with one node. A sweep that grows is untested there.
"""

import atexit
import logging
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from itertools import count
from typing import Any

import torch
from hydra.core.utils import JobReturn

from cfbeam.errors import InputError

QUEUE_CHECK_S = 30.0
"""How often Slurm's queue is asked about the job that is waited for."""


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
def outliving_lost_jobs(on_loss: Callable[[int, str], JobReturn]) -> Iterator[None]:
    """Let the launcher go on waiting for the other jobs if one ends without a result, as after `scancel`.

    `on_loss` gets that job's number and the cause in words, and gives what stands for its result. Hydra's
    launcher would give up at the first such job, and it has no hook but submitit's own method.
    """
    import submitit
    from submitit.core.utils import UncompletedJobError

    results, numbers = submitit.Job.results, count()

    def tolerant(job: Any) -> list[Any]:
        number = next(numbers)  # The launcher asks for each job once, in their order.
        on_slurm, state = isinstance(job, submitit.SlurmJob), "gone from the queue"
        if not (on_slurm and _vanishes(job)):
            try:
                return results(job)
            except UncompletedJobError:
                state = job.state
        log = f"see {job.paths.stderr}" if job.paths.stderr.exists() else "it never started"
        cause = (
            f"{'Slurm job' if on_slurm else 'process'} {job.job_id} ended without a result ({state}); {log}; "
            "the same command with this hydra.sweep.dir runs it again"
        )
        return [on_loss(number, cause)]

    submitit.Job.results = tolerant  # type: ignore[method-assign, assignment]
    try:
        yield
    finally:
        submitit.Job.results = results  # type: ignore[method-assign]


def _vanishes(job: Any) -> bool:
    """Wait for a Slurm job, and say whether it has left without a trace, for which submitit would wait for ever.

    Slurm keeps no account of a task of an array that is cancelled before its turn, so it seems to stay pending.
    """
    misses, asked = 0, time.monotonic()
    while not job.done():
        time.sleep(min(1, QUEUE_CHECK_S))
        if time.monotonic() - asked >= QUEUE_CHECK_S:
            # One miss may be a job that has just finished, and whose result is still on its way.
            misses, asked = 0 if _may_be_queued(job.job_id) else misses + 1, time.monotonic()
            if misses == 2 and not job.done():
                return True
    return False


def _may_be_queued(job_id: str) -> bool:
    command = ["squeue", "--noheader", "--array", "--format=%i", f"--jobs={job_id.partition('_')[0]}"]
    try:
        answer = subprocess.run(command, capture_output=True, text=True, timeout=60)
    except (OSError, subprocess.TimeoutExpired):
        return True
    return "Invalid job id" not in answer.stderr if answer.returncode else job_id in answer.stdout.split()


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
