"""What the benchmarks share."""

import statistics
import time
from collections.abc import Callable

import torch

from cfbeam import Solution
from cfbeam.runs.machine import keep_freed_memory


def prepare() -> None:
    """Set the allocator up as the command does, and say what is measured on."""
    keep_freed_memory()
    print(f"torch {torch.__version__}, {torch.get_num_threads()} threads")


def race(runners: list[Callable[[], Solution]], rounds: int = 3) -> list[tuple[float, Solution]]:
    """Each runner's median seconds a realization, and its solution. They take turns, so drift hits all alike."""
    seconds: list[list[float]] = [[] for _ in runners]
    for _ in range(rounds):
        solutions = []
        for runner, times in zip(runners, seconds, strict=True):
            began = time.perf_counter()
            solutions.append(runner())
            times.append((time.perf_counter() - began) / len(solutions[-1].rates))
    return list(zip(map(statistics.median, seconds), solutions, strict=True))
