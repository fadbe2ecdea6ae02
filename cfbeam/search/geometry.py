"""The searches that see only path losses and angles, never the channel."""

from dataclasses import dataclass, replace

from torch import Tensor

from cfbeam.search.catalog import search
from cfbeam.search.disjoint import disjoint_linear_dl
from cfbeam.search.problem import BeamModel, Problem
from cfbeam.settings import Options, Role, setting


@search(features=("path_loss_db", "angle"), by_user=True)
def geometry(problem: Problem) -> Tensor:
    """Beams [N, L, R] by `disjoint_linear_dl` on the channel rebuilt from those features, without fading."""
    channels = problem.channels
    loss_db, angle = channels.features("path_loss_db", "angle")
    wave = channels.array.steering(angle, channels.network.antennas, channels.elevation)
    h = wave * 10 ** (-loss_db.unsqueeze(-1) / 20)
    rebuilt = problem.links.changed(gains=problem.links.codebook.gains(h.unsqueeze(1)))
    return disjoint_linear_dl(replace(problem, links=rebuilt))


@dataclass(frozen=True)
class Learned(Options):
    """The trained model. A run knows it by its checksum."""

    section = "algo"
    model: BeamModel | None = setting(None, role=Role.NAME)


@search(options=Learned, by_user=True, numbers=lambda sizes: 2 * sizes.aps * sizes.beams**2)
def learned(problem: Problem) -> Tensor:
    """Beams [N, L, R] by a trained model."""
    links, model = problem.links, problem.settings["algo.model"]
    return links.on_chains(
        model.choose(problem.channels, None if links.serves_all else links.served, problem.bcc == "full")
    )
