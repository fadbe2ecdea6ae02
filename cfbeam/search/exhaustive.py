"""The optimum of problem (7) under a local precoder, over all allowed assignments."""

from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from cfbeam.channels.links import Links
from cfbeam.compute.tensors import first_best, rows_where
from cfbeam.rates import sum_rate
from cfbeam.search.catalog import Sizes, search
from cfbeam.search.combinations import (
    assignments,
    contribution_table,
    count_assignments,
    distinct_sets,
    over_candidates,
    table_numbers,
)
from cfbeam.search.problem import Problem


def _count(sizes: Sizes) -> int:
    return count_assignments([sizes.aps] * sizes.users, sizes.beams, sizes.enforce_bcc)


@search(candidates=_count, numbers=lambda sizes: table_numbers(sizes, _count(sizes)))
def exhaustive(problem: Problem) -> Tensor:
    """The best beams [N, L, K]; of those that tie, the lexicographically first."""
    links = problem.links
    if links.serves_all:
        return _optimum(problem, links, torch.ones(links.snr.shape[1:], dtype=torch.bool, device="cpu"))
    beams = torch.empty_like(links.served, dtype=torch.long)
    patterns, pattern_of = links.served.unique(dim=0, return_inverse=True)
    for index, served in enumerate(patterns.cpu()):
        rows = rows_where(pattern_of == index)
        beams[rows] = _optimum(problem, links[rows], served)
    return beams


def _optimum(problem: Problem, links: Links, served: Tensor) -> Tensor:
    """The best beams [N, L, K] for `links` [N, L] whose APs all serve the users in `served` [L, K]."""
    _, aps, users = links.snr.shape
    device = links.gains.device
    user_of_chain = tuple(chain % users if on else -1 for chain, on in enumerate(served.flatten().tolist()))
    beams, sets, set_of = _candidates(user_of_chain, aps, links.codebook.size, problem.bcc == "full")
    tables = [contribution_table(links[:, ap], sets[ap].to(device), problem.local_precoder) for ap in range(aps)]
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
    """Assignments [C, L, K] that differ in some AP's set; each AP's sets [S, K]; and the set [C, L] of each."""
    beams = torch.from_numpy(assignments(user_of_chain, size, enforce_bcc)).unflatten(1, (aps, -1))
    sets, columns = zip(*(distinct_sets(beams[:, ap]) for ap in range(aps)), strict=True)
    set_of = torch.stack(columns, 1)
    first = torch.from_numpy(np.sort(np.unique(set_of.numpy(), axis=0, return_index=True)[1]))
    return beams[first], list(sets), set_of[first]
