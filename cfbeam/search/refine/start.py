"""The beams that `refine` starts from."""

from torch import Tensor

from cfbeam.search.disjoint import disjoint_linear_dl
from cfbeam.search.problem import Problem
from cfbeam.search.refine.captured import beam_worth
from cfbeam.search.refine.partition import best_of_groups, merge_groups, trade_beams


def greedy_beams(problem: Problem) -> Tensor:
    """The start [N, L, R]: the beams that are worth most, free of conflicts unless BCC is off."""
    links = problem.links
    if problem.rf.dedicated and not links.serves_all:
        return disjoint_linear_dl(problem)
    worth, users = beam_worth(links), links.chains
    if problem.bcc == "none":
        return links.switch_off(worth.argsort(dim=-1, descending=True, stable=True)[..., : links.chains])
    return best_of_groups(worth, trade_beams(worth, merge_groups(worth, users), users), users)
