"""The paper's benchmark: beams first, precoders last."""

import torch
from torch import Tensor

from cfbeam.compute.tensors import first_best, power
from cfbeam.search.catalog import search
from cfbeam.search.conflicts import Ownership
from cfbeam.search.problem import Problem


@search()
def disjoint_linear_dl(problem: Problem) -> Tensor:
    """Algorithm 5: each link in turn takes its strongest allowed beam. Returns beams [N, L, K]."""
    links = problem.links
    strength = power(links.gains[..., :-1]).mean(-3) * links.snr.unsqueeze(-1)
    return take_in_turn(strength, links.served, problem.bcc == "full")


def take_in_turn(scores: Tensor, served: Tensor, enforce_bcc: bool) -> Tensor:
    """Beams [N, L, K]: each `served` [N, L, K] link in turn takes its best allowed beam by `scores` [N, L, K, B]."""
    _, aps, users, size = scores.shape
    ownership = Ownership(served, size, enforce_bcc)
    beams = torch.empty_like(served, dtype=torch.long)
    for ap in range(aps):
        for user in range(users):
            best = first_best(scores[:, ap, user], ownership.allowed(user))
            beams[:, ap, user] = torch.where(served[:, ap, user], best, -1)
            ownership.claim(user, beams[:, ap, user])
    return beams
