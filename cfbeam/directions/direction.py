"""What the model asks of a direction."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

from torch import Tensor

from cfbeam.channels.batch import Channels
from cfbeam.compute.tensors import TensorRecord
from cfbeam.estimation.effective import Effective
from cfbeam.methods.method import Method
from cfbeam.precoding.quick.groups import Quick
from cfbeam.rates.reception import Reception
from cfbeam.serving.allocation import Allocation

Moments = tuple[Tensor, ...]
"""Sums over some blocks, or their means over all, with the leading axes [N, 1]."""


class Observed(NamedTuple):
    """Some slices, after the first stage of `Sender`.

    Attributes:
        known: What the APs know of them.
        true_channel: H [N, F, L, K, R] during transmission.
        channel_gain: As in `Reception`; so are `h` and `h_estimate`.
    """

    known: Effective
    true_channel: Tensor
    channel_gain: Tensor
    h: Tensor | None
    h_estimate: Tensor | None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Precoded(TensorRecord):
    """The same after the second stage.

    Attributes:
        channel: H [N, F, L, K, R] during transmission, or its estimate if the rate is taken on that.
        precoders: V [N, F, L, R, K], not yet scaled. In the uplink they are the combiners.
        norms: Their `‖U v‖²` [N, F, L, K].
        missed: [N, F, K, K], if the rate is taken on an estimate: what each combiner lets in of its errors.
        channel_gain: As in `Reception`; so are `h` and `h_estimate`.
    """

    channel: Tensor
    precoders: Tensor
    norms: Tensor
    missed: Tensor | None
    channel_gain: Tensor
    h: Tensor | None
    h_estimate: Tensor | None


@dataclass(frozen=True)
class Direction(ABC):
    """The steps of a `method` that depend on who sends, for N realizations with this `allocation`.

    Each AP multiplies its vector for each user by a *factor*. The factors are those of each slice, unless the direction
    `averages`. Then they come from the moments of all blocks, and hold for the whole drop.
    """

    method: Method
    allocation: Allocation

    @property
    @abstractmethod
    def averages(self) -> bool:
        """Whether the factors come from means over a drop's blocks."""

    @abstractmethod
    def with_powers(self) -> Allocation:
        """The allocation as it was chosen, with the powers at which the streams are sent."""

    @abstractmethod
    def vectors(self, known: Effective, quick: Quick | None) -> Tensor:
        """The precoders or the combiners V [N, F, L, R, K], before their factors."""

    @abstractmethod
    def factors_in_slices(self, precoded: Precoded) -> Tensor:
        """The factors [N, F, L, K]."""

    @abstractmethod
    def moments(self, precoded: Precoded, quick: Quick | None) -> Moments:
        """What these blocks add to the drop's moments."""

    @abstractmethod
    def factors_in_drop(self, means: Moments, quick: Quick | None) -> Tensor:
        """The factors [N, 1, L, K]."""

    @abstractmethod
    def receive(self, precoded: Precoded, factors: Tensor) -> tuple[Tensor, Tensor]:
        """The amplitudes [N, F, user, stream] at each user's detector, and the power [N, F, K] of the noise there."""

    @abstractmethod
    def shares(self, reception: Reception) -> Tensor:
        """The share [N, J, K] that each stream takes of each of the J limits on power, at the reception's `snr`."""

    @abstractmethod
    def bound(self, channel_gain: Tensor, channels: Channels) -> Tensor:
        """The sum-rate [N] that no design can pass, from `‖h‖²` [N, F, L, K] or from its mean over the blocks."""

    @abstractmethod
    def spent(self, norms: Tensor) -> tuple[Tensor, Tensor]:
        """The radiated power [N] and the links in use [N, L, K], from the vectors' mean `‖U v‖²` [N, 1, L, K]."""

    @abstractmethod
    def reported(self, precoders: Tensor, channels: Channels) -> Tensor:
        """The vectors [N, F, L, R, K] with their factors, as the solution holds them."""

    @abstractmethod
    def user_snr(self) -> Tensor | None:
        """The users' powers [N, K], if it is they who send."""
