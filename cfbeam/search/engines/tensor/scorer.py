"""Scores from rank-one changes. The precoder without the chain is designed afresh, so no rounding is carried on."""

import torch
from torch import Tensor

from cfbeam.channels.links import Links
from cfbeam.compute.tensors import first_best, inverse_root, power, squared_norm
from cfbeam.rates import direct_power, sum_rate
from cfbeam.search.engines.tensor.changes import PRECODERS, Changes


class TensorScorer:
    """A `Scorer` whose shapes depend on the sizes alone. Inside, trials and subcarriers share the first axis."""

    def __init__(self, links: Links, beams: Tensor, others: Tensor | None, precoder: str) -> None:
        self.links, self.beams, self.others = links, beams.clone(), others
        self.outer, self.users = links.channel_gain.shape[:2], beams.shape[1]
        gains = links.gains[..., :-1].mT.flatten(0, 1).contiguous()
        snr = links.snr.unsqueeze(1).expand(*self.outer, -1).flatten(0, 1)
        self.precoder = PRECODERS[precoder](gains, links.designed.flatten(0, 1).unsqueeze(1), snr)
        self.amplitude = snr.sqrt().unsqueeze(1)
        # Each beam's g and u, side by side.
        self.columns = torch.cat([gains, links.codebook.matrix.T.expand(len(gains), -1, -1)], -1)
        self.every_beam = torch.arange(links.codebook.size, device=beams.device).view(1, 1, -1, 1)

    def take_best(self, chain: int, allowed: Tensor) -> Tensor:
        """See `Scorer`."""
        self.beams[:, chain] = -1
        analog, (weights, heard, c, e, y) = self._changes()
        sent = torch.bmm(weights.mT, analog.mT)  # U·V transposed.
        step = torch.baddbmm(self.columns[..., self.users :], c, analog.mT, alpha=-1)
        # The squared norm of each column of `U·V + step·y`, without forming it for every beam.
        overlap = torch.bmm(step, sent.mH).addcmul_(y.conj(), squared_norm(step).unsqueeze(-1), value=0.5)
        scale = inverse_root(squared_norm(sent).unsqueeze(1).add(overlap.mul_(y).real, alpha=2)).mul_(self.amplitude)

        received = torch.addcmul(heard.unsqueeze(1), e.unsqueeze(-1), y.unsqueeze(-2)).mul_(scale.unsqueeze(-2))
        received = received.unflatten(0, self.outer).transpose(1, 2)  # [E, B, F, user, stream]
        scores = direct_power(received) if self.others is None else sum_rate(received.add_(self.others.unsqueeze(1)))
        best = first_best(scores, allowed)
        self.beams[:, chain] = best if self.links.serves_all else torch.where(self.links.served[:, chain], best, -1)
        return self.beams[:, chain]

    def contribution(self) -> Tensor:
        """See `Scorer`."""
        analog, changes = self._changes()
        scale = inverse_root(power(analog @ changes.weights).sum(-2, keepdim=True)) * self.amplitude
        return (changes.heard * scale).unflatten(0, self.outer)

    def _changes(self) -> tuple[Tensor, Changes]:
        """U [E·F, M, K] with the chains on one beam merged, and the precoder for it."""
        on_beam = self.every_beam == self.beams[:, None, None].expand(*self.outer, 1, -1)
        holders = on_beam.sum(-1, dtype=torch.float64).flatten(0, 1)
        chains, beams = holders.unsqueeze(-1).topk(self.users, dim=1)
        merged = self.columns.gather(1, beams.expand(-1, -1, self.columns.shape[-1])).mul_(chains.sqrt_()).mT
        return merged[:, self.users :], self.precoder.changes(merged[:, : self.users], holders)
