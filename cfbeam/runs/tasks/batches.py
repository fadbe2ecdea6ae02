"""Working through a run's realizations a batch at a time."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor
from tqdm import tqdm

from cfbeam.channels.batch import Channels
from cfbeam.doubts import doubts_about
from cfbeam.errors import warn
from cfbeam.execution import prepare, run_batch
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
    prepare(plan.method, plan.source.network, plan.device)
    size, offset, start = plan.batch_size, bar.n - first, first

    def show(share: float) -> None:
        bar.update(offset + first + int(share * size) - bar.n)

    while first < end:
        size = min(size, end - first)
        try:
            channels = plan.source.read(first, size)
            if first == start and plan.source.file is None:  # A file has been looked at already.
                for doubt in doubts_about(plan.method, channels):
                    warn(doubt)
            batch = solve_batch(plan, channels, show)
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
            del batch, channels
            continue
        # Only here has the error let go of the batch's tensors.
        torch.cuda.empty_cache()


def solve_batch(plan: Plan, channels: Channels, progress: Callable[[float], object] = lambda share: None) -> Batch:
    """One batch, without the large arrays that the run does not save."""
    unwanted = [
        *([] if plan.run.save_precoders else ["precoders"]),
        *([] if plan.run.save_channels else ["h", "h_estimate"]),
    ]
    began = time.perf_counter()
    solution = run_batch(plan.method, channels.to(plan.device), progress, unwanted)
    return Batch(channels, solution.map_tensors(Tensor.cpu), time.perf_counter() - began)
