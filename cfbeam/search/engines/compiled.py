"""The compiled engine: from a search's problem to the kernels that run whole trials of it."""

import torch
from torch import Tensor

from cfbeam.kernels.networks import Networks
from cfbeam.search.problem import Problem


def linear_passes(problem: Problem, rotations: int, by_rate: bool) -> tuple[Tensor, Tensor]:
    """The beams [N, P, L, R] and merits [N, P] at the end of each pass, by start, then rotation, then pass."""
    from cfbeam.kernels import entries

    assert problem.starts is not None
    links, iters = problem.links[:, None], int(problem.settings["algo.iters"])
    beams, merits = entries.linear_passes(_networks(problem, by_rate), links.in_slots(problem.starts), rotations, iters)
    return links.on_chains(beams), merits


def refined(problem: Problem, start: Tensor) -> Tensor:
    """The beams [N, L, R] at which `refine`'s passes from `start` [N, L, R] end."""
    from cfbeam.kernels import entries

    links, tolerance = problem.links, float(problem.settings["algo.tolerance"])
    return links.on_chains(entries.refined(_networks(problem, by_rate=True), links.in_slots(start), tolerance))


def _networks(problem: Problem, by_rate: bool) -> Networks:
    links, score = problem.links, problem.score
    adds_rank = links.priority > 0
    if links.twin is not None:
        adds_rank &= links.twin == torch.arange(links.twin.shape[-1], device="cpu")
    return Networks(
        gains=links.gains,
        snr=links.snr,
        codebook=links.codebook,
        slot=links.slot,
        slots=links.slots,
        served=links.served,
        order=links.order,
        streams=links.streams,
        serves_all=links.serves_all,
        priority=links.priority,
        ranks=adds_rank.sum(-1),
        algebra=score.rank_one,
        in_basis=score.in_basis,
        all_users=score.all_users,
        by_rate=by_rate,
        enforce_bcc=problem.bcc == "full",
    )
