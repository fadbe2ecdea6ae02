"""Working through a run's realizations a batch at a time."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor
from tqdm import tqdm

from cfbeam.channels.batch import Channels
from cfbeam.runs.machine import is_out_of_memory
from cfbeam.runs.settings.plan import Plan
from cfbeam.runs.terminal import tell
from cfbeam.solution import Solution


@dataclass(frozen=True)
class Batch:
    """Channels and their solution, on the host, and the seconds from the one to the other."""

    channels: Channels
    solution: Solution
    seconds: float


def solve_batches(plan: Plan, first: int, end: int, bar: "tqdm[Any]") -> Iterator[Batch]:
    """Solve realizations `first` to `end - 1`, counting them on the `bar`. A lack of memory halves the batch."""
    plan.method.prepare(plan.device)
    size, offset = plan.batch_size, bar.n - first

    def show(share: float) -> None:
        bar.update(offset + first + int(share * size) - bar.n)

    while first < end:
        size = min(size, end - first)
        try:
            batch = _solve(plan, plan.source.read(first, size), show)
        except (RuntimeError, MemoryError) as error:
            if not is_out_of_memory(error):
                raise
            if size == 1:
                raise MemoryError from error
            size //= 2
            tell("note", f"out of memory on {plan.device}; going on with batch_size={size}")
        else:
            show(1)
            yield batch
            first += size
            del batch
            continue
        # Only here has the error let go of the batch's tensors.
        torch.cuda.empty_cache()


def _solve(plan: Plan, channels: Channels, progress: Callable[[float], object]) -> Batch:
    began = time.perf_counter()
    solution = plan.method.apply(channels.to(plan.device), progress)
    return Batch(channels, solution._map(Tensor.cpu), time.perf_counter() - began)
