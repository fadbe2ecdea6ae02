"""The Saleh-Valenzuela channel of equations (3) to (5), and the variant in the authors' program.

Subcarrier n lies at `f = (n − (F−1)/2)·bandwidth/F` from the carrier. There a path gains the factor
`exp(−2πj·f·delay)`, and its phase step across the array becomes `π·sin θ·(1 + f/carrier)`.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from cfbeam.channels.array import LINEAR
from cfbeam.channels.batch import Channels
from cfbeam.channels.fading import with_fading
from cfbeam.channels.network import Network
from cfbeam.channels.radio import Radio
from cfbeam.compute.memory import check_fits
from cfbeam.compute.randomness import Stream, normal, uniform
from cfbeam.compute.tensors import join, scaled
from cfbeam.compute.threads import spread
from cfbeam.errors import InputError, check_number
from cfbeam.settings import Check, Options, Role, Values, integer, number, setting

Range = float | Sequence[float]
Reals = NDArray[np.float64]

PUBLISHED_REFERENCE_M = 5.0
PUBLISHED_EXTRA_NOISE_DB = 0.2  # The authors' program has -173.8 dBm/Hz where their text has -174.
NEGLIGIBLE_PATHS = 1e-4
NUMBERS_AT_ONCE, PATHS_AT_ONCE = 2**16, 2**20
MAX_LOSS_DB = 1000.0  # exp(4z) dB has no limit; far below this one a link is already silent.


def _range(low: float, high: float) -> Check:
    """A check for a number within these limits, or a pair `(low, high)` of them."""

    def check(name: str, value: Any) -> None:
        ends = list(value) if isinstance(value, list | tuple) else [value, value]
        for end in ends:
            check_number(name, end, low, high)
        if len(ends) != 2 or ends[0] > ends[1]:
            raise InputError(f"{name}={value} is not valid; give a number or [low,high]")

    return check


def _several_paths(values: Values) -> bool:
    return values["channel.paths"] != 1


@dataclass(frozen=True)
class Propagation(Options):
    """A channel model. A range `(low, high)` is drawn uniformly for each link and realization.

    Attributes:
        distance_m: From AP to user.
        exponent: Of the path loss.
        shadowing_db: The deviation of the shadowing.
        paths: P, the number of paths.
        k_factor_db: The first path's mean power over that of all the others. It is no Rician factor: that path fades
            too, so a larger one deepens the fading. `umi` and `office` are Rician where they have a line of sight.
        delay_spread_s: The mean delay of the paths after the first, which only a band shows.
        published: Follow the authors' program where it departs from their text (see docs/reproduction.md).
        ranked: As that program does for several paths: each has its own loss, and the K-factor is exact.
    """

    section, role = "channel", Role.CHANNELS
    distance_m: Range = setting((95.0, 105.0), _range(0.01, 1e7))
    exponent: Range = setting(2.0, _range(0, 10))
    shadowing_db: Range = setting(4.0, _range(0, 50))
    paths: int = setting(1, integer(1, 10_000))
    k_factor_db: float = setting(10.0, number(-100, 100), when=_several_paths)
    published: bool = False
    delay_spread_s: float = setting(
        30e-9, number(0, 1), when=lambda values: values["subcarriers"] > 1 and _several_paths(values)
    )
    ranked: bool = False

    def fading_doubts(self, blocks: int | None) -> list[str]:
        """What a user who has set `k_factor_db` should know."""
        if not blocks or self.paths == 1:
            return []
        return [
            "channel.k_factor_db is no Rician factor: the first path fades from block to block too, so a larger value "
            "deepens the fading; for Rician fading, use channel=umi or channel=office with channel.line_of_sight=true"
        ]

    def path_shares(self) -> Reals:
        """Each path's share [P] of a link's mean power."""
        if self.paths == 1:
            return np.ones(1)
        k_factor = 10 ** (self.k_factor_db / 10)
        return np.array([k_factor] + [1 / (self.paths - 1)] * (self.paths - 1)) / (k_factor + 1)


_WIDE = Propagation(distance_m=(10.0, 200.0), exponent=(2.0, 8.0), shadowing_db=(4.0, 10.0))
PRESETS = {
    "paper": Propagation(),
    "wide": _WIDE,
    "multipath": Propagation(paths=3),
    "published": Propagation(distance_m=100.0, published=True),
    "published_wide": replace(_WIDE, published=True),
    "published_multipath": Propagation(paths=3, published=True, ranked=True),
}


def draw_geometric(
    network: Network,
    model: Propagation,
    radio: Radio,
    subcarriers: int,
    blocks: int | None,
    seed: int,
    first: int,
    count: int,
) -> Channels:
    """Realizations `first` to `first + count - 1`, a few at a time if they have many paths."""
    each = network.aps * network.users * model.paths
    check_fits(8 * each * (20 + 4 * network.antennas), f"drawing {network}", "give fewer channel.paths")
    step, end = max(1, PATHS_AT_ONCE // each), first + count
    if count > step:
        draw = partial(draw_geometric, network, model, radio, subcarriers, blocks, seed)
        return join([draw(at, min(step, end - at)) for at in range(first, end, step)])

    paths = (network.aps, network.users, model.paths)
    large_scale = uniform(seed, Stream.CHANNELS, first, count, (4, *paths[:2], model.paths if model.ranked else 1))
    loss_db = _path_loss_db(model, radio, *large_scale.swapaxes(0, 1))

    direction, strength, phase = uniform(seed, Stream.CHANNELS, first, count, (3, *paths), part=1).swapaxes(0, 1)
    angle = np.arcsin(2 * direction - 1) if model.published else np.pi * (2 * direction - 1)
    # This is |β| of β ~ CN(0, 1). A drop has only its root mean square, and its blocks draw their own.
    fading = np.sqrt(-np.log1p(-strength)) if blocks is None else np.ones_like(strength)
    amplitude, shares = fading * np.sqrt(model.path_shares()), model.path_shares()

    stream_snr = np.full(loss_db.shape[:-1], radio.stream_snr(network.users))
    if model.published:
        mean_snr = stream_snr[..., None] * 10 ** (-(loss_db + PUBLISHED_EXTRA_NOISE_DB) / 10)
        if model.ranked:
            mean_snr = _rank(mean_snr, model.k_factor_db).sum(-1, keepdims=True)
            loss_db = -10 * np.log10(mean_snr / stream_snr[..., None]) - PUBLISHED_EXTRA_NOISE_DB
            amplitude, shares = _rank(fading, model.k_factor_db) / math.sqrt(model.paths), np.ones(model.paths)
        stream_snr = np.sqrt(mean_snr[..., 0]).round(6) ** 2
    else:
        amplitude = amplitude * 10 ** (-loss_db / 20)

    delay = np.zeros_like(phase)
    if subcarriers > 1:
        delay[..., 1:] = -np.log1p(-uniform(seed, Stream.DELAYS, first, count, paths)[..., 1:]) * model.delay_spread_s
    strongest = amplitude.argmax(-1)[..., None]
    if blocks is None:
        h = torch.from_numpy(_add_paths(amplitude, angle, phase, delay, network.antennas, radio, subcarriers))
    else:
        waves = LINEAR.steering(torch.from_numpy(angle), network.antennas)
        factor = scaled(waves, torch.from_numpy(amplitude[..., None]))
        h = factor[..., 0, :]  # It gives only the shape, until the first block is drawn.
    channels = Channels(
        h=h,
        stream_snr=torch.from_numpy(stream_snr),
        path_loss_db=torch.from_numpy(loss_db[..., 0] - 10 * np.log10(shares)[strongest[..., 0]]),
        angle=torch.from_numpy(np.take_along_axis(angle, strongest, -1)[..., 0]),
        path_gain=torch.from_numpy(np.take_along_axis(fading, strongest, -1)[..., 0]),
        first=first,
        tx_power_dbm=None if model.published else radio.tx_power_dbm,
        bandwidth_hz=radio.bandwidth_hz,
    )
    return channels if blocks is None else with_fading(channels, factor, blocks, seed)


def _rank(values: Reals, k_factor_db: float) -> Reals:
    """Keep the largest of the paths' `values` [..., P], and scale the others to sum to it over the K-factor."""
    largest = np.arange(values.shape[-1]) == values.argmax(-1)[..., None]
    rest = np.where(largest, 0, values).sum(-1, keepdims=True)
    scale = values.max(-1, keepdims=True) / (10 ** (k_factor_db / 10) * np.maximum(rest, NEGLIGIBLE_PATHS))
    return np.where(largest | (rest <= NEGLIGIBLE_PATHS), values, values * scale)


