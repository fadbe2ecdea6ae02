"""A search that starts from a greedy choice, takes only improving moves, and stops by itself."""

from dataclasses import dataclass

import torch
from torch import Tensor

from cfbeam.compute.tensors import improves, rows_where
from cfbeam.compute.threads import check_stop
from cfbeam.estimation.observe import observe
from cfbeam.estimation.slices import Slices
from cfbeam.precoding.mmse import MMSE
from cfbeam.precoding.quick.groups import groups, in_batch_order
from cfbeam.rates.sinr import sum_rate
from cfbeam.search.catalog import search
from cfbeam.search.engines import Scorer, on_fitting_engines, open_scorer
from cfbeam.search.engines.compiled import refined
from cfbeam.search.problem import Problem
from cfbeam.search.refine.captured import CAPTURED, CapturedScorer, may_interfere
from cfbeam.search.refine.start import greedy_beams
from cfbeam.search.refine.swap import BeamSwap
from cfbeam.settings import Options, number, setting


@dataclass(frozen=True)
class Refine(Options):
    """The relative gain of a pass at which the search stops."""

    section = "algo"
    tolerance: float = setting(1e-3, number(0, 1))


@search(
    options=Refine,
    reads=("algo.bcc", "algo.score", "phase_error_deg"),
    scored=True,
    kernel="refine",
    numbers=lambda sizes: (2 * sizes.aps + 8) * sizes.beams**2 if sizes.enforce_bcc or sizes.serves_all else 0,
)
def refine(problem: Problem) -> Tensor:
    """Beams [N, L, R] that no change at one AP improves by more than `algo.tolerance`.

    For a precoder that cancels interference between APs, the score is the captured power, unless `algo.score` names
    another. Where too few chains may leave it unable to cancel, local MMSE's beams compete, and the precoder says which
    it expects more of. That takes several times as long.
    """
    if problem.precoder.expected is None or problem.settings["algo.score"] is not None:
        return on_fitting_engines(_climb, problem)
    beams = on_fitting_engines(_climb, problem.scored_by(CAPTURED))
    if len(rows := rows_where(may_interfere(problem.links, problem.settings["phase_error_deg"]))):
        few = problem.select(rows).scored_by(MMSE)
        rival = on_fitting_engines(_climb, few)
        better = improves(_expected(few, rival), _expected(few, beams[rows]))
        beams[rows] = torch.where(better[:, None, None], rival, beams[rows])
    return beams


def _expected(problem: Problem, beams: Tensor) -> Tensor:
    """What the precoder expects [N] of these `beams` [N, L, R]."""
    precoder, slices = problem.precoder, Slices(problem.channels, swept=problem.estimate, is_known=True)
    assert precoder.expected is not None
    parts, values = groups(problem.with_beams(beams), problem.engine, problem.rf), []
    for rows, allocation, quick in parts:
        known, _ = observe(slices[rows], allocation)
        values.append(precoder.expected(known, allocation, precoder.settings, quick))
    return in_batch_order(parts, values)


def _climb(problem: Problem) -> Tensor:
    """A realization is done when a whole pass gains at most `algo.tolerance`."""
    beams = greedy_beams(problem)
    if problem.engine == "compiled":
        return refined(problem, beams)
    added = torch.stack([_scorer(problem, beams, ap, None).contribution() for ap in range(beams.shape[1])], 1)
    going = torch.ones_like(beams[:, 0, 0], dtype=torch.bool)
    while going.any():
        before = sum_rate(added.sum(1))
        beams = _pass(problem, going, beams, added)
        going &= improves(sum_rate(added.sum(1)), before * (1 + problem.settings["algo.tolerance"]))
    return beams


def _pass(problem: Problem, going: Tensor, beams: Tensor, added: Tensor) -> Tensor:
    """Offer every chain a better beam, in the realizations that are still `going` [N].

    Returns the new `beams` [N, L, R], and updates what each AP has `added` [N, L, F, K, K] to the amplitudes.
    """
    links, received = problem.links, added.sum(1)
    every_beam = beams.new_ones((len(beams), links.codebook.size), dtype=torch.bool)
    for ap in range(beams.shape[1]):
        check_stop()
        others, moved = received - added[:, ap], links.in_slots(beams).clone()
        scorer = _scorer(problem, beams, ap, others)
        for chain, slot in enumerate(links.slot[:, ap].split(1, 1)):
            if problem.bcc == "full":
                swap = BeamSwap(moved, ap, slot, links.codebook.size)
                moved = swap.take(scorer.take_best(chain, swap.allowed))
            else:
                moved[:, ap].scatter_(1, slot, scorer.take_best(chain, every_beam).unsqueeze(1))
        contribution = scorer.contribution()
        better = (going & improves(sum_rate(others + contribution), sum_rate(received)))[:, None, None]
        beams = torch.where(better, links.on_chains(moved), beams)
        added[:, ap] = torch.where(better.unsqueeze(-1), contribution, added[:, ap])
        received = others + added[:, ap]
    return beams


def _scorer(problem: Problem, beams: Tensor, ap: int, others: Tensor | None) -> Scorer:
    if problem.score is CAPTURED:
        return CapturedScorer(problem.links[:, ap], beams[:, ap], others)
    return open_scorer(problem, problem.links[:, ap], beams[:, ap], others)
