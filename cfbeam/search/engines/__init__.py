"""Three ways to carry out a search that scores one chain's beams at a time. All choose the same beams.

| `direct.py` | A new precoder for every candidate, as the paper describes. The reference |
| `tensor/`   | One precoder for each chain, and a rank-one change for each candidate. For a GPU |
| `compiled/` | Rank-one changes throughout, in kernels that run a whole trial. For the CPU |

The first two are `Scorer`s, which the searches call. The third holds the searches' loops too.
"""

from typing import Protocol

import torch
from torch import Tensor

from cfbeam.channels.links import Links
from cfbeam.search.engines.direct import DirectScorer
from cfbeam.search.engines.tensor.scorer import TensorScorer
from cfbeam.search.problem import Problem

ENGINES = ("fast", "tensor", "direct")

MAX_SNR = 1e9
"""Past this link SNR, rank-one changes lose too many digits."""


class Scorer(Protocol):
    """One AP in each of E trials, while the other APs stand still."""

    @property
    def beams(self) -> Tensor:
        """The AP's present beams [E, K]."""

    def take_best(self, chain: int, allowed: Tensor) -> Tensor:
        """Put the best of the `allowed` [E, B] beams on `chain`, and return it, [E].

        The lowest beam wins a tie. A chain that is off stays off, and gives -1.
        """

    def contribution(self) -> Tensor:
        """The amplitudes [E, F, user, stream] that the AP adds with its present beams."""


def engine_on(device: torch.device, setting: str) -> str:
    """The engine that a setting means on a device: `compiled`, `tensor` or `direct`."""
    return setting if setting != "fast" else "compiled" if device.type == "cpu" else "tensor"


def open_scorer(problem: Problem, links: Links, beams: Tensor, others: Tensor | None) -> Scorer:
    """A scorer for the APs with `links` [E] and `beams` [E, K].

    The score is the network sum-rate, with `others` [E, F, K, K] received from the other APs. Without
    `others` it is the AP's own direct-link power.
    """
    kind = DirectScorer if problem.engine == "direct" else TensorScorer
    return kind(links, beams, others, problem.local_precoder)


def needs_direct(links: Links, precoder: str) -> Tensor:
    """The realizations [N] of `links` [N, L] that rank-one changes cannot score: by their SNR, or by ZF's rank."""
    hard = links.channel_gain.amax((-2, -1)) * links.snr.amax(-1) > MAX_SNR
    if precoder == "zf":
        hard |= links.can_be_singular() | (links.snr.shape[-1] > len(links.codebook.matrix))
    return hard.any(-1)
