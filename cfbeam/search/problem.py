"""What every search is given."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol

from torch import Tensor

from cfbeam.channels.array import Array
from cfbeam.channels.batch import Channels
from cfbeam.channels.network import Network
from cfbeam.estimation.effective import Errors
from cfbeam.estimation.sample import Swept
from cfbeam.precoding.catalog import Precoder
from cfbeam.precoding.local import Local
from cfbeam.search.links import Links
from cfbeam.serving.allocation import Allocation
from cfbeam.serving.energy import Meter
from cfbeam.serving.rf import Mode
from cfbeam.settings import Values


class BeamModel(Protocol):
    """A trained model, as the searches see it."""

    @property
    def features(self) -> tuple[str, ...]:
        """The arrays of `Channels` that it reads."""

    def check(self, network: Network, codebook: Tensor, array: Array) -> None:
        """Refuse a network, a codebook [M, B] or an array that the model does not fit."""

    def choose(self, channels: Channels, served: Tensor | None, enforce_bcc: bool) -> Tensor:
        """Beams [N, L, K] for the links that are `served` [N, L, K] (`None`: all), and -1 for the others."""


@dataclass(frozen=True, kw_only=True)
class Problem:
    """A batch of realizations, and the settings of the search for their beams.

    Attributes:
        channels: N realizations, as the APs know them, with the streams' allocated powers.
        errors: What the estimator states of its error.
        allocation: Who serves whom at which power. It lacks the beams.
        links: The same through the codebook, [N, L], with the priorities of the `score`.
        precoder: The precoder that the beams are for.
        score: The local precoder by which candidates are scored.
        engine: `compiled`, `tensor` or `direct`.
        direct_at_once: How many realizations the direct engine has room for, where it must stand in.
        bcc: `full`, `init` or `none`.
        rf: How the APs use their chains.
        meter: What counts the watts, if the channels tell the noise power.
        starts: [N, inits, L, R], if the search has starts.
        settings: Those that the search declares.
        progress: Is told the share of the search that is done, by the searches that know it.
    """

    channels: Channels
    errors: Errors
    allocation: Allocation
    links: Links
    precoder: Precoder
    score: Local
    engine: str
    direct_at_once: int
    bcc: str
    rf: Mode
    meter: Meter | None
    starts: Tensor | None
    settings: Values
    progress: Callable[[float], object]

    @property
    def estimate(self) -> Swept:
        """The `channels` with their errors and their gains on every beam."""
        return Swept(self.channels, self.errors, gains=self.links.gains, channel_gain=self.links.channel_gain)

    def select(self, rows: Tensor) -> "Problem":
        """Some of the realizations. Nothing random may be drawn for them, and no watts counted."""
        return replace(
            self,
            channels=self.channels.rows(rows),
            errors=self.errors.rows(rows),
            allocation=self.allocation.rows(rows),
            links=self.links[rows],
            meter=None,
            starts=None if self.starts is None else self.starts[rows],
        )

    def scored_by(self, score: Local) -> "Problem":
        """The problem with another `score`."""
        links = self.links.scored_by(score, self.allocation.uplink_snr, self.errors.variance)
        return replace(self, score=score, links=links)

    def with_beams(self, beams: Tensor) -> Allocation:
        """The allocation with these `beams` [N, L, R]."""
        return self.allocation.with_beams(beams, self.links.in_slots(beams))
