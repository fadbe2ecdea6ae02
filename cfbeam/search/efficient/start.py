"""What the search for efficiency starts from: small cells, and the beams that each AP may add."""

from typing import NamedTuple

import torch
from torch import Tensor

from cfbeam.compute.tensors import TINY, first_best, power
from cfbeam.search.problem import Problem
from cfbeam.serving.allocation import packed

CANDIDATES = 10


class Layout(NamedTuple):
    """Each AP's `beams` [N, L, R], with -1 last for the chains that it lacks, and the users `served` [N, L, K].

    A digital AP keeps its beams while it serves nobody, so that it can be valued.
    """

    beams: Tensor
    served: Tensor


def most_chains(problem: Problem) -> int:
    """Of an AP."""
    return min(problem.links.chains, problem.links.codebook.size)


def beam_gains(problem: Problem) -> Tensor:
    """The mean SNR [N, L, K, B] that each AP's whole power gives through each beam; 0 where it may not send."""
    links = problem.links
    allowed = links.served & (links.snr > 0)
    return power(links.gains[..., :-1]).mean(2) * (allowed * links.snr.sum(-1, keepdim=True)).unsqueeze(-1)


def small_cells(problem: Problem) -> Layout:
    """Each user on a chain of its own, the strongest first, at the best AP that has one left. Any others share one."""
    gains, most = beam_gains(problem), most_chains(problem)
    count, aps, users, size = gains.shape
    every, held = torch.arange(size, device=gains.device), gains.new_zeros(count, aps, 1, size, dtype=torch.bool)
    served, rows = torch.zeros_like(problem.links.served), torch.arange(count, device=gains.device)
    for _ in range(users):
        free = gains * (~held & (held.sum(-1, keepdim=True) < most)) * ~served.any(1)[:, None, :, None]
        link, found = first_best(free.amax(-1).flatten(1)), free.flatten(1).amax(-1) > 0
        ap, user = link // users, link % users
        served[rows, ap, user] |= found
        held[rows, ap, 0, first_best(free[rows, ap, user])] |= found
    shared = (gains * held).sum(-1)
    best = first_best(shared.mT).unsqueeze(1) == torch.arange(aps, device=gains.device).unsqueeze(-1)
    served |= best & (shared > 0) & ~served.any(1, keepdim=True)
    return Layout(packed(every.where(held.squeeze(2) | (not problem.rf.analog), -1)), served)


def candidates(problem: Problem) -> Tensor:
    """Each AP's most promising beams [N, L, P]. A beam counts for less once a similar one is chosen."""
    gains, matrix = beam_gains(problem), problem.links.codebook.matrix
    promise, chosen = (gains / gains.amax((1, 3), keepdim=True).clamp_min(TINY)).sqrt().sum(2), []
    count = min(max(CANDIDATES, most_chains(problem)), matrix.shape[1]) if problem.rf.analog else 1
    for _ in range(count):
        chosen.append(beam := first_best(promise).unsqueeze(-1))
        promise = promise * (1 - power(matrix.T[beam.squeeze(-1)].conj() @ matrix)).clamp_min(1e-6)
        promise.scatter_(-1, beam, -torch.inf)
    return torch.cat(chosen, -1)
