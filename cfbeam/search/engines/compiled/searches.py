"""Tensors in, tensors out: the compiled searches as the rest of the package calls them."""

from collections.abc import Callable
from functools import cache
from typing import Any

import torch
from torch import Tensor

from cfbeam.channels.batch import Channels
from cfbeam.channels.codebooks import Codebook
from cfbeam.channels.links import Links
from cfbeam.compute.threads import spread
from cfbeam.search.engines.compiled.loading import load
from cfbeam.search.engines.compiled.pointers import Pointer
from cfbeam.search.engines.compiled.workspace import lay_out
from cfbeam.search.problem import Problem


def linear_passes(problem: Problem, rotations: int, by_rate: bool) -> tuple[Tensor, Tensor]:
    """The beams [N, P, L, K] and merits [N, P] at the end of each pass, by start, then rotation, then pass."""
    assert problem.starts is not None
    count, inits, aps, users = problem.starts.shape
    passes = inits * rotations * problem.iters
    beams = problem.starts.new_empty(count, passes, aps, users)
    merits = torch.empty(count, passes, dtype=torch.float64, device="cpu")
    plan = Pointer(problem.starts), inits, rotations, int(problem.iters), Pointer(beams), Pointer(merits)
    _run("linear", problem, problem.local_precoder, by_rate, count * inits * rotations, plan)
    return beams, merits


def refined(problem: Problem, start: Tensor) -> Tensor:
    """The beams [N, L, K] at which `refine`'s sweeps from `start` [N, L, K] end."""
    beams = start.clone(memory_format=torch.contiguous_format)
    _run("refine", problem, problem.precoder, True, len(beams), (Pointer(beams), float(problem.tolerance)))
    return beams


@cache
def entry(name: str) -> Callable[..., None]:
    """The kernel `linear` or `refine`. A network of one link shows numba the types of its arguments."""
    h = torch.ones(1, 1, 1, 1, device="cpu")
    links = Links.of(Channels(h, h[0]), Codebook.of(None, 1, h.device))
    beams, merits = Pointer.zeros(1, torch.int64), Pointer.zeros(1, torch.float64)
    plan = {"linear": (beams, 1, 1, 1, beams, merits), "refine": (beams, 0.0)}[name]
    return load(name, (*lay_out(links, "zf", True, True), 0, 0, plan))


def _run(name: str, problem: Problem, score: str, by_rate: bool, trials: int, plan: tuple[Any, ...]) -> None:
    def run(part: slice) -> None:
        entry(name)(*lay_out(problem.links, score, by_rate, problem.bcc == "full"), part.start, part.stop, plan)

    spread(run, trials, trials)
