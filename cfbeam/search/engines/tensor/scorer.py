"""Scores from rank-one changes. The precoder without the chain is designed afresh, so no rounding is carried on."""

import torch
from torch import Tensor
from torch.nn.functional import pad, threshold

from cfbeam.channels.codebooks import INDEPENDENT, merging_in
from cfbeam.compute.tensors import (
    TINY,
    first_best,
    orthonormalize,
    parts,
    power,
    real_inner,
    squared_norm,
    take,
    true_first,
)
from cfbeam.precoding.local import Local
from cfbeam.precoding.zf import twin_merging
from cfbeam.search.engines.tensor.changes import ALGEBRAS, Changes
from cfbeam.search.links import Links


class TensorScorer:
    """A `Scorer` whose shapes depend on the sizes alone.

    Inside, trials and subcarriers share the first axis, and the users stand in the AP's order: first the S whose
    streams it may send. The rest only hear its leakage.
    """

    def __init__(self, links: Links, beams: Tensor, others: Tensor | None, precoder: Local) -> None:
        self.links, self.beams, self.in_basis, self.by_rate = (
            links,
            beams.clone(),
            precoder.in_basis,
            others is not None,
        )
        *self.outer, self.users = links.channel_gain.shape
        self.designed, streams = precoder.users(links), links.streams
        gains = links.in_order(links.gains, axis=-2)[..., :-1].mT.flatten(0, 1)
        priority = links.in_order(links.priority, self.designed).flatten(0, 1).unsqueeze(1)
        twins = twin_merging(links)
        twins = None if twins is None else twins.flatten(0, 1)
        self.algebra = ALGEBRAS[precoder.rank_one](gains[..., : self.designed], priority, links.chains, twins)
        self.snr = self._by_row(links.in_order(links.snr * links.served, streams)).unsqueeze(1)
        # Each beam's u and g, side by side.
        self.antennas = len(links.codebook.matrix)
        self.columns = torch.cat([links.codebook.matrix.T.expand(len(gains), -1, -1), gains], -1)
        self.every_beam = torch.arange(links.codebook.size, device=beams.device).view(1, -1, 1)
        self.own = gains.new_zeros(())
        if others is not None:
            self._hear(links.in_order(links.in_order(others), axis=-2).flatten(0, 1))

    def take_best(self, chain: int, allowed: Tensor, barred: int = 0) -> Tensor:
        """Put the best allowed beam on `chain`, and return it."""
        self.beams[:, chain] = -1
        beams = None
        if barred:
            # CUDA sorts no booleans before torch 2.6.
            flags, beams = allowed.view(torch.uint8).sort(dim=-1, descending=True, stable=True)
            allowed, beams = flags.view(torch.bool)[:, :-barred], beams[:, :-barred]
        present, rank, candidates, new = self._columns(beams)
        weights, heard, c, e, y = self._changes(present, rank, candidates, new)

        # The squared norm of each column of `U·V + step·y`, without forming it for every beam.
        analog = present[..., : self.antennas]
        sent, step = torch.bmm(weights.mT, analog), torch.baddbmm(candidates[..., : self.antennas], c, analog, alpha=-1)
        overlap = (y.conj() * squared_norm(step).unsqueeze(-1)).baddbmm_(step, sent.mH, alpha=2)
        norm = torch.linalg.vector_norm(parts(sent), dim=-1).unsqueeze(1)
        norms = torch.addcmul(overlap.mul_(y).real, norm, norm)

        scores = self._worth(heard, e, y, self._gain(norms))
        best = first_best(scores.unflatten(0, self.outer).sum(1) if self.outer[1] > 1 else scores, allowed)
        best = best if beams is None else beams.gather(1, best.unsqueeze(1)).squeeze(1)
        self.beams[:, chain] = best if self.links.serves_all else best.where(self.links.on[:, chain], -1)
        return self.beams[:, chain]

    def contribution(self) -> Tensor:
        """What the AP adds to T with its present beams."""
        present, rank, candidates, new = self._columns(self.beams.new_zeros(len(self.beams), 1))
        weights, heard, *_ = self._changes(present, rank, candidates, new)
        scale = self._gain(squared_norm(weights.mT @ present[..., : self.antennas]).unsqueeze(1)).sqrt()
        return self.links.by_user(self.links.by_user((heard * scale).unflatten(0, self.outer)), axis=-2)

    def _gain(self, norms: Tensor) -> Tensor:
        """What gives the streams their powers, for V's squared `norms` [E·F, C, S]; 0 for a stream that is not sent."""
        return self.snr / threshold(norms, TINY, torch.inf)

    def _hear(self, others: Tensor) -> None:
        """Take the amplitudes [E·F, K, K] from the other APs apart into what this AP's streams change, and the rest."""
        streams, identity = self.links.streams, torch.eye(self.users, dtype=torch.float64, device=others.device)
        leakage, own = others * (1 - identity), others.diagonal(dim1=1, dim2=2).unsqueeze(1)
        self.noise = squared_norm(leakage).add_(1).unsqueeze(1)
        self.own, self.unserved = own[..., :streams], power(own[..., streams:])
        self.apart = (1 - identity[:streams]).expand(len(others), -1, -1)  # [E·F, stream, user], as is the next.
        self.leakage = leakage[..., :streams].mT.conj_physical()

    def _worth(self, heard: Tensor, e: Tensor, y: Tensor, gain: Tensor) -> Tensor:
        """The sum-rate or the direct-link power [E·F, C] when the AP adds `(H·V + e·y)·diag(√gain)` to T.

        With O from the other APs, `A = H·V`, `a = √gain` and `b = a·y`, user k's interference is the sum over j ≠ k
        of `|O_kj + a_j·A_kj + e_k·b_j|²`. Multiplied out, each term is a product of [C, S] and [S, K].
        """
        streams, scale = self.links.streams, gain.sqrt()
        a = scale.to(y.dtype)
        b = a * y
        own = torch.addcmul(self.own, e[..., :streams], b).addcmul_(a, heard.diagonal(dim1=1, dim2=2).unsqueeze(1))
        if not self.by_rate:
            return squared_norm(own)
        signal, heard = power(own), (heard.mT * self.apart).conj_physical_()
        if streams < self.users:
            signal = torch.cat([signal, self.unserved.expand(-1, signal.shape[1], -1)], -1)
        felt = torch.baddbmm(self.noise, gain, power(heard))
        felt.baddbmm_(scale, real_inner(self.leakage, heard), alpha=2)
        cross = torch.bmm(b, self.leakage).baddbmm_(a.mul_(b), heard)
        cross.addcmul_(e.conj(), torch.bmm(power(b), self.apart), value=0.5)
        return signal.div_(felt.add_(cross.mul_(e).real, alpha=2).clamp_min_(1)).log1p_().sum(-1)

    def _changes(self, present: Tensor, rank: Tensor, candidates: Tensor, new: Tensor) -> Changes:
        """The changes with all K users' rows of H·V and e, and the columns of the S streams."""
        designed, rest, streams = (
            slice(self.antennas, self.antennas + self.designed),
            slice(self.antennas + self.designed, None),
            self.links.streams,
        )
        weights, heard, c, e, y = self.algebra.changes(present[..., designed].mT, rank, candidates[..., designed], new)
        if self.designed < self.users:
            heard = torch.cat([heard, present[..., rest].mT @ weights], 1)
            e = torch.cat([e, torch.baddbmm(candidates[..., rest], c, present[..., rest], alpha=-1)], -1)
        return Changes(weights[..., :streams], heard[..., :streams], c, e, y[..., :streams])

    def _columns(self, beams: Tensor | None) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """The rows `[u, g]` of the present beams and of the candidate `beams` [E, C] (`None`: all).

        Returns:
            The present ones [E·F, R, M + K], merged so that they are independent, with zeros last; their number
            [E·F]; the candidates [E·F, C, M + K]; and whether each is outside their span, [E·F, C, 1].
        """
        codebook, chosen = self.links.codebook, self._by_row(self.beams)
        index = self.every_beam if beams is None else self._by_row(beams).unsqueeze(-1)
        candidates = self.columns if beams is None else take(self.columns, index, -2)
        if codebook.orthonormal:
            holders = (self.every_beam == chosen.unsqueeze(1)).sum(-1, keepdim=True, dtype=torch.float64)
            chains, held = (holders.clamp_max(1) if self.in_basis else holders).topk(chosen.shape[1], dim=1)
            new = (holders if beams is None else holders.gather(1, index)) == 0
            present = take(self.columns, held, -2).mul_(chains.sqrt_())
            return present, chains.count_nonzero((1, 2)), candidates * new if self.in_basis else candidates, new
        present = take(pad(self.columns, (0, 0, 0, 1)), chosen.unsqueeze(-1) % (codebook.size + 1), -2)
        basis, outside = orthonormalize(present.mT, self.antennas, INDEPENDENT).mT, candidates
        for _ in range(2):
            outside = outside - (outside[..., : self.antennas] @ basis[..., : self.antennas].mH) @ basis
        norm = squared_norm(outside[..., : self.antennas]).sqrt().unsqueeze(-1)
        if self.in_basis:
            present, candidates = basis, outside * torch.where(norm > INDEPENDENT, 1 / norm, 0)
        else:
            analog, spanning = present[..., : self.antennas], basis[..., : self.antennas]
            dependent = ((chosen >= 0) & (squared_norm(spanning) == 0)).any(-1)[:, None, None]
            present = torch.where(dependent, merging_in(analog.mT, spanning.mT).mT @ present, present)
        live = squared_norm(present) > 0
        return take(present, true_first(live).unsqueeze(-1), -2), live.sum(-1), candidates, norm > INDEPENDENT

    def _by_row(self, values: Tensor) -> Tensor:
        """The trials' `values` [E, J] for each of their subcarriers, [E·F, J]."""
        return values.unsqueeze(1).expand(*self.outer, -1).flatten(0, 1)
