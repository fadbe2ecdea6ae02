"""Captured channel power: the guide to the beams that suit the cooperative precoder.

With enough APs that precoder cancels nearly all interference, so user k's amplitude comes close to
`Σ_l √stream_snr[l, k]·‖P_l h_kl‖`, where P_l projects onto the span of AP l's beams.
"""

import torch
from torch import Tensor

from cfbeam.links import Links
from cfbeam.rates import shannon
from cfbeam.tensors import TINY, first_best, power


def beam_worth(links: Links) -> Tensor:
    """To first order, the sum-rate [N, L, B] that each AP would lose for want of each beam."""
    amplitude, norm = (links.snr * links.served).sqrt(), links.strength.sqrt()
    total = (amplitude * norm).sum(1, keepdim=True)
    rest = (links.strength.unsqueeze(-2) - power(links.gains[..., :-1, :])).clamp_min(0).sqrt()
    return ((norm.unsqueeze(-2) - rest) * (amplitude * total / (1 + total.square())).unsqueeze(-2)).sum(-1)


class CapturedScorer:
    """A `Scorer` by the sum-rate that the captured power would give without interference."""

    def __init__(self, links: Links, beams: Tensor, others: Tensor | None) -> None:
        self.links, self.beams = links, beams.clone()
        self.snr = links.snr * links.served
        self.powers = power(links.gains[:, :-1])
        self.others = 0 if others is None else others.diagonal(dim1=1, dim2=2).real.unsqueeze(1)

    def take_best(self, chain: int, allowed: Tensor) -> Tensor:
        """See `Scorer`."""
        self.beams[:, chain] = -1
        present, added = self._captured()
        amplitude = added.add_(present).mul_(self.snr.unsqueeze(1)).sqrt_().add_(self.others)
        best = first_best(shannon(amplitude.square_()).sum(-1), allowed)
        self.beams[:, chain] = torch.where(self.links.served[:, chain], best, -1)
        return self.beams[:, chain]

    def contribution(self) -> Tensor:
        """See `Scorer`."""
        return torch.diag_embed((self._captured()[0].squeeze(1) * self.snr).sqrt()).to(self.links.gains.dtype)

    def _captured(self) -> tuple[Tensor, Tensor]:
        """The power [E, 1, K] that the present beams capture, and what each beam would add, [E, B, K]."""
        codebook = self.links.codebook
        if codebook.orthonormal:
            held = self.powers.new_zeros(len(self.beams), codebook.size + 1).scatter_(1, self.beams + 1, 1.0)
            inside = self.powers * held[:, 1:, None]
            return inside.sum(1, keepdim=True), self.powers - inside
        whitening = codebook.whitening(self.beams)
        inside = (self.links.effective(self.beams) @ whitening).mT  # [E, R, K]
        overlap = ((codebook.analog(self.beams) @ whitening).mH @ codebook.matrix).mT  # [E, B, R]
        outside = 1 - power(overlap).sum(-1, keepdim=True)
        added = power(self.links.gains[:, :-1] - overlap @ inside) / outside.clamp_min(TINY)
        return power(inside).sum(1, keepdim=True), torch.where(outside > 1e-9, added, 0)
