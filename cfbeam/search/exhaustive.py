"""The optimum of problem (7) under a local precoder, over all allowed assignments."""

import math
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from cfbeam.channels.network import Sizes
from cfbeam.compute.tensors import first_best, rows_where
from cfbeam.rates.sinr import sum_rate
from cfbeam.search.catalog import search
from cfbeam.search.combinations import (
    assignments,
    contribution_table,
    count_assignments,
    distinct_sets,
    over_candidates,
    table_numbers,
)
from cfbeam.search.links import Links
from cfbeam.search.problem import Problem


def _count(sizes: Sizes) -> int:
    """Their number; or if that is astronomical, a lower bound, which is quick to find."""
    chains = sizes.aps * sizes.chains
    if not sizes.enforce_bcc:
        return sizes.beams ** min(chains, 1000)
    least = math.perm(sizes.beams, sizes.users) * (sizes.beams - sizes.users + 1) ** min(sizes.aps - 1, 1000)
    count = least if least > 10**30 else count_assignments([sizes.aps] * sizes.users, sizes.beams, True)
    return min(count, sizes.beams ** min(chains, 1000))


@search(
    reads=("algo.bcc", "algo.score", "algo.max_candidates"),
    candidates=_count,
    numbers=lambda sizes: table_numbers(sizes, _count(sizes)),
)
def exhaustive(problem: Problem) -> Tensor:
    """The best beams [N, L, R]; of those that tie, the lexicographically first."""
    links = problem.links
    if links.serves_all:
        return _optimum(problem, links, list(range(links.chains)) * links.on.shape[1])
    beams = torch.empty_like(links.on, dtype=torch.long)
    patterns, pattern_of = links.switch_off(links.slot).unique(dim=0, return_inverse=True)
    for index, users in enumerate(patterns.flatten(1).tolist()):
        rows = rows_where(pattern_of == index)
        beams[rows] = _optimum(problem, links[rows], users)
    return beams


def _optimum(problem: Problem, links: Links, users: list[int]) -> Tensor:
    """The best beams [N, L, R] for `links` [N, L] whose L·R chains all have these `users`, or -1 if they are off."""
    aps, device = links.on.shape[1], links.gains.device
    beams, sets, set_of = _candidates(tuple(users), aps, links.codebook.size, problem.bcc == "full")
    tables = [contribution_table(links[:, ap], sets[ap].to(device), problem.score) for ap in range(aps)]
    set_of = set_of.to(device)

    def rates(piece: slice) -> Tensor:
        received = tables[0].index_select(1, set_of[piece, 0])
        for ap in range(1, aps):
            received += tables[ap].index_select(1, set_of[piece, ap])
        return sum_rate(received)

    return beams.to(device)[first_best(over_candidates(rates, len(beams), tables[0][:, 0].numel()))]


@lru_cache(maxsize=4)
def _candidates(
    user_of_chain: tuple[int, ...], aps: int, size: int, enforce_bcc: bool
) -> tuple[Tensor, list[Tensor], Tensor]:
    """Assignments [C, L, R] that differ in some AP's set; each AP's sets [S, R]; and the set [C, L] of each."""
    beams = torch.from_numpy(assignments(user_of_chain, size, enforce_bcc)).unflatten(1, (aps, -1))
    sets, columns = zip(*(distinct_sets(beams[:, ap]) for ap in range(aps)), strict=True)
    set_of = torch.stack(columns, 1)
    first = torch.from_numpy(np.sort(np.unique(set_of.numpy(), axis=0, return_index=True)[1]))
    return beams[first], list(sets), set_of[first]
