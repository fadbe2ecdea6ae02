"""Zero forcing: `V = H⁺`, equation (9)."""

from dataclasses import replace
from functools import partial

import torch
from torch import Tensor

from cfbeam.channels.network import Sizes
from cfbeam.estimation.effective import Effective
from cfbeam.precoding.catalog import PRECODERS, local_precoder
from cfbeam.precoding.local import Local, quickly
from cfbeam.precoding.quick.groups import Quick
from cfbeam.precoding.quick.pseudoinverse import EPS, Invert, in_use, pseudo_inverse
from cfbeam.precoding.quick.streams import Streams
from cfbeam.precoding.twins import Twins, find_twins
from cfbeam.serving.allocation import Allocation
from cfbeam.settings import Values


def zero_forcing(known: Effective, allocation: Allocation, settings: Values) -> Tensor:
    """V [N, F, L, R, K]: the pseudo-inverse of the rows of H whose users the AP serves.

    Singular values below `K·eps` of the largest count as zero. Rounding would hide the rank that H lacks for dependent
    beams or for twins, so those are merged first. That does not change H⁺.
    """
    H = known.channel * allocation.served.unsqueeze(-1)
    users, chains = H.shape[-2:]
    twins, beam_merging = _twins(known, allocation), allocation.codebook.merging(allocation.beams)
    if twins is not None:
        user_merging = twins.merging(torch.arange(users, device=H.device))
        H = user_merging @ H
    if beam_merging is not None:
        H = H @ beam_merging

    V = torch.linalg.pinv(H, rtol=max(users, chains) * EPS) * in_use(H)

    V = V if twins is None else V @ user_merging
    return V if beam_merging is None else beam_merging @ V


def _twins(known: Effective, allocation: Allocation) -> Twins | None:
    """A sample's users are compared at the antennas, since rounding blurs a row that its beams hardly hear."""
    if known.at_antennas.blocks:
        return find_twins(known.channel, allocation.served)
    twins = find_twins(known.at_antennas.band, allocation.served)
    return twins and Twins(twins.first, twins.weight.conj_physical())  # The rows of H hold conjugates.


# The quick version, which searches score too.

KERNEL_USERS = 8


def _quick(known: Effective, allocation: Allocation, settings: Values, quick: Quick) -> Tensor:
    local = ZF
    if quick.compiled and allocation.served.shape[-1] >= KERNEL_USERS:
        from cfbeam.kernels.entries import inverse

        local = replace(ZF, solve=partial(_solve, invert=inverse))
    return quickly(local, known, allocation, quick, _twins(known, allocation))


def zf_kernels(settings: Values, sizes: Sizes) -> list[str]:
    """That for the final inverses, where it pays. It is the same after any search, so `evaluate` rounds alike."""
    return ["inverse"] * (sizes.users >= KERNEL_USERS)


def twin_merging(streams: Streams) -> Tensor | None:
    """`Twins.merging` [..., F, S, S] in each AP's order; `None` without any twins."""
    if streams.twin is None or streams.twin_weight is None:
        return None
    twins = Twins(*(streams.in_order(values, streams.streams) for values in (streams.twin, streams.twin_weight)))
    return twins.merging(streams.order[..., None, : streams.streams])


def _solve(
    streams: Streams, effective: Tensor, priority: Tensor, truncate: Tensor | None = None, invert: Invert | None = None
) -> Tensor:
    invert_all = partial(pseudo_inverse, size=streams.snr.shape[-1], truncate=truncate, invert=invert)
    if (merging := twin_merging(streams)) is None:
        return invert_all(effective)
    return invert_all(merging @ effective) @ merging


def as_it_stands(truncate: Tensor) -> Local:
    """ZF that inverts a nearly singular matrix as it stands, unless it is to `truncate` [...]; see `pseudo_inverse`."""
    return replace(ZF, solve=partial(_solve, truncate=truncate))


ZF = Local(_solve, rank_one="zf")

PRECODERS["zf"] = local_precoder(ZF, design=zero_forcing, quick=_quick, kernels=zf_kernels)
