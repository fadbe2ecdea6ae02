"""The slices in which APs send, as nature makes them: a drop's blocks, or the subcarriers of one sample."""

import math
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from cfbeam.channels.batch import Channels
from cfbeam.channels.fading import block_noise
from cfbeam.compute.randomness import Stream, normal, uniform
from cfbeam.compute.tensors import squared_norm, times
from cfbeam.estimation.csi import CSI
from cfbeam.estimation.pilots import noise_in_blocks
from cfbeam.estimation.sample import Swept


@dataclass(frozen=True)
class Slices:
    """F slices of N realizations.

    Attributes:
        channels: The true ones, while the pilots are sent.
        turn: `exp(jφ)` [N, F or 1, L, 1, 1] for each AP's phase error φ, if there are any.
        swept: For a sample: the estimate from which its beams were chosen.
        is_known: Whether that estimate is the `channels` themselves.
        noise: For blocks with pilots: their noise [N, F, L, pilot, M].
    """

    channels: Channels
    turn: Tensor | None = None
    swept: Swept | None = None
    is_known: bool = False
    noise: Tensor | None = None

    def __getitem__(self, rows: slice | Tensor) -> "Slices":
        """Some of the realizations."""
        turn, noise = (None if values is None else values[rows] for values in (self.turn, self.noise))
        swept = None if self.swept is None else self.swept[rows]
        channels = swept.channels if swept is not None and self.is_known else self.channels[rows]
        return replace(self, channels=channels, turn=turn, swept=swept, noise=noise)

    def sent_on(self) -> Tensor:
        """h [N, F, L, K, M] during transmission, when each AP's phase has turned."""
        return self.channels.band if self.turn is None else times(self.channels.band, self.turn)

    def channel_gain(self) -> Tensor:
        """The true `‖h‖²`: [N, F, L, K] on a sample's subcarriers, or its sum [N, 1, L, K] over the blocks."""
        if self.swept is None:
            return squared_norm(self.channels.h.movedim(1, -2)).sum(-1).unsqueeze(1)
        if self.is_known:
            return self.swept.channel_gain.transpose(1, 2).contiguous()
        return squared_norm(self.channels.band)


def the_sample(channels: Channels, swept: Swept, csi: CSI, phase_error_deg: float, seed: int) -> Slices:
    """The very sample whose estimate the search saw. An AP has one phase error on all its subcarriers."""
    turn = None
    if phase_error_deg:
        draws = normal(uniform(seed, Stream.PHASE_ERRORS, channels.first, len(channels), (1, channels.network.aps)))
        turn = _turn(torch.from_numpy(draws * math.radians(phase_error_deg)).to(channels.h.device))
    return Slices(channels, turn, swept=swept, is_known=csi.mode == "perfect")


def the_blocks(drops: Channels, blocks: range, csi: CSI, phase_error_deg: float, seed: int) -> Slices:
    """Some `blocks` of the drops. Each depends on the seed, the drop and its own index alone."""
    noise = turn = None
    if csi.mode == "pilots":
        noise = noise_in_blocks(drops, blocks, csi, seed, Stream.BLOCK_PILOTS)
    if phase_error_deg:
        draws = block_noise(seed, Stream.PHASE_ERRORS, drops, blocks, (drops.network.aps,)).real  # Of variance ½.
        phase = draws.permute(1, 2, 0).contiguous() * (math.radians(phase_error_deg) * math.sqrt(2))
        turn = _turn(phase.mT)
    return Slices(drops.in_blocks(blocks), turn, noise=noise)


def _turn(phase: Tensor) -> Tensor:
    """`exp(jφ)` [N, F, L, 1, 1] from φ [N, F, L]."""
    return torch.complex(phase.cos(), phase.sin())[..., None, None]
