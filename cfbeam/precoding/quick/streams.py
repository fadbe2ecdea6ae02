"""Each AP's own order of the users. With those whom it serves in front, its matrices need only S rows instead of K."""

from dataclasses import dataclass

import torch
from torch import Tensor

from cfbeam.channels.codebooks import Codebook
from cfbeam.compute.tensors import TensorRecord, take, true_first
from cfbeam.serving.allocation import Allocation


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Streams(TensorRecord):
    """What some APs send, whatever their beams. The leading axes, such as [N, L], index the APs.

    Attributes:
        codebook: The beams to choose from.
        served: [..., K], whether the AP sends stream k.
        snr: [..., K], the power of stream k over the noise power.
        order: [..., K], the users that it serves, and then the others.
        streams: S, which is at least the most users that an AP serves.
        serves_all: As in `Allocation`. The `order` is then the network's own.
        priority: [..., F, K], each user's weight in a local precoder's design; see `Local`.
        twin: [..., F, K], for ZF: as `first` in `Twins`; `None` if there are none.
        twin_weight: [..., F, K], as `weight` there.
    """

    codebook: Codebook
    served: Tensor
    snr: Tensor
    order: Tensor
    streams: int
    serves_all: bool
    priority: Tensor
    twin: Tensor | None = None
    twin_weight: Tensor | None = None

    def in_order(self, values: Tensor, count: int | None = None, axis: int = -1) -> Tensor:
        """`values` for the first `count` users in each AP's `order`. They have the APs' axes, and the users' `axis`."""
        if self.serves_all:
            return values
        return take(values, self._index(count, values, axis), axis)

    def by_user(self, values: Tensor, axis: int = -1) -> Tensor:
        """The reverse, with 0 for the users who were left out."""
        if self.serves_all:
            return values
        shape = list(values.shape)
        shape[axis] = self.order.shape[-1]
        index = self._index(values.shape[axis], values, axis).expand(values.shape)
        return values.new_zeros(shape).scatter_(axis, index, values)

    def _index(self, count: int | None, values: Tensor, axis: int) -> Tensor:
        """The first `count` of the `order`, with axes of length 1 so that they lie along that `axis` of `values`."""
        index = self.order[..., :count]
        before, after = values.ndim + axis - (index.ndim - 1), -1 - axis
        return index.view(*index.shape[:-1], *[1] * before, -1, *[1] * after)


def streams_of(allocation: Allocation, streams: int) -> Streams:
    """Those of APs [N, 1, L], with room for so many `streams`. Every user who is served has the priority 1."""
    served = allocation.served
    in_turn = torch.arange(served.shape[-1], device=served.device).expand(served.shape)
    return Streams(
        codebook=allocation.codebook,
        served=served,
        snr=allocation.snr,
        order=in_turn if allocation.serves_all else true_first(served),
        streams=streams,
        serves_all=allocation.serves_all,
        priority=served.unsqueeze(-2),
    )
