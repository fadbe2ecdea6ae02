"""APs and users in real places, with the channels of 3GPP TR 38.901. This file places them; Sionna does the rest."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from cfbeam.channels.batch import Channels
from cfbeam.channels.network import Network
from cfbeam.channels.radio import Radio
from cfbeam.channels.tr38901 import Placement, impulse_responses
from cfbeam.compute.randomness import Stream
from cfbeam.errors import InputError, check_choice, check_flag, check_integer, check_number

Drop = dict[str, NDArray[Any]]
"""One realization, whatever the power and the band: `paths` [L, K, M, P] in the convention of h, their `delays`
[L, K, P] in seconds, and the arrays of `Channels` that describe the geometry."""

ANGLE_OVERSAMPLING = 64
PLACING_ROUNDS = 1000


@dataclass(frozen=True)
class Deployment:
    """A scenario of the standard. docs/deployments.md explains the settings.

    Attributes:
        scenario: `umi` or `office`.
        cell_m: For `umi`: the side of the square around each AP.
        hall_m: For `office`: its length and width.
    """

    scenario: str
    ap_height_m: float
    user_height_m: float
    min_distance_m: float
    cell_m: float = 50.0
    hall_m: tuple[float, float] = (120.0, 50.0)
    azimuth_deg: float | None = None
    spacing: float = 0.5
    pattern: str = "omni"
    polarization: str = "V"
    indoor_share: float = 0.0
    line_of_sight: bool | None = None
    path_loss: bool = True
    shadow_fading: bool = True
    version: str | float = "19.2"

    def __post_init__(self) -> None:
        limits = {
            "ap_height_m": (1.01, 1e3),
            "user_height_m": (1.01 if self.scenario == "umi" else 0, 1e3),  # UMi counts heights from 1 m.
            "min_distance_m": (0, 1e5),
            "cell_m": (1, 1e5),
            "spacing": (1e-3, 1e3),
            "indoor_share": (0, 1),
        }
        for name, (low, high) in limits.items():
            check_number(f"channel.{name}", getattr(self, name), low, high)
        if not isinstance(self.hall_m, list | tuple) or len(self.hall_m) != 2:
            raise InputError(f"channel.hall_m={self.hall_m} is not valid; give [length,width]")
        for side in self.hall_m:
            check_number("channel.hall_m", side, 1, 1e5)
        check_number("channel.azimuth_deg", self.azimuth_deg or 0)
        check_choice("channel.pattern", str(self.pattern), ("omni", "38.901"))
        check_choice("channel.polarization", self.polarization, ("V", "H"))
        check_choice("channel.version", str(self.version), ("19.2", "16.1"))
        for name in ("path_loss", "shadow_fading") + ("line_of_sight",) * (self.line_of_sight is not None):
            check_flag(f"channel.{name}", getattr(self, name))

    def grid(self, aps: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The APs' places [L, 2] at the centres of the nearest grid's cells, row by row, and the area's sides [2]."""
        if self.scenario == "umi":
            columns = math.ceil(math.sqrt(aps))
            cells = np.array([columns, math.ceil(aps / columns)])
            area = cells * float(self.cell_m)
        else:
            area = np.array(self.hall_m, float)
            rows = min(aps, max(1, round(math.sqrt(aps * area[1] / area[0]))))
            cells = np.array([math.ceil(aps / rows), rows])
        row, column = np.divmod(np.arange(aps), cells[0])
        return (np.stack([column, row], -1) + 0.5) * area / cells, area


PRESETS = {
    "umi": Deployment("umi", ap_height_m=10.0, user_height_m=1.5, min_distance_m=10.0),
    "office": Deployment("office", ap_height_m=3.0, user_height_m=1.0, min_distance_m=0.0, indoor_share=1.0),
}
RADIOS = {
    "umi": Radio(tx_power_dbm=35.0, bandwidth_hz=400e6, noise_figure_db=9.0),
    "office": Radio(tx_power_dbm=24.0, bandwidth_hz=400e6, noise_figure_db=9.0),
}


