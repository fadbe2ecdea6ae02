"""What every search is given."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol

from torch import Tensor

from cfbeam.channels.batch import Channels
from cfbeam.channels.links import Links
from cfbeam.channels.network import Network


class BeamModel(Protocol):
    """A trained model, as the searches see it."""

    @property
    def features(self) -> tuple[str, ...]:
        """The arrays of `Channels` that it reads."""

    def check(self, network: Network, codebook: Tensor) -> None:
        """Refuse a network or a codebook [M, B] that the model does not fit."""

    def choose(self, channels: Channels, served: Tensor | None, enforce_bcc: bool) -> Tensor:
        """Beams [N, L, K] for the links that are `served` [N, L, K] (`None`: all), and -1 for the others."""


@dataclass(frozen=True)
class Problem:
    """A batch of realizations, and the settings of the search for their beams.

    Attributes:
        channels: N realizations, as the APs know them.
        links: The same through the codebook, [N, L].
        precoder: The precoder that the beams are for.
        engine: `compiled`, `tensor` or `direct`.
        scored: Whether the search uses `Scorer`s, which then also give the starts' amplitudes.
        bcc: `full`, `init` or `none`.
        starts: [N, inits, L, K] with -1 for the chains that are off, if the search has starts.
        iters: The number of passes from each start.
        chains: The chains of an AP: K, or fewer if they are pooled.
        tolerance: The relative gain below which `refine` stops.
        model: For `learned`.
        function: For `custom`.
        progress: Is told the share of the search that is done, by the searches that know it.
    """

    channels: Channels
    links: Links
    precoder: str
    engine: str
    scored: bool
    bcc: str
    starts: Tensor | None
    iters: int
    chains: int
    tolerance: float
    model: BeamModel | None
    function: Callable[[Channels], Any] | None
    progress: Callable[[float], object]

    def select(self, rows: Tensor) -> "Problem":
        """Some of the realizations."""
        starts = None if self.starts is None else self.starts[rows]
        return replace(self, channels=self.channels._select(rows), links=self.links[rows], starts=starts)

    @property
    def subcarriers(self) -> int:
        """F."""
        return self.links.channel_gain.shape[-2]

    @property
    def local_precoder(self) -> str:
        """The precoder that scores candidates. The cooperative one is too costly for that; ZF stands in."""
        return "zf" if self.precoder == "cooperative" else self.precoder
