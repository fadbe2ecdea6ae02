"""A 3GPP deployment's settings, and where its APs and users stand."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cfbeam.channels.drop_cache import named_folder
from cfbeam.channels.files.positions import Positions, read_positions
from cfbeam.channels.network import Network
from cfbeam.channels.radio import Radio
from cfbeam.errors import InputError, check_choice, check_number, warn
from cfbeam.settings import Options, Role, Values, choice, flag, number, optional, setting

PLACING_ROUNDS = 1000
FAR_M = 10_000
"""From here on, Sionna's single precision rounds a coordinate to a millimetre or more."""


def _check_hall(name: str, sides: Any) -> None:
    if not isinstance(sides, list | tuple) or len(sides) != 2:
        raise InputError(f"{name}={sides} is not valid; give [length,width]")
    for side in sides:
        check_number(name, side, 1, 1e5)


def _checked_azimuths(given: Any) -> Any:
    """None, one angle for all APs, or a tuple with one for each."""
    given = given.tolist() if hasattr(given, "tolist") else given
    several = isinstance(given, list | tuple)
    for angle in given if several else [] if given is None else [given]:
        check_number("channel.azimuth_deg", angle, -1e6, 1e6)
    return tuple(map(float, given)) if several else given


def _street(values: Values) -> bool:
    return values["channel.name"] == "umi"


