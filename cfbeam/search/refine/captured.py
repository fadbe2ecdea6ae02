"""Captured channel power: the guide to the beams that suit the cooperative precoder.

With enough APs that precoder cancels nearly all interference, so user k's amplitude comes close to
`Σ_l √stream_snr[l, k]·‖P_l h_kl‖`, where P_l projects onto the span of AP l's beams.
"""

from dataclasses import replace

import torch
from torch import Tensor

from cfbeam.compute.tensors import TINY, first_best, power
from cfbeam.precoding.mrt import MRT
from cfbeam.rates.sinr import shannon
from cfbeam.search.links import Links

CAPTURED = replace(MRT, rank_one="captured", in_basis=True)
"""The score as a local precoder: MRT in a basis of the beams reaches those amplitudes. Its leakage is not counted."""


def may_interfere(links: Links, phase_error_deg: float) -> Tensor:
    """The realizations [N] in which the precoder may be unable to cancel the interference.

    Some stream then has fewer than two chains in the network for each user. Or the phase errors are so large that
    each AP must cancel its own, and one has fewer chains than there are users.
    """
    chains, users = links.served * links.on.sum(-1, keepdim=True), links.served.shape[-1]
    together, alone = chains.sum(1), ((chains > 0) & (chains < users)).flatten(1).any(-1)
    return ((together > 0) & (together < 2 * users)).any(-1) | (alone & (phase_error_deg > 10))


def beam_worth(links: Links) -> Tensor:
    """To first order, the sum-rate [N, L, B] that each AP would lose for want of each beam."""
    amplitude, norm = (links.snr * links.served).sqrt().unsqueeze(-2), links.channel_gain.sqrt()
    total = (amplitude * norm).sum(1, keepdim=True)
    without_beam = (links.channel_gain.unsqueeze(-1) - power(links.gains[..., :-1])).clamp_min_(0).sqrt_()
    return (
        ((norm.unsqueeze(-1) - without_beam) * (amplitude * total / (1 + total.square())).unsqueeze(-1))
        .sum(-2)
        .mean(-2)
    )


class CapturedScorer:
    """A `Scorer` by the sum-rate that the captured power would give without interference."""

    def __init__(self, links: Links, beams: Tensor, others: Tensor | None) -> None:
        self.links, self.beams = links, beams.clone()
        self.snr = (links.snr * links.served)[:, None, None]
        self.powers = power(links.gains[..., :-1].mT)
        self.others = 0 if others is None else others.diagonal(dim1=-2, dim2=-1).real.unsqueeze(-2)

    def take_best(self, chain: int, allowed: Tensor, barred: int = 0) -> Tensor:
        """Put the best allowed beam on `chain`, and return it."""
        self.beams[:, chain] = -1
        present, added = self._captured()
        amplitude = added.add_(present).mul_(self.snr).sqrt_().add_(self.others)
        best = first_best(shannon(amplitude.square_()).sum(-1).mean(1), allowed)
        self.beams[:, chain] = torch.where(self.links.on[:, chain], best, -1)
        return self.beams[:, chain]

    def contribution(self) -> Tensor:
        """The amplitudes that the AP's beams would add to T without interference."""
        return torch.diag_embed((self._captured()[0] * self.snr).sqrt().squeeze(-2)).to(self.links.gains.dtype)

    def _captured(self) -> tuple[Tensor, Tensor]:
        """The power [E, F, 1, K] that the present beams capture, and what each beam would add, [E, F, B, K]."""
        codebook = self.links.codebook
        if codebook.orthonormal:
            held = self.powers.new_zeros(len(self.beams), codebook.size + 1).scatter_(1, self.beams + 1, 1.0)
            inside = self.powers * held[:, None, 1:, None]
            return inside.sum(-2, keepdim=True), self.powers - inside
        whitening = codebook.whitening(self.beams).unsqueeze(1)
        inside = (self.links.effective(self.beams) @ whitening).mT  # [E, F, R, K]
        overlap = ((codebook.analog(self.beams).unsqueeze(1) @ whitening).mH @ codebook.matrix).mT  # [E, 1, B, R]
        outside = 1 - power(overlap).sum(-1, keepdim=True)
        added = power(self.links.gains[..., :-1].mT - overlap @ inside) / outside.clamp_min(TINY)
        return power(inside).sum(-2, keepdim=True), torch.where(outside > 1e-9, added, 0)
