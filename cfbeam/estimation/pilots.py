"""Pilots: who sends which, and what the APs hear of them.

A pilot has the energy e over the noise power, so an AP hears `y = √e·Σ_i h_i + n` from the users i on it, with
`n ~ CN(0, I)`. The noise is drawn at the antennas, so methods with other beams hear the same noise.
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from cfbeam.channels.batch import Channels
from cfbeam.channels.fading import block_noise
from cfbeam.compute.randomness import Stream, normal, uniform
from cfbeam.compute.tensors import TINY, first_best, pick, scaled, take, weighted_sums
from cfbeam.estimation.csi import CSI
from cfbeam.estimation.effective import Errors


def assign_pilots(gain: Tensor, length: int) -> Tensor:
    """Each user's pilot [N, K] among `length`, for β [N, L, K].

    The first users get one each. A later one takes the pilot with the least summed β at its strongest AP.
    """
    count, _, users = gain.shape
    pilots, masters = torch.arange(users, device=gain.device).repeat(count, 1), first_best(gain.mT)
    for user in range(length, users):
        on_pilot = pilots[:, :user, None] == torch.arange(length, device=gain.device)
        pilots[:, user] = first_best(-(pick(gain, masters[:, user])[:, :user, None] * on_pilot).sum(1))
    return pilots


def on_each_pilot(pilots: Tensor, length: int) -> Tensor:
    """Whether a user is on each of so many pilots, [N, pilot, K], from the users' `pilots` [N, K]."""
    return pilots.unsqueeze(1) == torch.arange(length, device=pilots.device).unsqueeze(-1)


@dataclass(frozen=True)
class Pilots:
    """The pilots of N realizations.

    Attributes:
        assigned: [N, K], each user's.
        count: Those that are in use: τ, or K if that is less.
        energy: e [N], which is τ times a user's power over the noise power.
    """

    assigned: Tensor
    count: int
    energy: Tensor

    @classmethod
    def of(cls, channels: Channels, csi: CSI) -> "Pilots":
        """By the channels' β."""
        users = channels.network.users
        length = csi.length or users
        return cls(
            assign_pilots(channels.mean_gain(), length), min(length, users), length * channels.snr_of(csi.power_dbm)
        )

    @property
    def shared(self) -> bool:
        """Whether some users share a pilot."""
        return self.count < self.assigned.shape[1]

    def same(self) -> Tensor:
        """[N, 1, K, K]: 1 where two users are on the same pilot, and 0 elsewhere."""
        return (self.assigned.unsqueeze(-1) == self.assigned.unsqueeze(-2)).double().unsqueeze(1)

    def noise_variance(self) -> Tensor:
        """`1/e` [N, 1, 1, 1], that of `y/√e`. A network without power has no noise level, and gets 0."""
        return torch.where(self.energy > 0, 1 / self.energy, 0)[:, None, None, None]

    def heard_in_sweep(self, channels: Channels, seed: int) -> Tensor:
        """`y/√e` [N, F, L, pilot, M] at the antennas, which an AP learns by a sweep over all beams."""
        h = channels.band
        if self.shared:
            h = on_each_pilot(self.assigned, self.count)[:, None, None].to(h.dtype) @ h
        draws = normal(uniform(seed, Stream.PILOTS, channels.first, len(h), (*h.shape[1:], 2))) / math.sqrt(2)
        noise = torch.view_as_complex(torch.from_numpy(draws)).to(h.device)
        deviation = self.noise_variance().sqrt().unsqueeze(-1)
        return scaled(h, deviation > 0) + scaled(noise, deviation)

    def heard_behind_beams(self, effective: Tensor, noise: Tensor) -> Tensor:
        """`y^H U` [N, T, L, K, R] on each user's pilot, in T blocks in which the APs keep their beams U.

        The `effective` channel `h^H U` is [N, T, L, K, R], and the `noise` `n^H U` is [N, T, L, pilot, R].
        """
        amplitudes = on_each_pilot(self.assigned, self.count) * self.energy.sqrt()[:, None, None]
        # A link's blocks lie side by side in memory, so the work is done on [N, L, K, T, R].
        heard = weighted_sums(amplitudes.unsqueeze(1), effective.movedim(1, -2))
        heard += noise.movedim(1, -2)
        drops = torch.arange(len(heard), device=heard.device)[:, None, None]
        aps = torch.arange(heard.shape[1], device=heard.device)[:, None]
        return heard[drops, aps, self.assigned.unsqueeze(1)].movedim(-2, 1)

    def summed(self, gain: Tensor) -> Tensor:
        """The sum [N, 1, L, pilot] of the users' `gain` [N, 1, L, K] on each pilot."""
        return (gain.unsqueeze(-2) * on_each_pilot(self.assigned, self.count)[:, None, None]).sum(-1)

    def share_out(self, errors: Errors, gain: Tensor) -> tuple[Tensor, Errors]:
        """Share the estimate of a pilot's summed channels among its users, in proportion to their β.

        Args:
            errors: Of that estimate, [N, F, L, pilot].
            gain: β [N, 1, L, K].

        Returns:
            Each user's share q [N, 1, L, K], and its errors. A variance v becomes `q²·v + β·(1 − q)`.
        """
        index = self.assigned[:, None, None]
        share = gain / take(self.summed(gain), index, -1).clamp_min(TINY)
        errors = errors.map_tensors(lambda values: take(values, index, -1))
        assert errors.variance is not None and errors.posterior_variance is not None
        missed = gain * (1 - share)
        variance = share.square() * errors.variance + missed
        posterior_variance = share.square() * errors.posterior_variance + missed
        return share, Errors(variance, errors.shrinkage, posterior_variance)


def noise_in_blocks(drops: Channels, blocks: range, csi: CSI, seed: int, stream: Stream) -> Tensor:
    """The pilots' noise n [N, T, L, pilot, M] in some `blocks` of the drops."""
    aps, users, antennas = drops.h.shape[-3:]
    return block_noise(seed, stream, drops, blocks, (aps, min(csi.length or users, users), antennas)).movedim(0, 1)
