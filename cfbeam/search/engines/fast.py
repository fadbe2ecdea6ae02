"""The fast engine: all candidates of a segment follow from one precoder by rank-one changes."""

import torch
from torch import Tensor

from cfbeam.links import Links
from cfbeam.precoding.local import contribution
from cfbeam.search.engines.candidates import list_candidates
from cfbeam.search.engines.kernels import FEW_USERS, kernels_for
from cfbeam.search.engines.scores import direct_powers, sum_rates
from cfbeam.search.engines.updates import PRECODERS
from cfbeam.tensors import first_best, inverse_root, power, repeats, rows_where

MAX_SNR = 1e9
"""Past this link SNR the expanded scores lose too many digits."""


def beyond_updates(links: Links, precoder: str) -> Tensor:
    """The APs [E] that rank-one changes cannot score: an extreme SNR, or ZF where H can be singular."""
    hard = (links.strength * links.snr.amax(-1, keepdim=True) > MAX_SNR).any(-1)
    return hard | links.singular if precoder == "zf" else hard


class FastScorer:
    """A `Scorer` whose precoder is built afresh for each visit to an AP, so that rounding cannot pile up."""

    def __init__(self, links: Links, beams: Tensor, others: Tensor | None, precoder: str, fill: bool = True) -> None:
        count, self.users = beams.shape
        self.links, self.name, self.size = links, precoder, links.codebook.size
        self.kernels = kernels = kernels_for(self.users)
        self.precoder = PRECODERS[precoder](links, kernels)
        self.amplitude = kernels.arrange(links.snr.sqrt().unsqueeze(1))
        self.others = None if others is None else kernels.arrange(others.mT)
        self.floor = None if self.others is None else 1 + kernels.total(power(self.others).mT).mT
        self.trial = torch.arange(count, device=beams.device).unsqueeze(-1)
        self.index = torch.arange(max(self.size, self.users), device=beams.device)

        # Inside, a chain that is off holds beam B, whose gains are zero.
        beams = beams % (self.size + 1)
        if fill and links.serves_all and links.codebook.orthonormal and self.users > FEW_USERS:
            self._fill(beams)
        else:
            self._build(beams)
        self.downdated = False

    @property
    def beams(self) -> Tensor:
        """See `Scorer`."""
        return self.links.switch_off(self._beams)

    def take_best(self, chain: int, allowed: Tensor) -> Tensor:
        """See `Scorer`."""
        self._remove(chain)
        self.downdated = True
        places = self._places()
        if self.links.serves_all:
            best = self._choose(allowed, places)
        else:
            on = self.links.served[:, chain, None]
            best = torch.where(on, self._choose(allowed & on, places), self.size)
        self._add(chain, best, places)
        return self.beams[:, chain]

    def contribution(self) -> Tensor:
        """See `Scorer`. It is designed afresh: removals lose digits that the ties between passes need."""
        if self.users > FEW_USERS:
            return contribution(self.links, self.beams, self.name)
        state = self.precoder.state
        if self.downdated:
            state.zero_()
            self._build(self._beams)
        scale = inverse_root(self.kernels.squared_norm(state[..., self.precoder.sent])) * self.amplitude.mT
        return (state[..., self.precoder.heard] * scale).mT

    def _build(self, beams: Tensor) -> None:
        """Add `beams` [E, K] to an empty precoder."""
        self._beams, self.slots = torch.full_like(beams, -1), torch.full_like(beams, self.users)
        for chain in reversed(range(self.users)):
            self._add(chain, beams[:, chain : chain + 1], self._places())

    def _fill(self, beams: Tensor) -> None:
        """The same by one factorization, which is quicker, in the trials whose beams all differ."""
        self._beams, self.slots = beams, self.index[: self.users].repeat(len(beams), 1)
        self.precoder.fill(self.links.effective(beams))
        self._rebuild(repeats(beams).any(-1))

    def _rebuild(self, trials: Tensor) -> None:
        """Build the precoders of some `trials` [E] anew, from their present beams."""
        rows = rows_where(trials)
        if len(rows):
            built = FastScorer(self.links[rows], self._beams[rows], None, self.name, fill=False)
            self.precoder.state[rows], self.slots[rows] = built.precoder.state, built.slots

    def _choose(self, allowed: Tensor, places: Tensor) -> Tensor:
        """The best allowed beam [E, 1] for the chain that has just been emptied."""
        if self.users <= FEW_USERS:
            scores = self._scores(None, self.index[: self.size].expand_as(allowed), places)
            return first_best(scores, allowed).unsqueeze(-1)
        if not self.precoder.counts_repeats:
            # Repeating any beam of another chain gives the same precoder, and the lowest wins that tie.
            held = allowed.new_zeros(len(allowed), self.size + 2).scatter_(1, self._beams + 1, True)
            held = held[:, 1:-1] & allowed
            allowed = allowed ^ (held & (held.cumsum(-1) > 1))

        # Score only the trials that have a choice, and only as many candidates as any of them has.
        candidates = list_candidates(allowed)
        best, rows = candidates[:, :1], rows_where(candidates[:, 1] < self.size)
        if len(rows):
            options = candidates[rows]
            scores = self._scores(rows if len(rows) < len(best) else None, options, places)
            best[rows] = options.gather(1, first_best(scores, options < self.size).unsqueeze(-1))
        return best

    def _scores(self, rows: Tensor | None, candidates: Tensor, places: Tensor) -> Tensor:
        """The scores [E', C] of adding `candidates` [E', C] in the trials `rows` [E'], or in all."""
        part = slice(None) if rows is None else rows
        precoder = self.precoder if rows is None else self.precoder.select(rows)

        def of_part(values: Tensor) -> Tensor:
            return values if rows is None else values.index_select(0, rows)

        change = precoder.change(*self._target(part, *self._place(candidates, of_part(places))))
        if self.others is None or self.floor is None:
            return direct_powers(precoder, *change, of_part(self.amplitude))
        return sum_rates(precoder, *change, of_part(self.amplitude), of_part(self.others), of_part(self.floor))

    def _places(self) -> Tensor:
        """The slot [E, B + 2] that each beam would use. The last column, of no beam, has a free slot."""
        free = self.slots.new_zeros(len(self.slots), self.users + 1).scatter_(1, self.slots, 1).argmin(-1, keepdim=True)
        return free.repeat(1, self.size + 3).scatter_(1, self._beams + 1, self.slots)[:, 1:]

    def _place(self, beams: Tensor, places: Tensor) -> tuple[Tensor, Tensor]:
        """For `beams` [E', C]: the beam whose gains each one adds, and the slot that it would use."""
        slot = places.gather(1, beams)
        return beams if self.precoder.counts_repeats else beams.masked_fill(slot != places[:, -1:], self.size), slot

    def _target(self, rows: Tensor | slice, beams: Tensor, slot: Tensor) -> tuple[Tensor, Tensor]:
        """The targets [E', C, D] and the gains [E', C, K] of `beams` [E', C] in their `slot` [E', C]."""
        precoder, codebook = self.precoder, self.links.codebook
        gains = self.kernels.arrange(self.links.gains_of(self.trial[rows], beams))
        target = self.kernels.zeros(gains, *beams.shape, precoder.state.shape[-1])
        target.scatter_(2, slot.unsqueeze(-1), 1)
        target[..., precoder.heard] = gains
        if not codebook.orthonormal:
            target[..., precoder.sent] = codebook.analog(torch.where(beams < self.size, beams, -1)).mT
        return target, gains

    def _add(self, chain: int, beam: Tensor, places: Tensor) -> None:
        source, slot = self._place(beam, places)
        self.precoder.apply(*self.precoder.change(*self._target(slice(None), source, slot)))
        self._beams[:, chain : chain + 1], self.slots[:, chain : chain + 1] = beam, slot

    def _remove(self, chain: int) -> None:
        beam, slot = self._beams[:, chain : chain + 1], self.slots[:, chain : chain + 1]
        holders = (self._beams == beam).sum(-1, keepdim=True) * (beam < self.size)
        lost = self.precoder.remove(lambda: self._target(slice(None), beam, slot), slot, holders)
        beam.fill_(-1)
        if lost is not None:
            self._rebuild(lost)
        slot.fill_(self.users)
