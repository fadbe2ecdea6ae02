"""From beams to precoders, which see only the estimate, and from both to rates on the true channel."""

import math
from dataclasses import dataclass, field, replace

from torch import Tensor

from cfbeam.channels.batch import Channels
from cfbeam.channels.estimation import CSI, drifted, estimate
from cfbeam.channels.links import Links
from cfbeam.channels.network import Network
from cfbeam.compute.memory import in_pieces
from cfbeam.errors import InputError, check_choice, check_integer, check_number
from cfbeam.precoding.cooperative import precode_cooperatively, subcarriers_at_once
from cfbeam.precoding.cooperative.bound import shared_power_bound
from cfbeam.precoding.cooperative.options import Cooperative
from cfbeam.precoding.local import LOCAL_PRECODERS, local_weights
from cfbeam.rates import band_rates, upper_bound
from cfbeam.search.conflicts import has_conflict
from cfbeam.solution import Solution, join

PRECODERS = (*LOCAL_PRECODERS, "cooperative")


@dataclass(frozen=True)
class Transmission:
    """All that decides a solution once the beams are chosen. `cfbeam.solve` describes the fields."""

    precoder: str = "zf"
    cooperative: Cooperative = field(default_factory=Cooperative)
    csi: CSI = field(default_factory=CSI)
    phase_error_deg: float = 0.0
    seed: int = 0

    def __post_init__(self) -> None:
        check_choice("precoder", self.precoder, PRECODERS)
        check_number("phase_error_deg", self.phase_error_deg, 0, 1e4)
        check_integer("seed", self.seed, minimum=0)
        if not isinstance(self.cooperative, Cooperative):
            raise InputError(f'cooperative={self.cooperative} is not valid; give options as in Cooperative(power="ap")')

    @property
    def ideal(self) -> bool:
        """Whether the APs know the channel that they send on."""
        return self.csi.mode == "perfect" and not self.phase_error_deg

    def bytes_each(self, network: Network, subcarriers: int) -> int:
        """An estimate of the memory that `finish` takes for one realization."""
        aps, users, antennas = network.aps, network.users, network.antennas
        numbers = subcarriers * aps * users * (6 * users + 4 * antennas * (not self.ideal))
        if self.precoder == "cooperative":
            each = aps * users * (20 * users + 3 * antennas) + users**3 * (14 + aps * bool(self.phase_error_deg))
            numbers += each * subcarriers_at_once(self.cooperative, subcarriers)
        return 16 * numbers

    def observe(self, channels: Channels, threaded: bool) -> tuple[Channels, Tensor | None]:
        """The channels as the APs know them, and the error variance [N, L, F, K] if there is an error."""
        return estimate(channels, self.csi, self.seed, threaded)

    def finish(
        self,
        channels: Channels,
        known: Channels,
        links: Links,
        beams: Tensor,
        *,
        chains: int,
        pooled: bool,
        threaded: bool,
        given: Tensor | None = None,
    ) -> Solution:
        """Design the precoders, and compute the rates from them.

        Args:
            channels: The true ones.
            known: As `observe` gave them.
            links: [N, L], of those.
            beams: [N, L, K].
            chains: The RF chains with which an AP sweeps its beams.
            pooled: Whether they belong to no user.
            threaded: Whether to work in pieces, on the CPU's threads.
            given: Precoders [N, L, F, chain, stream] that replace the design.
        """

        def piece(part: slice) -> Solution:
            seen, chosen = links[part], beams[part]
            weights = self._design(seen, chosen) if given is None else given[part]
            sent_on = drifted(channels[part], self.phase_error_deg, self.seed)
            true = seen if self.ideal else Links.of(sent_on, links.codebook)
            received = replace(true, snr=seen.snr).amplitudes(chosen, weights).sum(1)
            shared = self.precoder == "cooperative" and self.cooperative.power == "ap"
            return Solution(
                chosen,
                weights.transpose(1, 2).squeeze(1),
                band_rates(received) * self.csi.pre_log(channels.network, chains),
                (shared_power_bound if shared else upper_bound)(true.channel_gain, sent_on.stream_snr),
                has_conflict(chosen, links.codebook.size) & (not pooled),
                *(() if self.ideal else (sent_on.h, known.h[part])),
            )

        return join(in_pieces(piece, len(beams), self.bytes_each(*channels._extent[:2]), threaded))

    def _design(self, links: Links, beams: Tensor) -> Tensor:
        if self.precoder == "cooperative":
            return precode_cooperatively(links, beams, self.cooperative, math.radians(self.phase_error_deg))
        return local_weights(links, beams, self.precoder)
