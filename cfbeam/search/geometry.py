"""The searches that see only path losses and angles, never the channel."""

from dataclasses import replace

from torch import Tensor

from cfbeam.channels.batch import Channels
from cfbeam.channels.geometric import steering
from cfbeam.channels.links import Links
from cfbeam.search.catalog import search
from cfbeam.search.disjoint import disjoint_linear_dl
from cfbeam.search.problem import Problem


@search(features=("path_loss_db", "angle"))
def geometry(problem: Problem) -> Tensor:
    """Beams [N, L, K] by `disjoint_linear_dl` on the channel rebuilt from those features with β = 1."""
    loss_db, angle = problem.channels.features("path_loss_db", "angle")
    h = steering(angle, problem.channels.network.antennas) * 10 ** (-loss_db.unsqueeze(-1) / 20)
    links = Links.of(Channels(h, problem.channels.stream_snr), problem.links.codebook, problem.links.served)
    return disjoint_linear_dl(replace(problem, links=links))


@search(numbers=lambda sizes: 2 * sizes.aps * sizes.beams**2)
def learned(problem: Problem) -> Tensor:
    """Beams [N, L, K] by the problem's trained model."""
    assert problem.model is not None
    served = None if problem.links.serves_all else problem.links.served
    return problem.model.choose(problem.channels, served, problem.bcc == "full")
