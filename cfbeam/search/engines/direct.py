"""The direct engine: a new precoder for every candidate, as the paper describes."""

import torch
from torch import Tensor

from cfbeam.channels.links import Links
from cfbeam.compute.tensors import first_best
from cfbeam.precoding.local import contribution
from cfbeam.rates import direct_power, sum_rate


class DirectScorer:
    """A `Scorer` that solves for all B beams of every segment."""

    def __init__(self, links: Links, beams: Tensor, others: Tensor | None, precoder: str) -> None:
        self.links, self.others, self.precoder = links, others, precoder
        self.beams, self.singular = beams.clone(), links.can_be_singular()

    def scores(self, chain: int) -> Tensor:
        """The score [E, B] of each beam on `chain`."""
        size = self.links.codebook.size
        candidates = self.beams.unsqueeze(1).repeat(1, size, 1)
        candidates[:, :, chain] = torch.arange(size, device=candidates.device)
        amplitudes = contribution(self.links[:, None], candidates, self.precoder, self.singular[:, None])
        return direct_power(amplitudes) if self.others is None else sum_rate(amplitudes + self.others[:, None])

    def take_best(self, chain: int, allowed: Tensor) -> Tensor:
        """See `Scorer`."""
        best = torch.where(self.links.served[:, chain], first_best(self.scores(chain), allowed), -1)
        self.beams[:, chain] = best
        return best

    def contribution(self) -> Tensor:
        """See `Scorer`."""
        return contribution(self.links, self.beams, self.precoder)
