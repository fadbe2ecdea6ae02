"""The semicentralized search: one user at a time, all its APs together."""

import torch
from torch import Tensor

from cfbeam.compute.tensors import first_best, power
from cfbeam.rates.sinr import shannon
from cfbeam.search.catalog import STARTS, search
from cfbeam.search.combinations import assignments, over_candidates
from cfbeam.search.conflicts import Ownership
from cfbeam.search.links import Links, contribution
from cfbeam.search.passes import Trials, best_of_passes
from cfbeam.search.problem import Problem


@search(
    reads=(*STARTS, "algo.max_candidates"), by_user=True, candidates=lambda sizes: sizes.beams ** min(sizes.aps, 1000)
)
def semicentralized(problem: Problem) -> Tensor:
    """Beams [N, L, R] by the semicentralized search, with starts and passes."""
    return best_of_passes(problem, semicentralized_pass)


def semicentralized_pass(trials: Trials) -> None:
    """For each user, try every allowed combination of L beams, scored by that user's rate."""
    ownership, links = trials.ownership(), trials.links(slice(None))
    for user in range(links.snr.shape[-1]):
        its_chain = (links.slot == user) & links.on
        beams = _best_combination(trials, links, user, its_chain, ownership)
        trials.beams = torch.where(its_chain, beams.unsqueeze(-1), trials.beams)
        for ap in range(trials.aps):
            ownership.claim(torch.full_like(beams[:, :1], user), beams[:, ap])
    trials.contributions = contribution(links, trials.beams, trials.problem.score)


def _best_combination(trials: Trials, links: Links, user: int, its_chain: Tensor, ownership: Ownership) -> Tensor:
    """The best beams [E, L] for `its_chain` [E, L, R]. Amplitudes add, so L·B precoders serve all B^L combinations."""
    size, device = links.codebook.size, trials.beams.device
    every_beam = torch.arange(size, device=device).unsqueeze(-1)
    candidates = torch.where(its_chain.unsqueeze(2), every_beam, trials.beams.unsqueeze(2))
    heard = contribution(links[:, :, None], candidates, trials.problem.score)[..., user, :]

    combinations = torch.from_numpy(assignments((user,) * trials.aps, size, False)).to(device)
    on = links.served[:, None, :, user]

    def rates(piece: slice) -> Tensor:
        beams = combinations[piece]
        powers = power(torch.stack([heard[:, ap, beams[:, ap]] for ap in range(trials.aps)]).sum(0))
        signal = powers[..., user].clone()
        powers[..., user] = 0
        allowed = ownership.allows_for_one(user, torch.where(on, beams, -1))
        return shannon(signal / (1 + powers.sum(-1))).mean(-1).masked_fill(~allowed, -torch.inf)

    best = first_best(over_candidates(rates, len(combinations), heard[:, :, 0].numel()))
    return torch.where(on[:, 0], combinations[best], -1)
