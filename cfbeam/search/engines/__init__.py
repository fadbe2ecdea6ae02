"""Two ways to score the candidates of a linear search, behind one interface."""

from collections.abc import Callable
from typing import Protocol

import torch
from torch import Tensor

from cfbeam.links import Links
from cfbeam.precoding.local import precode
from cfbeam.search.engines.basis.scorer import BasisScorer
from cfbeam.search.engines.direct import DirectScorer
from cfbeam.search.engines.fast import FastScorer, beyond_updates
from cfbeam.search.engines.kernels import FEW_USERS
from cfbeam.search.engines.pair import PairScorer
from cfbeam.search.problem import Problem
from cfbeam.tensors import rows_where

ENGINES = ("fast", "direct")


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
        """The amplitudes [E, user, stream] that the AP adds with its present beams."""


def open_scorer(problem: Problem, links: Links, beams: Tensor, others: Tensor | None) -> Scorer:
    """A scorer for the APs with `links` [E] and `beams` [E, K], on the problem's engine.

    The score is the network sum-rate, with `others` [E, K, K] received from the other APs. Without
    `others` it is the AP's own direct-link power.
    """
    precoder = problem.local_precoder
    if problem.engine == "direct":
        return DirectScorer(links, beams, others, precoder)
    fast: Callable[[Links, Tensor, Tensor | None, str], Scorer] = FastScorer
    if precoder == "zf" and links.serves_all and links.codebook.orthonormal:
        if beams.shape[1] == 2:
            fast = PairScorer
        elif beams.shape[1] > FEW_USERS and others is not None:
            fast = BasisScorer
    hard = beyond_updates(links, precoder)
    if hard.is_meta or not hard.any():
        return fast(links, beams, others, precoder)
    parts: list[tuple[Tensor, Scorer]] = [
        (rows, kind(links[rows], beams[rows], None if others is None else others[rows], precoder))
        for rows, kind in ((rows_where(hard), DirectScorer), (rows_where(~hard), fast))
        if len(rows)
    ]
    return parts[0][1] if len(parts) == 1 else _SplitScorer(parts)


def start_contribution(problem: Problem, links: Links, beams: Tensor) -> Tensor:
    """The amplitudes [E, user, stream] that APs with `links` [E] add with `beams` [E, K], as for a candidate."""
    if beams.shape[1] <= FEW_USERS:
        return open_scorer(problem, links, beams, None).contribution()
    return precode(links, beams, problem.local_precoder, truncate=links.singular)[1]


class _SplitScorer:
    """A `Scorer` made of scorers for different trials."""

    def __init__(self, parts: list[tuple[Tensor, Scorer]]) -> None:
        self.parts = parts
        self.order = torch.cat([rows for rows, _ in parts]).argsort()

    @property
    def beams(self) -> Tensor:
        return torch.cat([scorer.beams for _, scorer in self.parts])[self.order]

    def take_best(self, chain: int, allowed: Tensor) -> Tensor:
        return torch.cat([scorer.take_best(chain, allowed[rows]) for rows, scorer in self.parts])[self.order]

    def contribution(self) -> Tensor:
        return torch.cat([scorer.contribution() for _, scorer in self.parts])[self.order]
