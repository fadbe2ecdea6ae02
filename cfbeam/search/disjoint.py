"""The paper's benchmark: beams first, precoders last."""

import torch
from torch import Tensor

from cfbeam.compute.tensors import first_best, power
from cfbeam.search.catalog import search
from cfbeam.search.conflicts import Ownership
from cfbeam.search.problem import Problem


@search(by_user=True)
def disjoint_linear_dl(problem: Problem) -> Tensor:
    """Algorithm 5: each link in turn takes its strongest allowed beam. Returns beams [N, L, R]."""
    links = problem.links
    powers = power(links.in_order(links.gains, links.chains, -2)[..., :-1]).mean(-3)
    scores = powers * links.in_order(links.snr, links.chains).unsqueeze(-1)
    return take_in_turn(scores, links.slot, links.served, problem.bcc == "full")


def take_in_turn(scores: Tensor, users: Tensor, served: Tensor, enforce_bcc: bool) -> Tensor:
    """Beams [N, L, R]: each chain in turn takes its best allowed beam by `scores` [N, L, R, B].

    The chains belong to `users` [N, L, R], and are on for those who are `served` [N, L, K].
    """
    _, aps, _, size = scores.shape
    on = served.gather(-1, users)
    if not enforce_bcc:
        return first_best(scores).where(on, -1)
    ownership, beams = Ownership(served, size, enforce_bcc), torch.empty_like(on, dtype=torch.long)
    for ap in range(aps):
        for chain, user in enumerate(users[:, ap].split(1, 1)):
            beams[:, ap, chain] = first_best(scores[:, ap, chain], ownership.allowed(user)).where(on[:, ap, chain], -1)
            ownership.claim(user, beams[:, ap, chain])
    return beams