def _add_paths(
    amplitude: Reals, angle: Reals, phase: Reals, delay: Reals, antennas: int, radio: Radio, subcarriers: int
) -> NDArray[np.complex128]:
    """Equation (3), [N, F, L, K, M], from each path's amplitude, angle, phase in turns and delay, [N, L, K, P]."""
    h = np.empty((len(angle), subcarriers, *angle.shape[1:-1], antennas), np.complex128)

    def fill(part: slice) -> None:
        for index, offset in enumerate(radio.offsets_hz(subcarriers)):
            step = np.sin(angle[part]) * (1 + offset / radio.carrier_hz)  # The beams squint.
            turns = phase[part] - offset * delay[part]
            phases = np.pi * (step[..., None] * np.arange(antennas) + 2 * turns[..., None])
            for wave, target in ((np.cos, h.real), (np.sin, h.imag)):
                target[part, index] = (amplitude[part, ..., None] * wave(phases)).sum(-2)

    spread(fill, len(h), NUMBERS_AT_ONCE // (angle[0].size * antennas))
    return h


def _path_loss_db(model: Propagation, radio: Radio, *draws: Reals) -> Reals:
    """Equation (4), from four uniform draws of one shape."""

    def within(limits: Range, draw: Reals) -> Reals:
        low, high = np.broadcast_to(limits, 2)
        return low + (high - low) * draw

    distance, exponent = within(model.distance_m, draws[0]), within(model.exponent, draws[1])
    shadowing = within(model.shadowing_db, draws[2]) * normal(draws[3])
    reference = PUBLISHED_REFERENCE_M if model.published else 1.0
    loss = radio.free_space_loss_db(reference) + 10 * exponent * np.log10(distance / reference)
    return np.minimum(loss + (np.exp(shadowing) if model.published else shadowing), MAX_LOSS_DB)
