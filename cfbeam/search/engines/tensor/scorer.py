"""Scores from rank-one changes. The precoder without the chain is designed afresh, so no rounding is carried on."""

import torch
from torch import Tensor

from cfbeam.links import Links
from cfbeam.precoding.local import merged_chains
from cfbeam.rates import direct_power, sum_rate
from cfbeam.search.engines.tensor.changes import CHANGES, Changes, Site
from cfbeam.tensors import first_best, inverse_root, power, squared_norm


class TensorScorer:
    """A `Scorer` whose shapes depend on the sizes alone."""

    def __init__(self, links: Links, beams: Tensor, others: Tensor | None, precoder: str) -> None:
        self.links, self.beams, self.others, self.design = links, beams.clone(), others, CHANGES[precoder]
        self.site = Site(links.gains[..., :-1].mT.contiguous(), links.designed.unsqueeze(-2), links.snr)
        self.amplitude = links.amplitude
        self.every_beam = torch.arange(links.codebook.size, device=beams.device).view(1, 1, -1, 1)

    def take_best(self, chain: int, allowed: Tensor) -> Tensor:
        """See `Scorer`."""
        self.beams[:, chain] = -1
        analog, (weights, heard, c, e, y) = self._changes()
        sent, step = analog @ weights, self.links.codebook.matrix.T - c @ analog.mT
        # The squared norm of each column of `sent + step·y`, without forming it for every beam.
        overlap = torch.addcmul(step.conj() @ sent, y, squared_norm(step).unsqueeze(-1), value=0.5)
        norm = torch.add(squared_norm(sent.mT.contiguous()).unsqueeze(-2), (overlap * y.conj()).real, alpha=2)
        scale = inverse_root(norm).mul_(self.amplitude)

        # [E, B, F, user, stream]
        e, y, scale = (values.transpose(1, 2) for values in (e.unsqueeze(-1), y.unsqueeze(-2), scale.unsqueeze(-2)))
        received = torch.addcmul(heard.unsqueeze(1), e, y).mul_(scale)
        scores = direct_power(received) if self.others is None else sum_rate(received.add_(self.others.unsqueeze(1)))
        best = first_best(scores, allowed)
        self.beams[:, chain] = best if self.links.serves_all else torch.where(self.links.served[:, chain], best, -1)
        return self.beams[:, chain]

    def contribution(self) -> Tensor:
        """See `Scorer`."""
        analog, changes = self._changes()
        return changes.heard * inverse_root(power(analog @ changes.weights).sum(-2, keepdim=True)) * self.amplitude

    def _changes(self) -> tuple[Tensor, Changes]:
        """U [E, 1, M, K] with the chains on one beam merged, and the precoder for it."""
        gain = merged_chains(self.beams)[2][:, None, None]
        is_new = (self.every_beam != self.beams[:, None, None]).all(-1, keepdim=True)
        changes = self.design(self.site, self.links.effective(self.beams) * gain, gain[:, 0] > 0, is_new)
        return self.links.codebook.matrix.T[self.beams].mT.unsqueeze(1) * gain, changes
