"""From beams to precoders and rates."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import torch
from torch import Tensor

from cfbeam.channels.batch import Channels
from cfbeam.links import Links
from cfbeam.precoding.cooperative.design import precode_cooperatively
from cfbeam.precoding.local import LOCAL_PRECODERS, precode_network
from cfbeam.rates import upper_bound, user_rates
from cfbeam.search.conflicts import has_conflict

PRECODERS = (*LOCAL_PRECODERS, "cooperative")


@dataclass(frozen=True)
class Solution:
    """The design for N realizations, and what it achieves.

    Attributes:
        beams: [N, L, K], each chain's beam, counted from 0; -1 for a chain that is off.
        precoders: [N, L, chain, stream], with `‖U v‖ = 1`; 0 for a stream that an AP does not send.
        rates: [N, K] in bit/s/Hz, with all interference.
        upper_bound: [N] in bit/s/Hz, the sum-rate that no design can pass.
        conflict: [N], whether any beam serves two users. Pooled chains serve no user.
    """

    beams: Tensor
    precoders: Tensor
    rates: Tensor
    upper_bound: Tensor
    conflict: Tensor

    @property
    def sum_rate(self) -> Tensor:
        """[N] in bit/s/Hz."""
        return self.rates.sum(-1)


def design(channels: Channels, links: Links, beams: Tensor, precoder: str, pooled: bool) -> Solution:
    """Design the precoders for `beams` [N, L, K], and compute the rates from them."""
    if precoder == "cooperative":
        weights, received = precode_cooperatively(links, beams)
    else:
        weights, received = precode_network(links, beams, precoder)
    conflict = has_conflict(beams, links.codebook.size) & (not pooled)
    bound = upper_bound(channels.h, channels.stream_snr)
    return Solution(beams, weights, user_rates(received), bound, conflict)


def join(parts: Sequence[Solution]) -> Solution:
    """The solutions of consecutive batches as one."""
    return Solution(*(torch.cat([getattr(part, field.name) for part in parts]) for field in fields(Solution)))
