"""How much is worked on at once."""

import os
from collections.abc import Callable

import torch

from cfbeam.compute.threads import Result, spread
from cfbeam.errors import InputError

HOST_BUDGET = 2**30
"""Bytes for one batch's tensors on the CPU."""

PIECE_BYTES = 2**25
"""Bytes for the tensors of the piece that one thread works on."""

DEVICE_SHARE = 0.5
"""Of a GPU's free memory. The rest is for the allocator's waste and the libraries' own workspaces."""


def batch_budget(device: torch.device) -> int:
    """Bytes for one batch's tensors on that device."""
    if device.type != "cuda":
        return HOST_BUDGET
    cached = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
    return int(DEVICE_SHARE * (torch.cuda.mem_get_info(device)[0] + cached))


def in_pieces(work: Callable[[slice], Result], count: int, bytes_each: int, threaded: bool) -> list[Result]:
    """`work` on `count` realizations: if `threaded`, on the CPU's threads and a few at a time; else on all at once."""
    return spread(work, count, PIECE_BYTES // bytes_each) if threaded else [work(slice(None))]


def check_fits(needed: int, what: str, remedy: str) -> None:
    """Refuse work that needs more bytes than this machine has."""
    if hasattr(os, "sysconf") and needed > os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"):
        raise InputError(f"{what} needs about {needed / 2**30:,.0f} GiB, more than this machine has; {remedy}")
