"""What is sent of the precoders that a user's function gives."""

import torch
from torch import Tensor

from cfbeam.compute.tensors import inverse_root
from cfbeam.serving.allocation import Allocation


def as_sent(allocation: Allocation, given: Tensor) -> Tensor:
    """An answer [N, F, L, slot, stream] on the chains that are on and for the users who are served, [N, F, L, R, K]."""
    in_use = (allocation.beams >= 0).unsqueeze(-1) & allocation.served.unsqueeze(-2)
    return allocation.from_slots(given).where(in_use, 0)


def powers(allocation: Allocation, norms: Tensor) -> tuple[Tensor, Tensor]:
    """What each AP spends [N, F, L, 1] at these `‖U v‖²` [N, F, L, K], and its whole power [N, 1, L, 1]."""
    return (norms * allocation.snr).sum(-1, keepdim=True), allocation.limit.unsqueeze(-1)


def factors(allocation: Allocation, norms: Tensor, normalize: str) -> Tensor:
    """The factors [N, F, L, K] that give each `stream` or each `ap` its power, or that change nothing."""
    if normalize == "ap":
        spent, limit = powers(allocation, norms)
        return (limit.sqrt() * inverse_root(spent)).expand_as(norms)
    return inverse_root(norms) if normalize == "stream" else torch.ones_like(norms)
