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
from cfbeam.kernels.lanes import COMPLEX, LANES
from cfbeam.kernels.loading import load
from cfbeam.kernels.pointers import Pointer, Zeros, check_guards
from cfbeam.kernels.workspace import lay_out
from cfbeam.precoding.zf import ZF
from cfbeam.search.problem import Problem


def linear_passes(problem: Problem, rotations: int, by_rate: bool) -> tuple[Tensor, Tensor]:
    """The beams [N, P, L, R] and merits [N, P] at the end of each pass, by start, then rotation, then pass."""
    assert problem.starts is not None
    links, iters = problem.links[:, None], int(problem.settings["algo.iters"])
    count, inits, aps, _ = problem.starts.shape
    beams = Pointer(problem.starts.new_zeros(count, inits * rotations * iters, aps, links.slots))
    merits = Pointer(links.snr.new_zeros(beams.tensor.shape[:2]))
    plan = Pointer(links.in_slots(problem.starts)), inits, rotations, iters, beams, merits
    _run("linear", problem, by_rate, count * inits * rotations, plan)
    return links.on_chains(beams.tensor), merits.tensor


def refined(problem: Problem, start: Tensor) -> Tensor:
    """The beams [N, L, R] at which `refine`'s passes from `start` [N, L, R] end."""
    beams = Pointer(problem.links.in_slots(start))
    _run("refine", problem, True, len(start), (beams, float(problem.settings["algo.tolerance"])))
    return problem.links.on_chains(beams.tensor)


def inverse(matrices: Tensor) -> Tensor:
    """H⁻¹ [E, K, K]; not finite where H is singular."""
    count, size, _ = matrices.shape
    out, rows = Pointer(matrices.new_empty(matrices.shape)), Zeros(2 * size * -(-size // LANES), COMPLEX)
    entry("inverse")(Pointer(matrices.resolve_conj()), out, rows, count, size)
    check_guards(out, rows)
    return out.tensor


def solve_streams(links: Links, channel: Tensor, white: Tensor, serves: Tensor, shares_an_ap: Tensor) -> Tensor:
    """As the function of that name in `precoding/p_mmse.py`."""
    count, aps, slices, users, chains = channel.shape
    places = links.order.argsort(-1).where(serves, -1)
    out = Pointer(channel.new_zeros(count, aps, slices, chains, links.streams))
    arrays = *map(Pointer, (channel.transpose(2, 3), white, places, shares_an_ap.long())), out
    sizes = aps * users * chains, (users + 1) * aps * chains, (users + 1) ** 2, chains
    room = *(Zeros(size, COMPLEX) for size in sizes), Zeros(users, torch.int64)
    entry("p_mmse")(*arrays, *room, (count, aps, slices, users, chains, links.streams))
    check_guards(*arrays, *room)
    return out.tensor


@cache
def entry(name: str) -> Callable[..., None]:
    """The kernel `linear`, `refine`, `inverse` or `p_mmse`. A network of one link shows numba its arguments' types."""
    if name == "p_mmse":
        numbers, indices, blocks = Zeros(1, torch.complex128), Zeros(1, torch.int64), Zeros(1, COMPLEX)
        return load(name, (numbers, numbers, indices, indices, numbers, *[blocks] * 4, indices, (0,) * 6))
    if name == "inverse":
        return load(name, (*[Zeros(1, torch.complex128)] * 2, Zeros(1, COMPLEX), 0, 0))
    h = torch.ones(1, 1, 1, 1, device="cpu")
    links = Links.of(Channels(h, h[0]), Codebook.of(None, 1, h.device))
    beams, merits = Zeros(1, torch.int64), Zeros(1, torch.float64)
    plan = {"linear": (beams, 1, 1, 1, beams, merits), "refine": (beams, 0.0)}[name]
    return load(name, (*lay_out(links, ZF, True, True, True), 0, 0, plan))


def _run(name: str, problem: Problem, by_rate: bool, trials: int, plan: tuple[Any, ...]) -> None:
    def run(part: slice) -> None:
        memory = lay_out(problem.links, problem.score, by_rate, problem.bcc == "full", name == "linear")
        entry(name)(*memory, part.start, part.stop, plan)
        check_guards(*memory, *plan)

    spread(run, trials, trials)
