"""Zero forcing: `V = H⁺`, equation (9).

Users with parallel channels, as the estimates on a shared pilot are, leave H short of a rank that rounding would
hide. Such *twins* are merged into one row before the inversion, and then share its column.
"""

import torch
from torch import Tensor

from cfbeam.channels.links import Links
from cfbeam.compute.tensors import TINY, any_true, generic, inverse_root, power, real_inner, scaled, squared_norm, take
from cfbeam.precoding.catalog import PRECODERS, local_precoder
from cfbeam.precoding.local import Local
from cfbeam.precoding.pseudoinverse import pseudo_inverse

PARALLEL = 1e-13
"""The most that a twin may have outside its twin's direction, as a share of its norm."""


def directions(vectors: Tensor) -> Tensor:
    """A number [...] for each of `vectors` [..., J] that parallel ones share, and others do only by chance."""
    first, second = (vectors @ generic(vectors.shape[-1], 2, vectors.device)).unbind(-1)
    return real_inner(first, second) / (power(first) + power(second))


def find_twins(links: Links) -> Links:
    """The links with their `twin` and `twin_weight`, if any AP serves twins. This waits for the device."""
    ordered, users = torch.where(links.designed, directions(links.gains), torch.nan).sort()
    joins = ordered.diff() <= 1e-11
    if not any_true(joins):
        return links
    group = torch.empty_like(users).scatter_(-1, users, torch.nn.functional.pad(~joins, (1, 0)).cumsum(-1))
    alone = torch.arange(users.shape[-1], device=users.device).expand_as(users)
    twin = alone.scatter_reduce(-1, group, alone, "amin", include_self=False).gather(-1, group)
    theirs = take(links.gains, twin.unsqueeze(-1), -2)
    ratio = scaled(
        (theirs.conj().unsqueeze(-2) @ links.gains.unsqueeze(-1))[..., 0, 0], 1 / squared_norm(theirs).clamp_min(TINY)
    )
    outside = squared_norm(links.gains - ratio.unsqueeze(-1) * theirs)
    parallel = (outside <= PARALLEL**2 * squared_norm(links.gains)) & (twin != alone)
    twin, ratio = torch.where(parallel, twin, alone), torch.where(parallel, ratio, 1)
    total = torch.zeros_like(outside).scatter_add_(-1, twin, power(ratio)).gather(-1, twin)
    return links.changed(twin=twin, twin_weight=scaled(ratio.conj_physical(), inverse_root(total)))


def twin_merging(links: Links) -> Tensor | None:
    """W [..., F, S, S], with orthonormal or zero rows, such that W·H has one row for twins; `None` without any."""
    if links.twin is None or links.twin_weight is None:
        return None
    twin, weight = (links.in_order(values, links.streams).unsqueeze(-2) for values in (links.twin, links.twin_weight))
    return (twin == links.order[..., None, : links.streams, None]) * weight


def _solve(links: Links, effective: Tensor, priority: Tensor) -> Tensor:
    if (merging := twin_merging(links)) is None:
        return pseudo_inverse(effective, links.snr.shape[-1], links.truncate, links.invert)
    return pseudo_inverse(merging @ effective, links.snr.shape[-1], links.truncate, links.invert) @ merging


ZF = Local(_solve, rank_one="zf", prepare=find_twins)

PRECODERS["zf"] = local_precoder(ZF)
