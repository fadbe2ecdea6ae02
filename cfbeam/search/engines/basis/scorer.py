"""Which beam sits in which slot of a `Basis`, and which candidates need a score."""

import torch
from torch import Tensor

from cfbeam.links import Links
from cfbeam.precoding.local import contribution
from cfbeam.precoding.pseudoinverse import far_from_cutoff
from cfbeam.search.engines.basis.matrix import Basis
from cfbeam.search.engines.basis.scores import Background, few_missing_sum_rates, many_missing_sum_rates
from cfbeam.search.engines.candidates import list_candidates
from cfbeam.tensors import first_best, inverse_root, rows_where


class BasisScorer:
    """A `Scorer` for ZF, factorized afresh for each visit to an AP.

    Attributes:
        slots: [E, B], the slot of each beam that is held.
        score: [E, 1], of the present beams; NaN where the last segment needed none.
    """

    def __init__(self, links: Links, beams: Tensor, others: Tensor | None, precoder: str) -> None:
        assert others is not None and precoder == "zf"
        count, self.size = len(beams), links.codebook.size
        self.links, self.beams = links, beams.clone()
        self.trial = torch.arange(count, device=beams.device).unsqueeze(-1)
        self.background = Background.of(others, links.snr)
        self.basis = Basis(links.effective(beams), beams)
        self.slots = beams.new_zeros(count, self.size).scatter_(1, beams, self.basis.first_slots)
        self.score = links.snr.new_full((count, 1), torch.nan)

    def take_best(self, chain: int, allowed: Tensor) -> Tensor:
        """See `Scorer`."""
        beam = self.beams[:, chain : chain + 1].clone()
        self.beams[:, chain] = self.size
        held = allowed.new_zeros(len(beam), self.size + 1).scatter_(1, self.beams, True)[:, :-1]
        self.basis.remove(self.slots.gather(1, beam), ~held.gather(1, beam))
        best = self._choose(beam, allowed, held)

        enters = ~held.gather(1, best)
        slot = self.basis.add(self.links.gains_of(self.trial, torch.where(enters, best, self.size)), enters)
        self.slots.scatter_(1, best, torch.where(enters, slot, self.slots.gather(1, best)))
        self.beams[:, chain : chain + 1] = best
        return best.squeeze(-1)

    def contribution(self) -> Tensor:
        """See `Scorer`. A matrix that the pseudo-inverse might truncate is designed afresh."""
        column_power, heard = self.basis.precoder()
        amplitudes = heard.mul_(inverse_root(column_power).mul_(self.links.snr.sqrt().unsqueeze(1)))
        users = self.beams.shape[1]
        rows = rows_where(~far_from_cutoff(column_power.sum((1, 2)) * self.links.strength.sum(-1), users))
        if len(rows):
            amplitudes[rows] = contribution(self.links[rows], self.beams[rows], "zf")
        return amplitudes

    def _choose(self, beam: Tensor, allowed: Tensor, held: Tensor) -> Tensor:
        """The best `allowed` [E, B] beam [E, 1] for the chain that has left `beam` [E, 1].

        Every beam that is `held` [E, B] by another chain leaves the precoder as it is, so they share a score.
        """
        new = allowed & ~held
        choice = new.sum(-1) + (allowed & held).any(-1) > 1
        new.scatter_(1, beam, new.gather(1, beam) & self.score.isnan())
        changed = self.score.new_zeros(len(beam), self.size + 1).scatter_(1, beam, self.score)
        unchanged = torch.zeros_like(self.score)

        # Grouped by each trial's own count, so that its batch cannot change its rounding.
        missing = self.basis.empty.sum(-1).clamp_max_(3).mul_(choice)
        for count in (1, 2, 3):
            rows = rows_where(missing == count)
            if len(rows):
                trials, candidates = rows.unsqueeze(-1), list_candidates(new.index_select(0, rows))
                rates = self._sum_rates(rows, self.links.gains_of(trials, candidates), count)
                changed[trials, candidates] = rates[0]
                unchanged.index_copy_(0, rows, rates[1])

        scores = torch.where(held, unchanged, changed[:, :-1])
        best = first_best(scores, allowed).unsqueeze(-1)
        self.score = scores.gather(1, best).masked_fill_(~choice.unsqueeze(-1), torch.nan)
        return best

    def _sum_rates(self, trials: Tensor, gains: Tensor, missing: int) -> tuple[Tensor, Tensor]:
        """The scores [E', C] with each of `gains` [E', C, K], and [E', 1] without, where so many slots are empty."""
        rows, empty = self.basis.rows.index_select(0, trials), self.basis.empty.index_select(0, trials)
        background = self.background.select(trials)
        if missing > 2:
            return many_missing_sum_rates(rows, empty, gains, background)
        slots = empty.max(-1, keepdim=True).indices
        if missing == 2:
            slots = torch.cat([slots, empty.scatter_(1, slots, False).max(-1, keepdim=True).indices], 1)
        return few_missing_sum_rates(rows, slots, gains, background)
