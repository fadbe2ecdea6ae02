"""An AP's precoder V, and what each beam would make of it. A row of the batch is one subcarrier of one trial.

A beam u with gains g changes the precoder by one outer product with a row y:

    U·V ← U·V + (u − U·V·g)·y,    H·V ← H·V + e·y,    where   e = g − H·V·g.

    ZF, if the beam raises the rank    y = e^H/‖e‖², over the users in the design      (Greville)
    ZF, if it cannot                   y = c^H·V/(1 + ‖c‖²), with c = V·g
    MMSE, with V scaled by S           y = e^H·S/(1 + e^H·S·g)                         (Woodbury)
    MRT                                y = g^H, and nothing is subtracted from u and g

The columns of H are the AP's distinct beams, those on m chains times √m, followed by zeros.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from cfbeam.compute.tensors import TINY, squared_norm
from cfbeam.precoding.local import regularized_inverse
from cfbeam.precoding.pseudoinverse import SPARE, filling, line_kinds, projection


class Changes(NamedTuple):
    """V [E, chain, stream] and H·V [E, user, stream]; then each beam's V·g, e and y as rows, [E, B, K]."""

    weights: Tensor
    heard: Tensor
    c: Tensor
    e: Tensor
    y: Tensor


class MaximumRatio:
    """For an AP with `gains` [E, B, K], the users who are `designed` for [E, 1, K], and the streams' `snr` [E, K]."""

    def __init__(self, gains: Tensor, designed: Tensor, snr: Tensor) -> None:
        self.gains, self.designed, self.snr = gains, designed, snr

    def changes(self, effective: Tensor, holders: Tensor) -> Changes:
        """For H [E, K, K], when `holders` [E, B] chains are on each beam."""
        weights, y = effective.mH * self.designed, self.gains.conj() * self.designed
        return Changes(weights, effective @ weights, torch.zeros_like(y), self.gains, y)


class Mmse(MaximumRatio):
    """The same for MMSE."""

    def changes(self, effective: Tensor, holders: Tensor) -> Changes:
        priority = self.designed * self.snr.unsqueeze(1)
        weights = regularized_inverse(effective * self.designed.mT, self.snr)[0] * priority
        heard = torch.bmm(effective, weights)
        e = torch.baddbmm(self.gains, self.gains, heard.mT, alpha=-1)
        y = e.conj() * priority
        y = y / (y * self.gains).sum(-1, keepdim=True).real.add_(1)
        return Changes(weights, heard, torch.bmm(self.gains, weights.mT), e, y)


class ZeroForcing(MaximumRatio):
    """The same for ZF. How H is filled in (see `pseudoinverse.py`) depends only on its number of beams."""

    def __init__(self, gains: Tensor, designed: Tensor, snr: Tensor) -> None:
        super().__init__(gains, designed, snr)
        users = snr.shape[-1]
        number = torch.arange(users + 1, device=snr.device).unsqueeze(-1)
        rows, columns = line_kinds(designed, torch.arange(users, device=snr.device) < number)
        spare, tall = (rows == SPARE) | (columns == SPARE), (columns == SPARE).any(-1, keepdim=True)
        self.lines = torch.stack([rows, 2 - columns, spare, tall.expand_as(spare)], -2).to(torch.int8)
        self.filling, self.identity = filling(gains), torch.diag_embed(designed.squeeze(1).to(gains.dtype))

    def changes(self, effective: Tensor, holders: Tensor) -> Changes:
        distinct = holders.count_nonzero(-1).view(-1, 1, 1, 1).expand(-1, 1, *self.lines.shape[2:])
        rows, columns, spare, tall = self.lines.gather(1, distinct).unbind(2)
        spare, tall = spare.view(torch.bool), tall.view(torch.bool)[..., :1]
        regular = torch.where(rows.mT == columns, self.filling, effective * self.designed.mT)
        inverse = torch.linalg.inv_ex(regular).inverse

        # With too few beams, some directions over the users are missed. With too many, some over the chains are idle.
        idle = projection(torch.where(tall, inverse.mH, inverse), spare.squeeze(1))
        missed = idle * tall
        weights = torch.baddbmm(inverse, inverse, missed, alpha=-1).baddbmm_(idle.sub_(missed), inverse, alpha=-1)
        weights *= self.designed
        heard = torch.where(self.designed.mT, self.identity - missed, torch.bmm(effective, weights))

        # A nearly dependent beam leaves an e that is mostly rounding. Projecting it once more cleans it.
        e = torch.bmm(torch.bmm(self.gains, missed.mT), missed.mT)
        e = torch.where(self.designed, e, torch.baddbmm(self.gains, self.gains, heard.mT, alpha=-1))
        outside, c = e * (self.designed > holders.unsqueeze(-1)), torch.bmm(self.gains, weights.mT)
        y = torch.where(tall, outside, torch.bmm(c, weights.conj())).conj_physical_()
        norm = squared_norm(torch.where(tall, outside, c)).unsqueeze(-1).add_(~tall).clamp_min_(TINY)
        return Changes(weights, heard, c, e, y.div_(norm))


PRECODERS = {"zf": ZeroForcing, "mmse": Mmse, "mrt": MaximumRatio}