def draw_deployment(
    network: Network, model: Deployment, radio: Radio, subcarriers: int, seed: int, first: int, count: int
) -> Channels:
    """Realizations `first` to `first + count - 1`."""

    def drop(index: int) -> Drop:
        return draw_drop(network, model, radio.carrier_hz, seed, index)

    return channels_of_drops(drop, radio, subcarriers, first, count)


def channels_of_drops(drop: Callable[[int], Drop], radio: Radio, subcarriers: int, first: int, count: int) -> Channels:
    """The same, from a function that gives each realization's drop. The band has delays, but no squint."""
    columns: dict[str, list[NDArray[Any]]] = {"h": []}
    for index in range(first, first + count):
        arrays = dict(drop(index))
        paths, delays = arrays.pop("paths").astype(np.complex128, "C"), arrays.pop("delays").astype(np.float64, "C")
        # The paths are conjugated against Sionna's, and so is the phase that a delay adds.
        turned = (np.exp(2j * np.pi * offset * delays)[:, :, None] for offset in radio.offsets_hz(subcarriers))
        for name, values in (arrays | {"h": np.stack([(paths * turn).sum(-1) for turn in turned])}).items():
            columns.setdefault(name, []).append(values)
    stacked: dict[str, Any] = {name: torch.from_numpy(np.stack(values)) for name, values in columns.items()}
    stacked["stream_snr"] = radio.stream_snr(stacked["h"].shape[-2])
    return Channels(**stacked, first=first, tx_power_dbm=radio.tx_power_dbm)


def draw_drop(network: Network, model: Deployment, carrier_hz: float, seed: int, index: int) -> Drop:
    """Realization `index`."""
    check_integer("seed", seed, minimum=0)
    check_number("radio.carrier_hz", carrier_hz, 0.5e9, 100e9)
    entropy = np.random.SeedSequence(int(seed), spawn_key=(int(Stream.DROPS), int(index)))
    placement = place(network, model, np.random.Generator(np.random.PCG64(entropy)))
    coefficients, delays, loss_db = impulse_responses(model, placement, network.antennas, carrier_hz)

    paths = coefficients.conj()  # Sionna's users receive `h x`.
    powers = (abs(paths) ** 2).mean(2)
    strongest = np.take_along_axis(paths, powers.argmax(-1)[:, :, None, None], -1)[..., 0]
    return {
        "paths": paths,
        "delays": delays,
        "path_loss_db": loss_db,
        "angle": departure_angle(strongest),
        "path_gain": np.sqrt(powers.max(-1)) * 10 ** (loss_db / 20),
        "ap_positions": placement.aps,
        "user_positions": placement.users,
    }


def place(network: Network, model: Deployment, random: np.random.Generator) -> Placement:
    """Where the APs and users of one drop stand."""
    aps, area = model.grid(network.aps)
    azimuth = 2 * np.pi * random.random(network.aps)
    if model.azimuth_deg is not None:
        azimuth[:] = math.radians(model.azimuth_deg)
    users, misplaced = np.empty((network.users, 2)), np.ones(network.users, bool)
    for _ in range(PLACING_ROUNDS):
        users[misplaced] = area * random.random((misplaced.sum(), 2))
        misplaced = np.linalg.norm(users[:, None] - aps, axis=-1).min(1) < model.min_distance_m
        if not misplaced.any():
            return Placement(
                np.column_stack([aps, np.full(len(aps), model.ap_height_m)]),
                np.column_stack([users, np.full(len(users), model.user_height_m)]),
                azimuth,
                indoor=random.random(network.users) < model.indoor_share,
                seed=int(random.random() * 2**53),
            )
    raise InputError(f"channel.min_distance_m={model.min_distance_m} leaves the users no room; give a smaller one")


def departure_angle(path: NDArray[Any]) -> NDArray[np.float64]:
    """The angle [...] of equation (5) that fits a path [..., M] best. It allows for the AP's turn and its height."""
    spectrum = abs(np.fft.fft(path, ANGLE_OVERSAMPLING * path.shape[-1]))
    return np.arcsin(2 * np.fft.fftfreq(spectrum.shape[-1])[spectrum.argmax(-1)])
