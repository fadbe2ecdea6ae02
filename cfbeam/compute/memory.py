"""How much is worked on at once."""

import math
import os
import re
from contextlib import suppress
from functools import cache
from pathlib import Path

import torch

from cfbeam.errors import InputError

HOST_BUDGET = 2**30
"""Bytes for one batch's tensors on the CPU."""

PIECE_BYTES = 2**26
"""Bytes for the tensors of the piece that one thread works on."""

DEVICE_SHARE = 0.5
"""Of a GPU's free memory. The rest is for the allocator's waste and the libraries' own workspaces."""

EIGH_AT_ONCE, EIGH_BYTES = 256, 2**21
"""The matrices of one `eigh` on a GPU, and the most workspace that cuSOLVER is reported to take for each."""

jobs_on_device = 1
"""How many jobs of a sweep share the GPU. The command sets it."""

CGROUPS = Path("/sys/fs/cgroup")

REFUSALS = re.compile(r"out of memory|can't allocate memory|_ALLOC_FAILED|cusolverDnCreate")
"""How torch and CUDA's libraries report a lack of memory. cuSOLVER calls it an internal error when it starts."""


def batch_budget(device: torch.device) -> int:
    """Bytes for one batch's tensors on that device. On a GPU, the workspace of `eigh` is set aside first."""
    if device.type != "cuda":
        return int(min(HOST_BUDGET, host_limit()[0] / 4))
    index = torch.cuda.current_device() if device.index is None and torch.cuda.is_available() else device.index or 0
    cached = torch.cuda.memory_reserved(index) - torch.cuda.memory_allocated(index)
    share = DEVICE_SHARE * (torch.cuda.mem_get_info(index)[0] + cached) / jobs_on_device
    return int(max(share - EIGH_AT_ONCE * EIGH_BYTES, share / 4))


def host_limit() -> tuple[float, str]:
    """The bytes that this process may use, and who says so: the machine, a container or Slurm."""
    limits = [(math.inf, "this machine has"), *((limit, "this container allows") for limit in _group_limits(CGROUPS))]
    if hasattr(os, "sysconf"):
        limits.append((os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), "this machine has"))
    for name, count in (("SLURM_MEM_PER_NODE", "1"), ("SLURM_MEM_PER_CPU", os.environ.get("SLURM_CPUS_ON_NODE", "1"))):
        if (megabytes := os.environ.get(name, "")).isdecimal() and count.isdecimal() and int(megabytes):
            limits.append((int(megabytes) * int(count) * 2**20, "this Slurm job was given"))
    return min(limits)


@cache
def _group_limits(root: Path) -> list[int]:
    """The memory limits of this process's control groups and of those above them, in either version."""
    groups, limits = [Path()], []
    with suppress(OSError):
        groups += [Path(line.split(":", 2)[2].lstrip("/")) for line in Path("/proc/self/cgroup").read_text().split()]
    for group in {above for own in groups for above in (own, *own.parents)}:
        for file in (root / group / "memory.max", root / "memory" / group / "memory.limit_in_bytes"):
            with suppress(OSError, ValueError):  # Without a limit, the file is absent or says "max".
                limits.append(int(file.read_text()))
    return limits


def is_out_of_memory(error: BaseException) -> bool:
    """Whether the host or a device refused memory."""
    refused = isinstance(error, RuntimeError) and REFUSALS.search(str(error))
    return isinstance(error, MemoryError | torch.cuda.OutOfMemoryError) or bool(refused)


def check_fits(needed: int, what: str, remedy: str) -> None:
    """Refuse work that needs more bytes than this process may use."""
    limit, whose = host_limit()
    if needed > limit:
        gibibytes = min(needed, 10**30) / 2**30
        raise InputError(f"{what} needs about {gibibytes:,.1f} GiB, and {whose} {limit / 2**30:,.1f}; {remedy}")
