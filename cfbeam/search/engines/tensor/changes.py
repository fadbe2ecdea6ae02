"""An AP's precoder V, and what each beam would make of it.

A beam u with gains g changes the precoder by one outer product with a row y:

    U·V ← U·V + (u − U·c)·y,    H·V ← H·V + e·y,    where   c = V·g,   e = g − H·c.

| ZF, if the beam raises the rank | `y = e^H/‖e‖²`, over the users in the design (Greville) |
| ZF, if it cannot                | `y = c^H·V/(1 + ‖c‖²)`                                  |
| MMSE, with V scaled by S        | `y = e^H·S/(1 + e^H·S·g)` (Woodbury)                    |
| MRT                             | `y = g^H`, with c = 0                                   |
"""

from typing import NamedTuple

import torch
from torch import Tensor

from cfbeam.precoding.local import regularized_inverse
from cfbeam.precoding.pseudoinverse import completed, projection
from cfbeam.tensors import TINY, squared_norm


class Site(NamedTuple):
    """One AP in each of E trials.

    Attributes:
        gains: [E, F, B, K], each beam's g as a row.
        designed: [E, F, 1, K], whether a user is served and not blocked.
        snr: [E, K].
    """

    gains: Tensor
    designed: Tensor
    snr: Tensor


class Changes(NamedTuple):
    """V [E, F, chain, stream] and H·V [E, F, user, stream]; then c, e and y as rows, [E, F, B, K]."""

    weights: Tensor
    heard: Tensor
    c: Tensor
    e: Tensor
    y: Tensor


def zero_forcing(site: Site, effective: Tensor, live: Tensor, is_new: Tensor) -> Changes:
    """For H [E, F, K, K] with these `live` columns [E, 1, K]. `is_new` [E, 1, B, 1] marks the beams not among them."""
    regular, spare_rows, spare_columns = completed(effective * site.designed.mT, site.designed[..., 0, :], live)
    inverse = torch.linalg.inv_ex(regular).inverse
    # With too few beams, some directions over the users are missed. With too many, some over the chains are idle.
    tall = spare_columns.any(-1)[..., None, None]
    spare = projection(torch.where(tall, inverse.mH, inverse), spare_rows | spare_columns)
    missed = spare * tall
    weights = (inverse - torch.where(tall, inverse @ spare, spare @ inverse)) * (live.unsqueeze(-1) & site.designed)
    heard = torch.where(
        site.designed.mT, torch.diag_embed(site.designed[..., 0, :].to(missed.dtype)) - missed, effective @ weights
    )

    c = site.gains @ weights.mT
    # A nearly dependent beam leaves an e that is mostly rounding. Projecting it once more cleans it.
    outside = (site.gains @ missed.mT @ missed.mT).mul_(is_new).mul_(site.designed)
    e = torch.where(site.designed, outside, site.gains - site.gains @ heard.mT)
    raising = outside.conj() / squared_norm(outside).clamp_min_(TINY).unsqueeze(-1)
    within = (c.conj() @ weights) / squared_norm(c).add_(1).unsqueeze(-1)
    return Changes(weights, heard, c, e, torch.where(tall, raising, within))


def mmse(site: Site, effective: Tensor, live: Tensor, is_new: Tensor) -> Changes:
    """As `zero_forcing`."""
    priority = site.designed * site.snr[:, None, None]
    weights = regularized_inverse(effective * site.designed.mT, site.snr)[0] * priority
    heard = effective @ weights
    e = site.gains - site.gains @ heard.mT
    y = e.conj() * priority
    return Changes(weights, heard, site.gains @ weights.mT, e, y / (1 + (y * site.gains).sum(-1, keepdim=True).real))


def mrt(site: Site, effective: Tensor, live: Tensor, is_new: Tensor) -> Changes:
    """As `zero_forcing`."""
    weights = effective.mH * site.designed
    return Changes(
        weights, effective @ weights, torch.zeros_like(site.gains), site.gains, site.gains.conj() * site.designed
    )


CHANGES = {"zf": zero_forcing, "mmse": mmse, "mrt": mrt}
