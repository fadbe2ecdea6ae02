"""A search that starts from a greedy choice, takes only improving moves, and stops by itself."""

import torch
from torch import Tensor

from cfbeam.links import Links
from cfbeam.precoding.local import contribution
from cfbeam.rates import sum_rate
from cfbeam.search.disjoint import disjoint_linear_dl
from cfbeam.search.engines import Scorer, open_scorer
from cfbeam.search.problem import Problem
from cfbeam.search.refine.captured import CapturedScorer, beam_worth
from cfbeam.search.refine.handover import Handover
from cfbeam.search.refine.partition import best_of_groups, merge_groups, trade_beams
from cfbeam.tensors import improves, rows_where


def refine(problem: Problem) -> Tensor:
    """Beams [N, L, K]. A realization is done when a whole sweep gains at most `problem.tolerance`."""
    links, beams = problem.links, greedy_beams(problem)
    added = torch.stack([_contribution(problem, links[:, ap], beams[:, ap]) for ap in range(beams.shape[1])], 1)
    rows = torch.arange(len(beams), device=beams.device)
    while len(rows):
        before = sum_rate(added[rows].sum(1))
        beams[rows], added[rows] = _sweep(problem, rows, beams[rows], added[rows])
        rows = rows[rows_where(improves(sum_rate(added[rows].sum(1)), before * (1 + problem.tolerance)))]
    return beams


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


def _sweep(problem: Problem, rows: Tensor, beams: Tensor, added: Tensor) -> tuple[Tensor, Tensor]:
    """Offer every chain of the realizations `rows` [E] a better beam.

    `beams` is [E, L, K], and `added` [E, L, K, K] what each AP adds to the amplitudes; both return.
    """
    size = problem.links.codebook.size
    every_beam = beams.new_ones((len(beams), size), dtype=torch.bool)
    received = added.sum(1)
    for ap in range(beams.shape[1]):
        others, moved = received - added[:, ap], beams.clone()
        scorer = _scorer(problem, problem.links[rows, ap], beams[:, ap], others)
        for chain in range(problem.chains):
            if problem.bcc == "full":
                handover = Handover(moved, ap, chain, size)
                moved = handover.take(scorer.take_best(chain, handover.allowed))
            else:
                moved[:, ap, chain] = scorer.take_best(chain, every_beam)
        contribution = scorer.contribution()
        better = improves(sum_rate(others + contribution), sum_rate(received))[:, None, None]
        beams = torch.where(better, moved, beams)
        added[:, ap] = torch.where(better, contribution, added[:, ap])
        received = others + added[:, ap]
    return beams, added


def _scorer(problem: Problem, links: Links, beams: Tensor, others: Tensor) -> Scorer:
    if problem.precoder == "cooperative":
        return CapturedScorer(links, beams, others)
    return open_scorer(problem, links, beams, others)


def _contribution(problem: Problem, links: Links, beams: Tensor) -> Tensor:
    if problem.precoder == "cooperative":
        return CapturedScorer(links, beams, None).contribution()
    return contribution(links, beams, problem.precoder)
