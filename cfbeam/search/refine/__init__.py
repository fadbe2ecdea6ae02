"""A search that starts from a greedy choice, takes only improving moves, and stops by itself."""

import torch
from torch import Tensor

from cfbeam.compute.tensors import improves
from cfbeam.compute.threads import check_stop
from cfbeam.rates import sum_rate
from cfbeam.search.catalog import search
from cfbeam.search.engines import Scorer, open_scorer
from cfbeam.search.problem import Problem
from cfbeam.search.refine.captured import CapturedScorer
from cfbeam.search.refine.start import greedy_beams
from cfbeam.search.refine.swap import BeamSwap


@search(scored=True, kernel="refine", settings=("tolerance",), numbers=lambda sizes: 2 * sizes.aps * sizes.beams**2)
def refine(problem: Problem) -> Tensor:
    """Beams [N, L, K]. A realization is done when a whole sweep gains at most `problem.tolerance`."""
    beams = greedy_beams(problem)
    if problem.engine == "compiled" and (problem.precoder != "cooperative" or problem.links.codebook.orthonormal):
        from cfbeam.search.engines.compiled.searches import refined

        return refined(problem, beams)
    added = torch.stack([_scorer(problem, beams, ap, None).contribution() for ap in range(beams.shape[1])], 1)
    going = torch.ones_like(beams[:, 0, 0], dtype=torch.bool)
    while going.any():
        before = sum_rate(added.sum(1))
        beams = _sweep(problem, going, beams, added)
        going &= improves(sum_rate(added.sum(1)), before * (1 + problem.tolerance))
    return beams


def _sweep(problem: Problem, going: Tensor, beams: Tensor, added: Tensor) -> Tensor:
    """Offer every chain a better beam, in the realizations that are still `going` [N].

    Returns the new `beams` [N, L, K], and updates what each AP has `added` [N, L, F, K, K] to the amplitudes.
    """
    size = problem.links.codebook.size
    every_beam = beams.new_ones((len(beams), size), dtype=torch.bool)
    received = added.sum(1)
    for ap in range(beams.shape[1]):
        check_stop()
        others, moved = received - added[:, ap], beams.clone()
        scorer = _scorer(problem, beams, ap, others)
        for chain in range(problem.chains):
            if problem.bcc == "full":
                swap = BeamSwap(moved, ap, chain, size)
                moved = swap.take(scorer.take_best(chain, swap.allowed))
            else:
                moved[:, ap, chain] = scorer.take_best(chain, every_beam)
        contribution = scorer.contribution()
        better = (going & improves(sum_rate(others + contribution), sum_rate(received)))[:, None, None]
        beams = torch.where(better, moved, beams)
        added[:, ap] = torch.where(better.unsqueeze(-1), contribution, added[:, ap])
        received = others + added[:, ap]
    return beams


def _scorer(problem: Problem, beams: Tensor, ap: int, others: Tensor | None) -> Scorer:
    if problem.precoder == "cooperative":
        return CapturedScorer(problem.links[:, ap], beams[:, ap], others)
    return open_scorer(problem, problem.links[:, ap], beams[:, ap], others)
