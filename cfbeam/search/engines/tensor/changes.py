"""An AP's precoder V, and what each beam would make of it. A row of the batch is one subcarrier of one trial.

A beam u with gains g changes the precoder by one outer product with a row y:

    U·V ← U·V + (u − U·V·g)·y,    H·V ← H·V + e·y,    where   e = g − H·V·g.

    ZF, if the beam raises the rank    y = e^H/‖e‖², over the users in the design      (Greville)
    ZF, if it cannot                   y = c^H·V/(1 + ‖c‖²), with c = V·g
    MMSE, with V scaled by S           y = e^H·S/(1 + e^H·S·g)                         (Woodbury)
    MRT                                y = g^H, and nothing is subtracted from u and g

The columns of H [E, D, R] are independent, followed by zeros. Its rows are the D users in the design, and any who
fill it up with the priority 0.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from cfbeam.compute.lu import invert
from cfbeam.compute.tensors import TINY, parts
from cfbeam.precoding.quick.pseudoinverse import SPARE, filling, line_kinds, projection
from cfbeam.precoding.quick.regularized import regularized_inverse


class Changes(NamedTuple):
    """V [E, R, D] and H·V [E, D, D]; then for C candidates, as rows, V·g [E, C, R], and e and y [E, C, D]."""

    weights: Tensor
    heard: Tensor
    c: Tensor
    e: Tensor
    y: Tensor


class MaximumRatio:
    """For an AP with `gains` [E, B, D], the users' `priority` [E, 1, D], R `chains`, and `twin_merging` [E, D, D]."""

    def __init__(self, gains: Tensor, priority: Tensor, chains: int, twins: Tensor | None) -> None:
        self.priority = priority.to(gains.dtype)

    def changes(self, effective: Tensor, rank: Tensor, gains: Tensor, new: Tensor) -> Changes:
        """For H with `rank` [E] columns, and candidates with `gains` [E, C, D] that are `new` [E, C, 1] to its span."""
        weights = effective.mH * self.priority
        c = gains.new_zeros(*gains.shape[:2], effective.shape[-1])
        return Changes(weights, effective @ weights, c, gains, gains.conj() * self.priority)


class Mmse(MaximumRatio):
    """The same for MMSE."""

    def changes(self, effective: Tensor, rank: Tensor, gains: Tensor, new: Tensor) -> Changes:
        weights = regularized_inverse(effective, self.priority.squeeze(1))[0] * self.priority
        c = torch.bmm(gains, weights.mT)
        e = torch.baddbmm(gains, c, effective.mT, alpha=-1)
        y = e.conj_physical().mul_(self.priority)
        y /= (y * gains).sum(-1, keepdim=True).real.add_(1)
        return Changes(weights, torch.bmm(effective, weights), c, e, y)


class ZeroForcing(MaximumRatio):
    """The same for ZF. H is made square and filled in (see `pseudoinverse.py`), in a way that only its rank decides."""

    def __init__(self, gains: Tensor, priority: Tensor, chains: int, twins: Tensor | None) -> None:
        self.twins, self.size = twins, max(chains, gains.shape[-1])
        designed = (priority > 0) if twins is None else (priority > 0) & twins.any(-1).unsqueeze(1)
        self.designed = designed = _padded(designed, 1, self.size)
        rank = torch.arange(chains + 1, device=gains.device).unsqueeze(-1)
        rows, columns = line_kinds(designed, torch.arange(self.size, device=gains.device) < rank)
        spare, tall = (rows == SPARE) | (columns == SPARE), (columns == SPARE).any(-1, keepdim=True)
        self.lines = torch.stack([rows, 2 - columns, spare, tall.expand_as(spare), ~tall.expand_as(spare)], -2).to(
            torch.int8
        )
        self.filling = filling(_padded(gains, gains.shape[1], self.size))
        self.identity = torch.diag_embed(designed.squeeze(1).to(gains.dtype))
        self.mask = designed.to(gains.dtype)

    def changes(self, effective: Tensor, rank: Tensor, gains: Tensor, new: Tensor) -> Changes:
        (_, users, chains), twins = effective.shape, self.twins
        if twins is not None:
            effective, gains = twins @ effective, gains @ twins.mT
        square = _padded(effective, self.size, self.size), rank, _padded(gains, gains.shape[1], self.size), new
        weights, heard, c, e, y = self._of_square(*square)
        found = Changes(
            weights[:, :chains, :users], heard[:, :users, :users], c[..., :chains], e[..., :users], y[..., :users]
        )
        if twins is None:
            return found
        return Changes(
            found.weights @ twins, twins.mH @ found.heard @ twins, found.c, found.e @ twins.conj(), found.y @ twins
        )

    def _of_square(self, effective: Tensor, rank: Tensor, gains: Tensor, new: Tensor) -> Changes:
        index = rank.view(-1, 1, 1, 1).expand(-1, 1, *self.lines.shape[2:])
        rows, columns, *flags = self.lines.gather(1, index).unbind(2)
        spare, tall, wide = (flag.view(torch.bool)[..., :size] for flag, size in zip(flags, (None, 1, 1), strict=True))
        inverse = invert(torch.where(rows.mT == columns, self.filling, effective * self.mask.mT))

        # With too few beams, some directions over the users are missed. With too many, some over the chains are idle.
        idle = projection(torch.where(tall, inverse.mH, inverse), spare.squeeze(1))
        missed = idle * tall
        weights = torch.baddbmm(inverse, inverse, missed, alpha=-1).baddbmm_(idle.sub_(missed), inverse, alpha=-1)
        weights *= self.mask
        heard = torch.where(self.designed.mT, self.identity - missed, torch.bmm(effective, weights))

        # A nearly dependent beam leaves an e that is mostly rounding. Projecting it once more cleans it.
        inside, c = torch.bmm(torch.bmm(gains, missed.mT), missed.mT).mul_(self.mask), torch.bmm(gains, weights.mT)
        e = torch.where(self.designed, inside, torch.baddbmm(gains, c, effective.mT, alpha=-1))
        y = torch.where(tall, inside, torch.bmm(c, weights.conj())).conj_physical_()
        norm = torch.linalg.vector_norm(parts(torch.where(tall, inside, c)), dim=-1, keepdim=True)
        return Changes(weights, heard, c, e, y.mul_((new >= tall) / torch.addcmul(wide, norm, norm).clamp_min_(TINY)))


def _padded(matrices: Tensor, rows: int, columns: int) -> Tensor:
    if matrices.shape[1:] == (rows, columns):
        return matrices
    return pad(matrices, (0, columns - matrices.shape[2], 0, rows - matrices.shape[1]))


ALGEBRAS = {"zf": ZeroForcing, "mmse": Mmse, "mrt": MaximumRatio}
