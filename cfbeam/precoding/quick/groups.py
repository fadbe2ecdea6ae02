"""Groups of realizations whose arrays have the sizes that they need.

Rounding depends on those sizes. If arrays were sized for a whole batch, a result would depend on its neighbours. Only
the compiled engine forms groups, since a GPU would have to wait for them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from cfbeam.compute.tensors import joined, rows_where
from cfbeam.serving.allocation import Allocation
from cfbeam.serving.rf import RF, Mode


class Quick(NamedTuple):
    """What a precoder's quick version is told.

    Attributes:
        streams: S, the streams of an AP for which its arrays are to have room.
        compiled: Whether it may call its kernel.
    """

    streams: int
    compiled: bool


class Group(NamedTuple):
    """Some `rows` of a batch, and their `allocation` with its own number of chains. Without `quick`, formulas run."""

    rows: slice | Tensor
    allocation: Allocation
    quick: Quick | None


def as_one_group(allocation: Allocation, engine: str) -> Group:
    """All realizations together."""
    quick = None if engine == "direct" else Quick(allocation.most_streams(), compiled=engine == "compiled")
    return Group(slice(None), allocation, quick)


def groups(allocation: Allocation, engine: str, rf: Mode) -> list[Group]:
    """The realizations by their sizes."""
    if allocation.serves_all or engine != "compiled":
        return [as_one_group(allocation, engine)]
    sizes, found = _sizes(allocation, rf), []
    for size in sizes.unique(dim=0):
        rows = rows_where((sizes == size).all(-1))
        found.append(_group(allocation, slice(None) if len(rows) == len(sizes) else rows, size))
    return found


def runs(allocation: Allocation, engine: str, rf: Mode) -> list[Group]:
    """Groups of consecutive realizations, for work that draws random numbers by a realization's index."""
    if allocation.serves_all or engine != "compiled":
        return [as_one_group(allocation, engine)]
    first, found = 0, []
    for size, count in zip(*_sizes(allocation, rf).unique_consecutive(dim=0, return_counts=True), strict=True):
        found.append(_group(allocation, slice(first, first + int(count)), size))
        first += int(count)
    return found


def in_batch_order(groups: Sequence[Group], results: Sequence[Tensor]) -> Tensor:
    """The groups' `results` [n, ...] as one tensor [N, ...]."""
    rows = [group.rows for group in groups if isinstance(group.rows, Tensor)]
    return joined(results)[torch.cat(rows).argsort()] if rows else joined(results)


def _sizes(allocation: Allocation, rf: Mode) -> Tensor:
    """The chains and the streams [N, 2] that each realization's arrays are to hold."""
    chains, streams = (allocation.beams >= 0).sum(-1), allocation.served.sum(-1)
    counts = torch.stack([chains, streams], -1).amax((1, 2)).clamp_min(1)
    # Sizes are rounded up, which makes the groups few, unless they are the number of chains that is usual.
    exact = counts == rf.settings.get("rf.chains", RF.chains)
    exact[:, 0] |= allocation.power_price is not None  # These chains are few, and their cube counts.
    most = counts.new_tensor([allocation.slots, allocation.served.shape[-1]])
    return torch.where(exact, counts, -(-counts // 4) * 4).minimum(most)


def _group(allocation: Allocation, rows: slice | Tensor, size: Tensor) -> Group:
    chains, streams = size.tolist()
    return Group(rows, allocation.rows(rows).with_chains(chains), Quick(streams, compiled=True))
