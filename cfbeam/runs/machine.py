"""The device, the threads and the memory that a job may use."""

import ctypes
import platform
from collections.abc import Mapping
from typing import Any

import torch

from cfbeam.errors import InputError
from cfbeam.runs.terminal import tell


def choose_device(name: object) -> torch.device:
    """The device that the `device` setting means."""
    if name == "cpu" or (name == "auto" and not torch.cuda.device_count()):
        return torch.device("cpu")
    device = torch.device("cuda" if name == "auto" else str(name))
    if (device.index or 0) >= torch.cuda.device_count():
        raise InputError(
            f"device={name} is not there: torch sees {torch.cuda.device_count()} CUDA devices; "
            "use device=auto or device=cpu, or install a CUDA build of torch"
        )
    try:
        torch.ones(1, device=device).add(1).item()  # An old driver, or a card that torch has no kernels for, fails.
    except (RuntimeError, AssertionError) as error:
        cause = f"torch cannot use the GPU ({str(error).strip().partition(chr(10))[0][:120]})"
        remedy = "install a build of torch that fits the card and its driver"
        if name != "auto":
            raise InputError(f"device={name}, but {cause}; use device=cpu, or {remedy}") from None
        tell("note", f"{cause}, so this runs on the CPU; to use the GPU, {remedy}")
        return torch.device("cpu")
    return device


def parallel_jobs(launcher: Mapping[str, Any], cores: int) -> int:
    """How many jobs Hydra's `launcher` settings run at once on this machine's cores and GPU."""
    jobs = launcher["n_jobs"] or 1 if "Joblib" in launcher.get("_target_", "") else 1
    return jobs if jobs > 0 else max(1, cores + 1 + jobs)


def share_of_threads(launcher: Mapping[str, Any], cores: int) -> int | None:
    """The threads for one job under Hydra's `launcher` settings; `None` if the job is alone.

    >>> share_of_threads({"_target_": "JoblibLauncher", "n_jobs": 4}, cores=8)
    2
    """
    target = launcher.get("_target_", "")
    if "Joblib" in target:
        return max(1, cores // parallel_jobs(launcher, cores))
    return launcher.get("cpus_per_task") or 1 if "submitit" in target else None


def keep_freed_memory() -> None:
    """Let glibc reuse freed tensors. Its default returns them to the system, at a page fault for each 4 kB."""
    if platform.libc_ver()[0] == "glibc":
        trim_threshold, top_pad, mmap_threshold = -1, -2, -3
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(trim_threshold, 2**28)
        mallopt(top_pad, 2**26)  # The size of a thread's heaps, which are otherwise unmapped as soon as they are empty.
        mallopt(mmap_threshold, 2**25)
