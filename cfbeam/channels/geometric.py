"""The Saleh-Valenzuela channel of equations (3) to (5), and the variant in the authors' program."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.special import ndtri
from torch import Tensor

from cfbeam.channels.batch import Channels
from cfbeam.channels.radio import Radio
from cfbeam.errors import InputError, check_choice, check_flag, check_integer, check_number
from cfbeam.network import Network
from cfbeam.randomness import Stream, uniform
from cfbeam.threads import spread

Range = float | Sequence[float]
Array = NDArray[np.float64]

PUBLISHED_REFERENCE_M = 5.0
PUBLISHED_EXTRA_NOISE_DB = 0.2  # The authors' program has -173.8 dBm/Hz where their text has -174.
NUMBERS_AT_ONCE = 2**16
MAX_LOSS_DB = 1000.0  # exp(4z) dB has no limit; far below this one a link is already silent.


@dataclass(frozen=True)
class Propagation:
    """A channel model. A range `(low, high)` is drawn uniformly for each link and realization.

    Attributes:
        distance_m: From AP to user.
        exponent: Of the path loss.
        shadowing_db: The deviation of the shadowing.
        paths: P, the number of paths.
        k_factor_db: The first path's mean power over that of all the others.
        published: Follow the authors' program where it departs from their text (see docs/model.md).
    """

    distance_m: Range = (95.0, 105.0)
    exponent: Range = 2.0
    shadowing_db: Range = 4.0
    paths: int = 1
    k_factor_db: float = 10.0
    published: bool = False

    def __post_init__(self) -> None:
        for name, limits in {"distance_m": (0.01, 1e7), "exponent": (0, 10), "shadowing_db": (0, 50)}.items():
            value = getattr(self, name)
            ends = list(value) if isinstance(value, list | tuple) else [value, value]
            for end in ends:
                check_number(f"channel.{name}", end, *limits)
            if len(ends) != 2 or ends[0] > ends[1]:
                raise InputError(f"channel.{name}={value} is not valid; give a number or [low,high]")
        check_integer("channel.paths", self.paths)
        check_number("channel.k_factor_db", self.k_factor_db, -100, 100)
        check_flag("channel.published", self.published)

    def path_shares(self) -> Array:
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
}


def steering(angle: Tensor, antennas: int) -> Tensor:
    """`√M·a(θ)` [..., M] of a half-wavelength linear array, for angles [...] in radians: equation (5)."""
    index = torch.arange(antennas, dtype=angle.dtype, device=angle.device)
    phase = math.pi * angle.sin().unsqueeze(-1) * index
    return torch.complex(phase.cos(), phase.sin())


def draw_channels(
    network: Network | str,
    realizations: int,
    channel: str = "paper",
    *,
    seed: int = 0,
    radio: Radio | None = None,
    first: int = 0,
    device: torch.device | str = "cpu",
    **parameters: Any,
) -> Channels:
    """Draw realizations `first` to `first + realizations - 1` of a channel preset.

    Args:
        network: The sizes, such as `"L3K2M8"`.
        realizations: N.
        channel: `paper`, `wide`, `multipath`, `published` or `published_wide`. The last two follow the
            authors' program, whose interference is unphysical except under full-rank ZF: see docs/model.md.
        seed: Realization n depends on this, the network, the channel and n alone.
        radio: Power and noise; the paper's by default.
        first: The index of the first realization.
        device: Where the tensors go.
        parameters: Changes to the preset: `distance_m`, `exponent` and `shadowing_db`, each a number
            or a range `(low, high)`; `paths`; `k_factor_db`.

    >>> draw_channels("L3K2M8", 10, "wide", distance_m=(20, 50)).h.shape
    torch.Size([10, 3, 2, 8])
    """
    check_choice("channel", channel, PRESETS)
    for name in parameters:
        check_choice("channel parameter", name, [field.name for field in fields(Propagation)])
    check_integer("realizations", realizations)
    check_integer("first", first, minimum=0)
    sizes = network if isinstance(network, Network) else Network.parse(network)
    model = replace(PRESETS[channel], **parameters)
    return _draw(sizes, model, radio or Radio(), seed, first, realizations).to(device)


def _draw(network: Network, model: Propagation, radio: Radio, seed: int, first: int, count: int) -> Channels:
    links = (network.aps, network.users)
    large_scale = uniform(seed, Stream.CHANNELS, first, count, (4, *links))
    loss_db = _path_loss_db(model, radio, *large_scale.swapaxes(0, 1))

    small_scale = uniform(seed, Stream.CHANNELS, first, count, (3, *links, model.paths), part=1)
    direction, strength, phase = small_scale.swapaxes(0, 1)
    angle = np.arcsin(2 * direction - 1) if model.published else np.pi * (2 * direction - 1)
    fading = np.sqrt(-np.log1p(-strength))  # |β| of β ~ CN(0, 1)
    amplitude = fading * np.sqrt(model.path_shares())

    stream_snr = np.full(loss_db.shape, radio.stream_snr(network.users))
    if model.published:
        mean_snr = stream_snr * 10 ** (-(loss_db + PUBLISHED_EXTRA_NOISE_DB) / 10)
        stream_snr = np.sqrt(mean_snr).round(6) ** 2
    else:
        amplitude = amplitude * 10 ** (-loss_db[..., None] / 20)

    strongest = amplitude.argmax(-1)[..., None]
    return Channels(
        h=torch.from_numpy(_add_paths(amplitude, angle, phase, network.antennas)),
        stream_snr=torch.from_numpy(stream_snr),
        path_loss_db=torch.from_numpy(loss_db - 10 * np.log10(model.path_shares())[strongest[..., 0]]),
        angle=torch.from_numpy(np.take_along_axis(angle, strongest, -1)[..., 0]),
        path_gain=torch.from_numpy(np.take_along_axis(fading, strongest, -1)[..., 0]),
        first=first,
    )


def _add_paths(amplitude: Array, angle: Array, phase: Array, antennas: int) -> NDArray[np.complex128]:
    """Equation (3), [N, L, K, M], from each path's amplitude, angle and phase in turns, [N, L, K, P]."""
    h = np.empty((*angle.shape[:-1], antennas), np.complex128)

    def fill(part: slice) -> None:
        phases = np.pi * (np.sin(angle[part])[..., None] * np.arange(antennas) + 2 * phase[part, ..., None])
        for wave, target in ((np.cos, h.real), (np.sin, h.imag)):
            target[part] = (amplitude[part, ..., None] * wave(phases)).sum(-2)

    spread(fill, len(h), NUMBERS_AT_ONCE // (angle[0].size * antennas))
    return h


def _path_loss_db(model: Propagation, radio: Radio, *draws: Array) -> Array:
    """Equation (4), [N, L, K], from four uniform draws of that shape."""

    def within(limits: Range, draw: Array) -> Array:
        low, high = np.broadcast_to(limits, 2)
        return low + (high - low) * draw

    distance, exponent = within(model.distance_m, draws[0]), within(model.exponent, draws[1])
    shadowing = within(model.shadowing_db, draws[2]) * ndtri(np.maximum(draws[3], 2.0**-54))
    reference = PUBLISHED_REFERENCE_M if model.published else 1.0
    loss = radio.free_space_loss_db(reference) + 10 * exponent * np.log10(distance / reference)
    return np.minimum(loss + (np.exp(shadowing) if model.published else shadowing), MAX_LOSS_DB)
