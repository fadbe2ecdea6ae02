"""The beams that `refine` starts from."""

import torch
from torch import Tensor

from cfbeam.search.disjoint import disjoint_linear_dl
from cfbeam.search.problem import Problem
from cfbeam.search.refine.captured import beam_worth
from cfbeam.search.refine.partition import best_of_groups, merge_groups, trade_beams


def greedy_beams(problem: Problem) -> Tensor:
    """The start [N, L, K]: the beams that are worth most, free of conflicts unless BCC is off."""
    links, users = problem.links, problem.channels.network.users
    if not links.serves_all:
        return disjoint_linear_dl(problem)
    worth = beam_worth(links)
    if problem.bcc == "none":
        best = worth.argsort(dim=-1, descending=True, stable=True)[..., : problem.chains]
        return torch.nn.functional.pad(best, (0, users - problem.chains), value=-1)
    return best_of_groups(worth, trade_beams(worth, merge_groups(worth, users), users), users)
