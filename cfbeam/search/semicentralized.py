"""The semicentralized search: one user at a time, all its APs together."""

import torch
from torch import Tensor

from cfbeam.compute.tensors import first_best, power
from cfbeam.precoding.local import contribution
from cfbeam.rates import shannon
from cfbeam.search.catalog import search
from cfbeam.search.combinations import assignments, over_candidates
from cfbeam.search.conflicts import Ownership
from cfbeam.search.passes import Trials, best_of_passes
from cfbeam.search.problem import Problem


@search(starts=True, candidates=lambda sizes: sizes.beams**sizes.aps)
def semicentralized(problem: Problem) -> Tensor:
    """Beams [N, L, K] by the semicentralized search, with starts and passes."""
    return best_of_passes(problem, semicentralized_pass)


def semicentralized_pass(trials: Trials) -> None:
    """For each user, try every allowed combination of L beams, scored by that user's rate."""
    ownership = trials.ownership()
    for user in range(trials.users):
        beams = _best_combination(trials, user, ownership)
        trials.beams[:, :, user] = beams
        for ap in range(trials.aps):
            ownership.claim(user, beams[:, ap])
    trials.contributions = contribution(trials.links(slice(None)), trials.beams, trials.problem.local_precoder)


def _best_combination(trials: Trials, user: int, ownership: Ownership) -> Tensor:
    """The user's best beams [E, L]. The APs' amplitudes add, so L·B precoders serve all B^L combinations."""
    size, device = trials.problem.links.codebook.size, trials.beams.device
    links = trials.links(slice(None))[:, :, None]
    candidates = trials.beams.unsqueeze(2).repeat(1, 1, size, 1)
    candidates[..., user] = torch.arange(size, device=device)
    heard = contribution(links, links.switch_off(candidates), trials.problem.local_precoder)[..., user, :]

    combinations = torch.from_numpy(assignments((user,) * trials.aps, size, False)).to(device)
    on = trials.served[:, None, :, user]

    def rates(piece: slice) -> Tensor:
        beams = combinations[piece]
        powers = power(torch.stack([heard[:, ap, beams[:, ap]] for ap in range(trials.aps)]).sum(0))
        signal = powers[..., user].clone()
        powers[..., user] = 0
        allowed = ownership.allows_for_one(user, torch.where(on, beams, -1))
        return shannon(signal / (1 + powers.sum(-1))).mean(-1).masked_fill(~allowed, -torch.inf)

    best = first_best(over_candidates(rates, len(combinations), heard[:, :, 0].numel()))
    return torch.where(on[:, 0], combinations[best], -1)
