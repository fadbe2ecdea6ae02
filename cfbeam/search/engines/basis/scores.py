"""ZF's sum-rates from a `Basis`.

A new beam with coordinates c in V and a in N adds the row `y = a^H·N/‖a‖²`, turns V into `V − c·y`, and takes
one direction from N. With F the orthonormal rows that are left, and s the scale that gives each stream its
power, the users receive `T = R + (I − F^H·F)·diag(s)`, where R comes from the other APs.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from cfbeam.search.engines.basis.matrix import projection
from cfbeam.search.engines.candidates import BLOCK
from cfbeam.search.engines.kernels import BLAS
from cfbeam.search.engines.scores import scaled_sum_rates
from cfbeam.tensors import TINY, parts, power, real_inner


@dataclass(frozen=True)
class Background:
    """What stands still while an AP is searched, in each of E trials.

    Attributes:
        others: [E, stream, user], R^H.
        levels: [E, 4, K]: the root of the stream's SNR, `2·Re R[k,k]`, `|R[k,k]|²`, and noise plus the other
            APs' interference.
    """

    others: Tensor
    levels: Tensor

    @classmethod
    def of(cls, others: Tensor, snr: Tensor) -> "Background":
        """From R [E, user, stream] and the streams' SNRs [E, K]."""
        own, powers = others.diagonal(dim1=1, dim2=2), power(others)
        powers.diagonal(dim1=1, dim2=2).fill_(1)
        levels = torch.stack([snr.sqrt(), 2 * own.real, power(own), powers.sum(-1)], 1)
        return cls(others.mH.resolve_conj().contiguous(), levels)

    def select(self, rows: Tensor) -> "Background":
        """Some of the trials."""
        return Background(self.others.index_select(0, rows), self.levels.index_select(0, rows))


def few_missing_sum_rates(rows: Tensor, slots: Tensor, gains: Tensor, background: Background) -> tuple[Tensor, Tensor]:
    """The sum-rates in nats after adding each of C beams, [E, C], and without any, [E, 1].

    Args:
        rows: [E, user, slot], as in `Basis`. It is overwritten.
        slots: [E, 1] or [E, 2], those that are empty.
        gains: [E, C, K].
        background: Of the same trials.
    """
    inside = BLAS.product(gains, rows)
    outside, missing = _take(inside, slots), _take(rows, slots).mT.contiguous()
    column_power, share = BLAS.squared_norm(rows).mT, power(missing)
    reciprocal = BLAS.squared_norm(outside).clamp_min_(TINY).reciprocal_()
    weights = outside.conj_physical() * reciprocal

    if slots.shape[1] == 1:
        # The beam completes the rank: nothing leaks, and y is a multiple of N's one row.
        norm = torch.addcmul(column_power, BLAS.squared_norm(inside).add_(1).mul_(reciprocal), share)
        BLAS.add_product(norm, parts(inside.mul_(weights)), parts(rows.mul_(missing.conj_physical().mT)).mT, -2)
        changed = _sum_rates(_scale(norm, background), background.levels[:, 3:], background)
    else:
        scale = _scale(_column_powers(rows, column_power, inside, _mix(weights, missing)), background)
        left = _mix(torch.cat([outside[..., 1:], -outside[..., :1]], -1).mul_(reciprocal.sqrt_()), missing)
        sent = left * scale.to(left.dtype)
        leak = BLAS.add_product(left * BLAS.squared_norm(sent).to(left.dtype), sent, background.others, -2)
        changed = _leaky_sum_rates(scale, power(left), real_inner(left, leak), background)

    scale = _scale(column_power, background)
    sent = missing * scale.to(missing.dtype)
    leak = BLAS.add_product(missing * BLAS.squared_norm(sent).to(sent.dtype), sent, background.others, -2)
    if slots.shape[1] == 1:
        return changed, _leaky_sum_rates(scale, share, real_inner(missing, leak), background)
    leak[:, :1].addcmul_(torch.linalg.vecdot(sent[:, 1:], sent[:, :1]).unsqueeze(-1), missing[:, 1:], value=2)
    share, leak = (values.sum(1, keepdim=True) for values in (share, real_inner(missing, leak)))
    return changed, _leaky_sum_rates(scale, share, leak, background)


def many_missing_sum_rates(rows: Tensor, empty: Tensor, gains: Tensor, background: Background) -> tuple[Tensor, Tensor]:
    """The same for any number of `empty` [E, slot] slots, as rank-one changes of H·V."""
    missing = rows * empty.unsqueeze(1)
    # A block of beams without gains comes last: adding one of them changes nothing.
    inside = BLAS.product(torch.nn.functional.pad(gains, (0, 0, 0, BLOCK)), rows)
    outside = inside * empty.unsqueeze(1)
    e = BLAS.product(outside.conj_physical(), missing.mT)
    y = e * BLAS.squared_norm(outside).clamp_min_(TINY).reciprocal_().to(e.dtype)
    rows -= missing
    scale = _scale(_column_powers(rows, BLAS.squared_norm(rows).mT, inside.sub_(outside), y), background)
    floor = background.levels[:, 2:].sum(1, keepdim=True)
    rates = scaled_sum_rates(BLAS, projection(missing), e, y, scale, background.others, floor)
    return rates[:, :-BLOCK], rates[:, -1:]


def _mix(weights: Tensor, missing: Tensor) -> Tensor:
    """[E, C, 2] times [E, 2, K]. For so small a product, `bmm` would round differently for each C."""
    return (weights[..., :1] * missing[:, :1]).addcmul_(weights[..., 1:], missing[:, 1:])


def _column_powers(rows: Tensor, column_power: Tensor, inside: Tensor, y: Tensor) -> Tensor:
    """The squared column norms [E, C, K] of `[V − c·y; y]`. `inside` [E, C, slot] is c, and is overwritten."""
    overlap = y * BLAS.squared_norm(inside).add_(1).to(y.dtype)
    return real_inner(y, BLAS.add_product(overlap, inside.conj_physical_(), rows.mT, -2)).add_(column_power)


def _scale(column_power: Tensor, background: Background) -> Tensor:
    """s [E, C, K] from the squared column norms, which it overwrites."""
    return column_power.clamp_min_(TINY).rsqrt_().mul_(background.levels[:, :1])


def _take(values: Tensor, slots: Tensor) -> Tensor:
    """Return the `slots` [E, D] of `values` [E, X, slot], and leave zeros there."""
    index = slots.unsqueeze(1).expand(-1, values.shape[1], -1)
    taken = values.gather(2, index)
    values.scatter_(2, index, values.new_zeros(()).expand(index.shape))
    return taken


def _leaky_sum_rates(scale: Tensor, share: Tensor, leak: Tensor, background: Background) -> Tensor:
    """The sum-rates [E, C] from s, the diagonal of F^H·F, and what `−F^H·F·diag(s)` adds to R's row powers."""
    lost = share.mul_(scale)
    interference = leak.add_(background.levels[:, 3:]).addcmul_(lost - background.levels[:, 1:2], lost, value=-1)
    return _sum_rates(scale.sub_(lost), interference.clamp_min_(1), background)


def _sum_rates(own: Tensor, interference: Tensor, background: Background) -> Tensor:
    """The sum-rates [E, C] when the AP adds the real amplitudes `own` [E, C, K] to the diagonal of R."""
    signal = torch.addcmul(background.levels[:, 2:3], own + background.levels[:, 1:2], own)
    return BLAS.sum_rate(signal, interference)
