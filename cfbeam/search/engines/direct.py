"""The direct engine: a new precoder for every candidate, as the paper describes."""

import torch
from torch import Tensor

from cfbeam.compute.tensors import any_true, first_best, power, scaled
from cfbeam.precoding.local import Local
from cfbeam.precoding.twins import directions
from cfbeam.precoding.zf import ZF, as_it_stands
from cfbeam.rates.sinr import direct_power, sum_rate
from cfbeam.search.links import Links, contribution


class DirectScorer:
    """A `Scorer` that solves for all B beams of every segment."""

    def __init__(self, links: Links, beams: Tensor, others: Tensor | None, precoder: Local) -> None:
        self.links, self.beams, self.others, self.precoder = links, beams.clone(), others, precoder
        self.for_candidates = as_it_stands(can_be_singular(links)[:, None, None]) if precoder is ZF else precoder

    def take_best(self, chain: int, allowed: Tensor, barred: int = 0) -> Tensor:
        """Put the best allowed beam on `chain`, and return it."""
        size = self.links.codebook.size
        candidates = self.beams.unsqueeze(1).repeat(1, size, 1)
        candidates[:, :, chain] = torch.arange(size, device=candidates.device)
        amplitudes = contribution(self.links[:, None], candidates, self.for_candidates)
        scores = direct_power(amplitudes) if self.others is None else sum_rate(amplitudes + self.others[:, None])
        self.beams[:, chain] = best = first_best(scores, allowed).where(self.links.on[:, chain], -1)
        return best

    def contribution(self) -> Tensor:
        """What the AP adds to T with its present beams."""
        return contribution(self.links, self.beams, self.precoder)


def can_be_singular(links: Links) -> Tensor:
    """The APs [...] whose H can lack a rank that neither dependent beams nor twins account for.

    That is so if a user in the design has no gain on so many beams that they could fill the other chains, if two have
    none on one beam, or if no user can tell two beams apart, such as one direction in two polarizations. Only the
    direct engine finds such a rank.
    """
    gains = links.in_order(links.gains, links.streams, -2)[..., :-1]
    designed, channel_gain = (links.in_order(one, links.streams) for one in (links.priority > 0, links.channel_gain))
    floor = torch.where(designed, 1e-30 * channel_gain, -1)
    singular = (gains.real.square().amin(-1) <= floor).any(-1)  # A quick test first.
    if any_true(singular):
        deaf, others = power(gains) <= floor.unsqueeze(-1), (links.on.sum(-1) - 1)[..., None, None]
        singular &= (deaf.sum(-1) >= others.clamp_min(1)).any(-1) | (deaf.sum(-2) > 1).any(-1)
    if links.codebook.in_blocks:
        heard = scaled(gains, (designed / channel_gain.sqrt()).nan_to_num(0).unsqueeze(-1)).mT
        singular |= (directions(heard).sort().values.diff() <= 1e-12).any(-1) & (designed.sum(-1) > 1)
    return singular.any(-1)
