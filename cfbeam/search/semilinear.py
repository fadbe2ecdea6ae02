"""The semilinear search: one AP at a time, all its users together."""

from functools import lru_cache

import torch
from torch import Tensor

from cfbeam.channels.network import Sizes
from cfbeam.compute.tensors import first_best, repeats
from cfbeam.rates.sinr import sum_rate
from cfbeam.search.catalog import STARTS, search
from cfbeam.search.combinations import (
    assignments,
    contribution_table,
    count_assignments,
    distinct_sets,
    over_candidates,
    table_numbers,
)
from cfbeam.search.conflicts import Ownership
from cfbeam.search.links import Links, contribution
from cfbeam.search.passes import Trials, best_of_passes
from cfbeam.search.problem import Problem


def _count(sizes: Sizes) -> int:
    # With chains off, every combination is listed before BCC applies.
    return count_assignments([1] * sizes.chains, sizes.beams, sizes.enforce_bcc and sizes.serves_all)


def _numbers(sizes: Sizes) -> int:
    return table_numbers(sizes, _count(sizes))


@search(reads=(*STARTS, "algo.max_candidates"), candidates=_count, numbers=_numbers, piecewise=True)
def semilinear_ii_rate(problem: Problem) -> Tensor:
    """Beams [N, L, R] by the semilinear search on the sum-rate, with starts and passes."""
    return best_of_passes(problem, _SemilinearPass(problem))


@search(reads=(*STARTS, "algo.max_candidates"), rotates=True, candidates=_count, numbers=_numbers, piecewise=True)
def semilinear_iis_rate(problem: Problem) -> Tensor:
    """Beams [N, L, R] by the semilinear search on the sum-rate, with each AP going first in turn."""
    return best_of_passes(problem, _SemilinearPass(problem), rotate=True)


@lru_cache(maxsize=4)
def _sets(chains: int, beams: int, distinct: bool) -> tuple[Tensor, Tensor]:
    return distinct_sets(torch.from_numpy(assignments(tuple(range(chains)), beams, distinct)))


class _SemilinearPass:
    """Algorithm 2 at every AP.

    A precoder is designed once for each set of beams, and serves every order of that set, start and pass. With
    chains off the order matters, so there, and on the direct engine, every combination gets its own.
    """

    def __init__(self, problem: Problem) -> None:
        links, device = problem.links, problem.links.gains.device
        _, aps, chains = links.on.shape
        distinct = problem.bcc == "full" and links.serves_all
        combinations = torch.from_numpy(assignments(tuple(range(chains)), links.codebook.size, distinct))
        self.combinations = combinations.to(device)
        self.table = None
        if problem.engine != "direct" and links.serves_all:
            sets, self.set_of = (values.to(device) for values in _sets(chains, links.codebook.size, distinct))
            tables = [contribution_table(links[:, ap], sets, problem.score) for ap in range(aps)]
            self.table = torch.stack(tables, 1)

    def __call__(self, trials: Trials) -> None:
        ownership = trials.ownership()
        for ap in range(trials.aps):
            links = trials.links(ap)
            best = first_best(self._scores(trials, ap), self._allowed(links, ownership))
            beams = links.switch_off(self.combinations[best])
            for chain, user in enumerate(links.slot.split(1, 1)):
                ownership.claim(user, beams[:, chain])
            trials.assign(ap, beams, contribution(links, beams, trials.problem.score))

    def _scores(self, trials: Trials, ap: int) -> Tensor:
        """The sum-rate [E, C] with each combination at that AP."""
        links, others = trials.links(ap)[:, None], trials.others(ap).unsqueeze(1)
        table, precoder = self.table, trials.problem.score

        def solved(piece: slice) -> Tensor:
            beams = links.switch_off(self.combinations[piece].expand(len(others), -1, -1))
            return sum_rate(others + contribution(links, beams, precoder))

        if table is None:
            return over_candidates(solved, len(self.combinations), others.numel())
        where = trials.place(ap)
        scores = over_candidates(
            lambda piece: sum_rate(others + table[:, :, piece][where]), table.shape[2], others.numel()
        )
        return scores[:, self.set_of]

    def _allowed(self, links: Links, ownership: Ownership) -> Tensor | None:
        """The combinations [E, C] that BCC allows at the APs with `links` [E]; `None` if all."""
        if not ownership.enforce:
            return None
        allowed = ownership.allows_for_all(self.combinations, links.slot, links.on)
        if links.serves_all:
            return allowed

        def distinct(piece: slice) -> Tensor:
            on = links.on.unsqueeze(1)
            return ~(repeats(torch.where(on, self.combinations[piece], -1)) & on).any(-1)

        return allowed & over_candidates(distinct, len(self.combinations), links.on.numel())
