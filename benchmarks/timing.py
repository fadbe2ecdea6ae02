"""What the benchmarks share."""

import statistics
import time
from collections.abc import Callable

import torch

from cfbeam import Solution
from cfbeam.kernels import load_kernel
from cfbeam.kernels.loading import ENTRIES
from cfbeam.runs.machine import keep_freed_memory


def prepare(device: torch.device | str = "cpu") -> None:
    """Set the allocator up as the command does, load the kernels, and say what is measured on."""
    keep_freed_memory()
    for kernel in ENTRIES:
        load_kernel(kernel)
    where = f"{torch.get_num_threads()} threads" if str(device) == "cpu" else torch.cuda.get_device_name(device)
    print(f"torch {torch.__version__}, {where}")


def race(runners: list[Callable[[], Solution]], rounds: int = 3) -> list[tuple[float, Solution]]:
    """Each runner's median seconds a realization, and its solution. They take turns, so a slow spell hits all alike."""
    seconds: list[list[float]] = [[] for _ in runners]
    for _ in range(rounds):
        solutions = []
        for runner, times in zip(runners, seconds, strict=True):
            began = time.perf_counter()
            solutions.append(runner())
            solutions[-1].rates.cpu()  # A GPU is done only now.
            times.append((time.perf_counter() - began) / len(solutions[-1].rates))
    return list(zip(map(statistics.median, seconds), solutions, strict=True))
