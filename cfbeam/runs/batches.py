"""Working through a run's realizations a batch at a time."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, fields

import torch

from cfbeam.channels.batch import Channels
from cfbeam.runs.machine import is_out_of_memory
from cfbeam.runs.plan import Plan
from cfbeam.runs.terminal import tell
from cfbeam.solution import Solution


@dataclass(frozen=True)
class Batch:
    """Channels and their solution, on the host, and the seconds from the one to the other."""

    channels: Channels
    solution: Solution
    seconds: float


def solve_batches(plan: Plan, first: int, end: int) -> Iterator[Batch]:
    """Solve realizations `first` to `end - 1`. When memory runs out, the batch is halved."""
    size = plan.batch_size
    while first < end:
        size = min(size, end - first)
        try:
            batch = _solve(plan, plan.read(first, size))
        except (RuntimeError, MemoryError) as error:
            if not is_out_of_memory(error):
                raise
            if size == 1:
                raise MemoryError from error
            size //= 2
            tell("note", f"out of memory on {plan.device}; going on with batch_size={size}")
        else:
            yield batch
            first += size
            continue
        # Only here has the error let go of the batch's tensors.
        torch.cuda.empty_cache()


def _solve(plan: Plan, channels: Channels) -> Batch:
    began = time.perf_counter()
    solution = plan.method.apply(channels.to(plan.device))
    on_host = Solution(*(getattr(solution, field.name).cpu() for field in fields(solution)))
    return Batch(channels, on_host, time.perf_counter() - began)