@dataclass(frozen=True)
class Deployment(Options):
    """A scenario of TR 38.901, `umi` or `office`. docs/channels.md explains the settings."""

    section, role = "channel", Role.CHANNELS
    scenario: str = "umi"
    cell_m: float = setting(50.0, number(1, 1e5), when=_street)
    hall_m: tuple[float, float] = setting((120.0, 50.0), _check_hall, when=lambda values: not _street(values))
    ap_height_m: float = setting(10.0, number(1.01, 1e3))
    user_height_m: float = setting(1.5, number(0, 1e3))
    min_distance_m: float = setting(10.0, number(0, 1e5), when=lambda values: values["channel.user_positions"] is None)
    indoor_share: float = setting(0.0, number(0, 1), when=_street)
    ap_positions: Positions | None = setting(None)
    user_positions: Positions | None = setting(None)
    azimuth_deg: float | tuple[float, ...] | None = setting(None)
    downtilt_deg: float = setting(0.0, number(-90, 90))
    spacing: float = setting(0.5, number(1e-3, 1e3))
    pattern: str | float = setting("omni", lambda name, value: check_choice(name, str(value), ("omni", "38.901")))
    polarization: str = setting("V", choice(("V", "H", "cross")))
    line_of_sight: bool | None = setting(None, optional(flag))
    path_loss: bool = setting(True, flag)
    shadow_fading: bool = setting(True, flag)
    spatial_consistency: bool = setting(False, flag)
    version: str | float = setting("19.2", lambda name, value: check_choice(name, str(value), ("19.2", "16.1")))
    cache: Any = setting(None, role=Role.HOUSEKEEPING)

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "cache", named_folder("channel.cache", self.cache))
        azimuths = _checked_azimuths(self.azimuth_deg)
        for name, usual in (("ap", self.ap_height_m), ("user", self.user_height_m)):
            key, heights = f"{name}_positions", {f"channel.{name}_height_m": usual}
            if (given := getattr(self, key)) is not None:
                read = read_positions(f"channel.{key}", given)
                rows = tuple((x, y, z[0] if z and not math.isnan(z[0]) else float(usual)) for x, y, *z in read)
                object.__setattr__(self, key, rows)
                if len(read[0]) > 3 and azimuths is not None:
                    warn(f"the azimuths in {given} are not used, since channel.azimuth_deg is given; leave it out")
                elif len(read[0]) > 3:
                    azimuths = _checked_azimuths([row[3] for row in read])
                heights = {f"a height in channel.{key}": min(row[2] for row in rows)}
            for what, height in heights.items():  # UMi counts heights from 1 m.
                check_number(what, height, 1.01 if self.scenario == "umi" else 0, 1e3)
        object.__setattr__(self, "azimuth_deg", azimuths)

    def sized(self, network: Network) -> Network:
        """The network with as many APs and users as have positions."""
        aps, users = (None if rows is None else len(rows) for rows in (self.ap_positions, self.user_positions))
        network = replace(network, aps=aps or network.aps, users=users or network.users)
        if isinstance(self.azimuth_deg, tuple) and len(self.azimuth_deg) != network.aps:
            raise InputError(
                f"channel.azimuth_deg has {len(self.azimuth_deg)} angles for {network.aps} APs; "
                "give one for each, or one number for all"
            )
        return network

    def origin(self) -> tuple[float, ...]:
        """What is subtracted from x, y and z on their way to Sionna: whole kilometres, and only from far away."""
        nearest = np.min(self.ap_positions or [(0, 0, 0)], axis=0).tolist()
        return tuple(round(value, -3) if abs(value) >= FAR_M else 0.0 for value in nearest)

    def layout(self, aps: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The APs' places [L, 3], and the lowest and the highest corner [2, 2] of the area that users are drawn in.

        By default the APs stand at the centres of the nearest grid's cells, row by row.
        """
        if self.scenario == "umi":
            columns = math.ceil(math.sqrt(aps))
            cells = np.array([columns, math.ceil(aps / columns)])
            area = cells * float(self.cell_m)
        else:
            area = np.array(self.hall_m, float)
            rows = min(aps, max(1, round(math.sqrt(aps * area[1] / area[0]))))
            cells = np.array([math.ceil(aps / rows), rows])
        corners = np.stack([np.zeros(2), area])
        if self.ap_positions is None:
            places = (np.stack(np.divmod(np.arange(aps), cells[0])[::-1], -1) + 0.5) * area / cells
            return np.column_stack([places, np.full(aps, self.ap_height_m)]), corners
        places = np.array(self.ap_positions)
        around = np.stack([places[:, :2].min(0) - self.cell_m / 2, places[:, :2].max(0) + self.cell_m / 2])
        return places, around if self.scenario == "umi" else corners


PRESETS = {
    "umi": Deployment(),
    "office": Deployment("office", ap_height_m=3.0, user_height_m=1.0, min_distance_m=0.0, indoor_share=1.0),
}
RADIOS = {
    "umi": Radio(tx_power_dbm=35.0, bandwidth_hz=400e6, noise_figure_db=9.0),
    "office": Radio(tx_power_dbm=24.0, bandwidth_hz=400e6, noise_figure_db=9.0),
}


class Placement(NamedTuple):
    """APs [L, 3] and users [K, 3] in metres, the APs' azimuths [L], which users are indoors [K], and Sionna's seed."""

    aps: NDArray[np.float64]
    users: NDArray[np.float64]
    azimuth: NDArray[np.float64]
    indoor: NDArray[np.bool_]
    seed: int


def place(network: Network, model: Deployment, random: np.random.Generator) -> Placement:
    """Where the APs and users of one drop stand."""
    aps, (low, high) = model.layout(network.aps)
    azimuth = 2 * np.pi * random.random(network.aps)
    if model.azimuth_deg is not None:
        azimuth[:] = np.radians(model.azimuth_deg)
    users = np.array(model.user_positions or [[0.0, 0.0, model.user_height_m]] * network.users)
    misplaced = np.full(network.users, model.user_positions is None)
    for _ in range(PLACING_ROUNDS):
        users[misplaced, :2] = low + (high - low) * random.random((misplaced.sum(), 2))
        misplaced &= np.linalg.norm(users[:, None, :2] - aps[:, :2], axis=-1).min(1) < model.min_distance_m
        if not misplaced.any():
            indoor = random.random(network.users) < model.indoor_share
            return Placement(aps, users, azimuth, indoor, seed=int(random.random() * 2**53))
    raise InputError(f"channel.min_distance_m={model.min_distance_m} leaves the users no room; give a smaller one")
