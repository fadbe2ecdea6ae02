"""Tensors in, tensors out: the kernels as the rest of the package calls them."""

from collections.abc import Callable
from functools import cache
from typing import Any

import torch
from torch import Tensor

from cfbeam.channels.codebooks import Codebook
from cfbeam.compute.threads import spread
from cfbeam.kernels.lanes import COMPLEX, LANES
from cfbeam.kernels.loading import load
from cfbeam.kernels.networks import Networks
from cfbeam.kernels.pointers import Pointer, Zeros, check_guards
from cfbeam.kernels.workspace import lay_out


def linear_passes(networks: Networks, starts: Tensor, rotations: int, iters: int) -> tuple[Tensor, Tensor]:
    """The beams [N, P, L, slots] and merits [N, P] at the end of each pass from the `starts` [N, inits, L, slots].

    The P passes are ordered by start, then by rotation, and then by pass.
    """
    count, inits, aps, slots = starts.shape
    passes = inits * rotations * iters
    beams = Pointer(starts.new_zeros(count, passes, aps, slots))
    merits = Pointer(networks.snr.new_zeros(count, passes))
    plan = Pointer(starts), inits, rotations, iters, beams, merits
    _search("linear", networks, count * inits * rotations, plan)
    return beams.tensor, merits.tensor


def refined(networks: Networks, start: Tensor, tolerance: float) -> Tensor:
    """The beams [N, L, slots] at which `refine`'s passes from `start` [N, L, slots] end."""
    beams = Pointer(start)
    _search("refine", networks, len(start), (beams, tolerance))
    return beams.tensor


def inverse(matrices: Tensor) -> Tensor:
    """H⁻¹ [E, K, K]; not finite where H is singular."""
    count, size, _ = matrices.shape
    out, rows = Pointer(matrices.new_empty(matrices.shape)), Zeros(2 * size * -(-size // LANES), COMPLEX)
    entry("inverse")(Pointer(matrices.resolve_conj()), out, rows, count, size)
    check_guards(out, rows)
    return out.tensor


def solve_streams(channel: Tensor, white: Tensor, serves: Tensor, near: Tensor) -> Tensor:
    """As the function of that name in `precoding/quick/p_mmse.py`."""
    count, slices, aps, users, chains = channel.shape
    out = Pointer(channel.new_zeros(count, slices, aps, chains, users))
    arrays = *map(Pointer, (channel.movedim(1, 3), white, serves.long(), near.long())), out
    sizes = aps * users * chains, (users + 1) * aps * chains, (users + 1) ** 2, chains
    room = *(Zeros(size, COMPLEX) for size in sizes), Zeros(users, torch.int64)
    entry("p_mmse")(*arrays, *room, (count, aps, slices, users, chains))
    check_guards(*arrays, *room)
    return out.tensor


@cache
def entry(name: str) -> Callable[..., None]:
    """The kernel `linear`, `refine`, `inverse` or `p_mmse`. An example shows numba its arguments' types."""
    numbers, indices, blocks = Zeros(1, torch.complex128), Zeros(1, torch.int64), Zeros(1, COMPLEX)
    if name == "p_mmse":
        return load(name, (numbers, numbers, indices, indices, numbers, *[blocks] * 4, indices, (0,) * 5))
    if name == "inverse":
        return load(name, (numbers, numbers, blocks, 0, 0))
    plan = {"linear": (indices, 1, 1, 1, indices, Zeros(1, torch.float64)), "refine": (indices, 0.0)}[name]
    return load(name, (*lay_out(_one_link(), keep_states=True), 0, 0, plan))


def _search(name: str, networks: Networks, trials: int, plan: tuple[Any, ...]) -> None:
    def run(part: slice) -> None:
        memory = lay_out(networks, keep_states=name == "linear")
        entry(name)(*memory, part.start, part.stop, plan)
        check_guards(*memory, *plan)

    spread(run, trials, trials)


def _one_link() -> Networks:
    """The smallest network, as an example."""
    one = torch.ones(1, 1, 1, dtype=torch.float64, device="cpu")
    index = torch.zeros_like(one, dtype=torch.long)
    return Networks(
        gains=one.new_ones(1, 1, 1, 1, 2, dtype=torch.complex128),
        snr=one,
        codebook=Codebook.of(None, 1, "cpu"),
        slot=index,
        slots=1,
        served=one.bool(),
        order=index,
        streams=1,
        serves_all=True,
        priority=one.unsqueeze(0),
        ranks=one.long(),
        algebra="zf",
        in_basis=False,
        all_users=False,
        by_rate=True,
        enforce_bcc=True,
    )
