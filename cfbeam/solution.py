"""From beams to precoders and rates."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields

import torch
from torch import Tensor

from cfbeam.links import Links
from cfbeam.memory import PIECE_BYTES
from cfbeam.network import Network
from cfbeam.precoding.cooperative.design import precode_cooperatively
from cfbeam.precoding.local import LOCAL_PRECODERS, precode
from cfbeam.rates import band_rates, upper_bound
from cfbeam.search.conflicts import has_conflict
from cfbeam.threads import spread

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

    def _map(self, change: Callable[[Tensor], Tensor]) -> "Solution":
        return Solution(*(change(getattr(self, field.name)) for field in fields(self)))


def design(links: Links, beams: Tensor, precoder: str, pooled: bool, in_pieces: bool) -> Solution:
    """Design the precoders for `beams` [N, L, K], and compute the rates from them; on the CPU, best `in_pieces`."""
    if in_pieces:
        _, aps, subcarriers, users = links.strength.shape
        most = PIECE_BYTES // design_bytes(Network(aps, users, len(links.codebook.matrix)), subcarriers, precoder)
        return join(spread(lambda part: design(links[part], beams[part], precoder, pooled, False), len(beams), most))
    if precoder == "cooperative":
        weights, received = precode_cooperatively(links, beams)
    else:
        weights, added = precode(links, beams, precoder)
        received = added.sum(1)
    conflict = has_conflict(beams, links.codebook.size) & (not pooled)
    bound = upper_bound(links.strength, links.snr)
    return Solution(beams, weights.transpose(1, 2).squeeze(1), band_rates(received), bound, conflict)


def design_bytes(network: Network, subcarriers: int, precoder: str) -> int:
    """An estimate of the memory that `design` takes for one realization."""
    numbers = network.aps * network.users * 6 * network.users
    if precoder == "cooperative":
        numbers += network.aps * network.users * (20 * network.users + 3 * network.antennas) + 14 * network.users**3
    return 16 * subcarriers * numbers


def join(parts: Sequence[Solution]) -> Solution:
    """The solutions of consecutive batches as one."""
    if len(parts) == 1:
        return parts[0]
    return Solution(*(torch.cat([getattr(part, field.name) for part in parts]) for field in fields(Solution)))
