"""Three ways to carry out a search that scores one chain's beams at a time. All choose the same beams.

| `direct.py` | A new precoder for every candidate, as the paper describes. The reference |
| `tensor/`   | One precoder for each chain, and a rank-one change for each candidate. For a GPU |
| `compiled.py` | Rank-one changes throughout, in `kernels/` that run a whole trial. For the CPU |

The first two are `Scorer`s, which the searches call. The third holds the searches' loops too.

Both quick engines take the rank of an AP's beams from the codebook's numbers, and merge users whose channels are
parallel. `semicentralized` and `exhaustive` add up tables of each AP's amplitudes on every engine.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Protocol

import torch
from torch import Tensor

from cfbeam.compute.tensors import rows_where
from cfbeam.search.engines.direct import DirectScorer, can_be_singular
from cfbeam.search.engines.tensor.scorer import TensorScorer
from cfbeam.search.links import Links
from cfbeam.search.problem import Problem

ENGINES = ("fast", "tensor", "direct")

MAX_SNR = 1e9
"""Past this link SNR, rank-one changes lose too many digits."""


class Scorer(Protocol):
    """One AP in each of E trials, while the other APs stand still."""

    @property
    def beams(self) -> Tensor:
        """The AP's present beams [E, R]."""

    def take_best(self, chain: int, allowed: Tensor, barred: int = 0) -> Tensor:
        """Put the best of the `allowed` [E, B] beams on `chain`, and return it, [E].

        The lowest beam wins a tie. A chain that is off stays off, and gives -1. At least so many beams as are
        `barred` are known not to be allowed.
        """

    def contribution(self) -> Tensor:
        """The amplitudes [E, F, user, stream] that the AP adds with its present beams."""


def engine_on(device: torch.device, setting: str) -> str:
    """The engine that a setting means on a device: `compiled`, `tensor` or `direct`."""
    return setting if setting != "fast" else "compiled" if device.type == "cpu" else "tensor"


def open_scorer(problem: Problem, links: Links, beams: Tensor, others: Tensor | None) -> Scorer:
    """A scorer for the APs with `links` [E] and `beams` [E, R].

    The score is the network sum-rate, with `others` [E, F, K, K] received from the other APs. Without
    `others` it is the AP's own direct-link power.
    """
    kind = DirectScorer if problem.engine == "direct" else TensorScorer
    return kind(links, beams, others, problem.score)


def on_fitting_engines(run: Callable[[Problem], Tensor], problem: Problem) -> Tensor:
    """The beams [N, L, R] of a search that scores, with each realization on the quickest engine that can score it."""
    links, score = problem.links, problem.score
    if problem.engine == "compiled" and score.in_basis and not links.codebook.orthonormal:
        problem = replace(problem, engine="tensor")
    hard = links.channel_gain.amax((-2, -1)) * links.snr.amax(-1) > MAX_SNR
    if score.rank_one == "mmse":
        hard |= (links.channel_gain * links.priority).amax((-2, -1)) > MAX_SNR
    if score.rank_one == "zf":
        hard |= can_be_singular(links)
    hard = hard.any(-1) | (not score.rank_one)
    if problem.engine == "direct" or not hard.any():
        return run(problem)
    beams = torch.empty_like(links.on, dtype=torch.long)
    if len(rows := rows_where(~hard)):
        beams[rows] = run(problem.select(rows))
    for rows in rows_where(hard).split(problem.direct_at_once):
        beams[rows] = run(replace(problem.select(rows), engine="direct"))
    return beams
