"""Users with parallel channels, as the estimates on a shared pilot are.

Such *twins* leave H short of a rank that rounding would hide. ZF merges them into one row before the inversion, and
they then share its column.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from cfbeam.compute.tensors import TINY, any_true, generic, inverse_root, power, real_inner, scaled, squared_norm, take

PARALLEL = 1e-13
"""The most that a twin may have outside its twin's direction, as a share of its norm."""


class Twins(NamedTuple):
    """The twins among an AP's users.

    Attributes:
        first: [..., K], the first user whose row of H is parallel to user k's. That may be k.
        weight: [..., K], the weight that merges user k's row into that user's.
    """

    first: Tensor
    weight: Tensor

    def merging(self, users: Tensor) -> Tensor:
        """W [..., K, K], with orthonormal or zero rows, such that W·H has one row for twins.

        `users` [..., K] says whose rows H has.
        """
        return (self.first.unsqueeze(-2) == users.unsqueeze(-1)) * self.weight.unsqueeze(-2)


def directions(vectors: Tensor) -> Tensor:
    """A number [...] for each of `vectors` [..., J] that parallel ones share, and others do only by chance."""
    first, second = (vectors @ generic(vectors.shape[-1], 2, vectors.device)).unbind(-1)
    return real_inner(first, second) / (power(first) + power(second))


def find_twins(rows: Tensor, among: Tensor) -> Twins | None:
    """The twins among some users [..., K], by their `rows` [..., K, J]; `None` if none. This waits for the device."""
    ordered, users = torch.where(among, directions(rows), torch.nan).sort()
    joins = ordered.diff() <= 1e-11
    if not any_true(joins):
        return None
    group = torch.empty_like(users).scatter_(-1, users, pad(~joins, (1, 0)).cumsum(-1))
    alone = torch.arange(users.shape[-1], device=users.device).expand_as(users)
    first = alone.scatter_reduce(-1, group, alone, "amin", include_self=False).gather(-1, group)

    # Equal directions may be chance, so the rows themselves decide.
    theirs = take(rows, first.unsqueeze(-1), -2)
    overlap = (theirs.conj().unsqueeze(-2) @ rows.unsqueeze(-1))[..., 0, 0]
    ratio = scaled(overlap, 1 / squared_norm(theirs).clamp_min(TINY))
    outside = squared_norm(rows - ratio.unsqueeze(-1) * theirs)
    parallel = (outside <= PARALLEL**2 * squared_norm(rows)) & (first != alone)
    first, ratio = torch.where(parallel, first, alone), torch.where(parallel, ratio, 1)

    total = ((first.unsqueeze(-1) == first.unsqueeze(-2)) * power(ratio).unsqueeze(-2)).sum(-1)
    return Twins(first, scaled(ratio.conj_physical(), inverse_root(total)))
