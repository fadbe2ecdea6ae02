"""Tensors in, tensors out: the kernels as the rest of the package calls them."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import torch
from torch import Tensor

from cfbeam.channels.codebooks import Codebook
from cfbeam.compute.tensors import large_zeros
from cfbeam.compute.threads import spread
from cfbeam.kernels.cooperative import Rows
from cfbeam.kernels.lanes import COMPLEX, LANES, REAL
from cfbeam.kernels.loading import load
from cfbeam.kernels.networks import Networks
from cfbeam.kernels.pointers import Pointer, Record, Zeros, check_guards
from cfbeam.kernels.reactions import Links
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


def solve_streams(channel: Tensor, white: Tensor, place: Tensor, near: Tensor) -> Tensor:
    """As the function of that name in `precoding/quick/p_mmse.py`."""
    count, slices, aps, users, chains = channel.shape
    out = Pointer(large_zeros(channel, count, slices, aps, chains, users))
    arrays = *map(Pointer, (channel.movedim(1, 3), white, place, near.long())), out
    sizes = aps * users * chains, (users + 1) * aps * chains, (users + 1) ** 2, chains
    room = *(Zeros(size, COMPLEX) for size in sizes), Zeros(users, torch.int64)
    entry("p_mmse")(*arrays, *room, (count, aps, slices, users, chains))
    check_guards(*arrays, *room)
    return out.tensor


class AtMultipliers(NamedTuple):
    """The cooperative precoder's problem at some multipliers, as in `precoding/cooperative/`.

    Attributes:
        channel: G [E, L, K, R].
        covariance: C [D, L, K, R, R], each for E/D consecutive rows.
        sends: [E, L, K], 1 where an AP sends a stream, and else 0.
        drift: β.
        price: c [E, K].
        multiplier: λ [E, L, K].
    """

    channel: Tensor
    covariance: Tensor
    sends: Tensor
    drift: float
    price: Tensor
    multiplier: Tensor


def signals(problem: AtMultipliers, slope: Tensor) -> tuple[Tensor, Tensor]:
    """As `link_by_link` in `precoding/cooperative/signals.py`, for the `slope` s [E, K]."""
    count, aps, users, chains = problem.channel.shape
    out, targets = (
        Pointer(problem.channel.new_zeros(count, *sides)) for sides in ((aps, chains, users), (users, users))
    )
    arguments = _rows(problem), Pointer(slope), out, targets, Zeros(users + chains, COMPLEX)
    entry("cooperative")(*arguments)
    check_guards(*arguments)
    return out.tensor, targets.tensor


def powers(channel: Tensor, covariance: Tensor, amplitude: Tensor, drift: float, weights: Tensor) -> Tensor:
    """As `WithCovariances.powers` in `precoding/cooperative/errors.py`, in one tensor [3, E, K]."""
    count, aps, users, chains = channel.shape
    out = Pointer(amplitude.new_empty(3, count, users))
    arrays = *(Pointer(one.resolve_conj()) for one in (channel, covariance, weights, amplitude)), out
    room = Zeros(2 * (users + chains) ** 2 + 3 * users, COMPLEX), Zeros(users, torch.int64)
    entry("powers")(*arrays, *room, (count, aps, users, chains, count // len(covariance)), float(drift))
    check_guards(*arrays, *room)
    return out.tensor


def reactions(problem: AtMultipliers, new: Tensor, links: tuple[Tensor, ...]) -> tuple[Tensor, ...]:
    """As the function of that name in `search/efficient/reactions.py`."""
    arguments = _rows(problem), _links(problem, new, links)
    entry("reactions")(*arguments)
    check_guards(*arguments)
    found = arguments[1].values
    return tuple(one.tensor for one in (found.without, found.heard, found.held, found.cross, found.spare))


def _rows(problem: AtMultipliers) -> Record:
    count, aps, users, chains = problem.channel.shape
    return Record(
        Rows(
            number=count,
            aps=aps,
            users=users,
            chains=chains,
            rows_of_each=count // len(problem.covariance),
            drift=Pointer(problem.price.new_full((1,), problem.drift)),
            channel=Pointer(problem.channel.resolve_conj()),
            covariance=Pointer(problem.covariance.resolve_conj()),
            sends=Pointer(problem.sends),
            multiplier=Pointer(problem.multiplier),
            price=Pointer(problem.price),
            prices=Zeros(users, REAL),
            gains=Zeros(aps * users * chains, COMPLEX),
            used=Zeros(aps, torch.int64),
            cost_of_all=Zeros(aps * chains**2, COMPLEX),
            order=Zeros(users, torch.int64),
            scale=Zeros(users, REAL),
            lower=Zeros(aps * chains**2, COMPLEX),
            columns=Zeros((users + 1) * aps * chains, COMPLEX),
            system=Zeros((users + 1) ** 2, COMPLEX),
        )
    )


def _links(problem: AtMultipliers, new: Tensor, links: tuple[Tensor, ...]) -> Record:
    (users, chains), more, shape = problem.channel.shape[2:], new.shape[-1], links[0].shape
    place, side = torch.full_like(problem.sends, -1, dtype=torch.long), 2 * chains + more + 2
    place[links] = torch.arange(shape.numel(), device="cpu").view(shape)
    return Record(
        Links(
            candidates=more,
            new=Pointer(new.resolve_conj()),
            place=Pointer(place),
            without=Pointer(problem.price.new_zeros(shape)),
            heard=Pointer(new.new_zeros(*shape, chains + more)),
            held=Pointer(new.new_zeros(*shape, chains, chains)),
            cross=Pointer(new.new_zeros(*shape, chains, more)),
            spare=Pointer(problem.price.new_zeros(*shape, more)),
            beams=Zeros((chains + more + 3) * users, COMPLEX),
            cost=Zeros(chains**2, COMPLEX),
            drifted=Zeros(side**2, COMPLEX),
            bordered=Zeros(side**2, COMPLEX),
        )
    )


@cache
def entry(name: str) -> Callable[..., None]:
    """One of the kernels by its name. An example shows numba its arguments' types."""
    numbers, indices, blocks = Zeros(1, torch.complex128), Zeros(1, torch.int64), Zeros(1, COMPLEX)
    if name in ("cooperative", "reactions"):
        one = torch.ones(1, 1, 1, dtype=torch.float64, device="cpu")
        problem = AtMultipliers(one[None] + 0j, one[None, None] + 0j, one, 0, one[0], one)
        if name == "reactions":
            return load(name, (_rows(problem), _links(problem, problem.channel, one.nonzero(as_tuple=True))))
        return load(name, (_rows(problem), Pointer(one), numbers, numbers, blocks))
    if name == "powers":
        reals = Zeros(1, torch.float64)
        return load(name, (numbers, numbers, numbers, reals, reals, blocks, indices, (0,) * 5, 0.0))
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
