"""A deployment's settings, and where its APs and users stand."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cfbeam.channels.files.positions import Positions, read_positions
from cfbeam.channels.models.drop_cache import named_folder
from cfbeam.channels.models.geometric import Reals
from cfbeam.channels.network import Network
from cfbeam.channels.radio import Radio
from cfbeam.compute.randomness import Stream
from cfbeam.errors import InputError, check_choice, check_number, warn
from cfbeam.settings import Check, Options, Role, Values, choice, flag, number, optional, setting

PLACING_ROUNDS = 1000
FAR_M = 10_000
"""From here on, Sionna's single precision rounds a coordinate to a millimetre or more."""


def _check_hall(name: str, sides: Any) -> None:
    if not isinstance(sides, list | tuple) or len(sides) != 2:
        raise InputError(f"{name}={sides} is not valid; give [length,width]")
    for side in sides:
        check_number(name, side, 1, 1e5)


def _check_area(name: str, sides: Any) -> None:
    _check_hall(name, sides if isinstance(sides, list | tuple) else [sides, sides])


def _checked_azimuths(given: Any) -> Any:
    """None, one angle for all APs, or a tuple with one for each."""
    given = given.tolist() if hasattr(given, "tolist") else given
    several = isinstance(given, list | tuple)
    for angle in given if several else [] if given is None else [given]:
        check_number("channel.azimuth_deg", angle, -1e6, 1e6)
    return tuple(map(float, given)) if several else given


def _word(*choices: str) -> Check:
    """A check for one of some words, which the command line may have taken for a number."""
    return lambda name, value: check_choice(name, str(value), choices)


def _street(values: Values) -> bool:
    return values["channel.name"] == "umi"


def _outdoors(values: Values) -> bool:
    return values["channel.name"] != "office"


def _standard(values: Values) -> bool:
    return values["channel.name"] != "rayleigh"


def _uses_area(values: Values) -> bool:
    """Whether anything is placed in the area, or wraps around it."""
    placed = values["channel.ap_positions"] is None or values["channel.user_positions"] is None
    return placed or (values["channel.wrap_around"] and _outdoors(values))


def _has_cells(values: Values) -> bool:
    return _street(values) and not values["channel.area_m"] and _uses_area(values)


def _stands_at(kind: str) -> Callable[[Values], bool]:
    """Whether any AP, or any user, has the height of the setting and not one of its own."""

    def when(values: Values) -> bool:
        rows = values[f"channel.{kind}_positions"]
        return rows is None or any(row[2] == values[f"channel.{kind}_height_m"] for row in rows)

    return when


@dataclass(frozen=True)
class Deployment(Options):
    """A scenario of TR 38.901, `umi` or `office`; or the textbook's, `rayleigh`. docs/channels.md has the settings."""

    section, role = "channel", Role.CHANNELS
    scenario: str = "umi"
    cell_m: float = setting(50.0, number(1, 1e5), when=_has_cells)
    hall_m: tuple[float, float] = setting(
        (120.0, 50.0), _check_hall, when=lambda values: not _outdoors(values) and _uses_area(values)
    )
    ap_height_m: float = setting(10.0, number(1.01, 1e3), when=_stands_at("ap"))
    user_height_m: float = setting(1.5, number(0, 1e3), when=_stands_at("user"))
    min_distance_m: float = setting(10.0, number(0, 1e5), when=lambda values: values["channel.user_positions"] is None)
    indoor_share: float = setting(0.0, number(0, 1), when=_street)
    ap_positions: Positions | None = setting(None)
    user_positions: Positions | None = setting(None)
    azimuth_deg: float | tuple[float, ...] | None = setting(None)
    downtilt_deg: float = setting(0.0, number(-90, 90), when=_standard)
    spacing: float = setting(0.5, number(1e-3, 1e3), when=_standard)
    pattern: str | float = setting("omni", _word("omni", "38.901"), when=_standard)
    polarization: str = setting("V", choice(("V", "H", "cross")), when=_standard)
    line_of_sight: bool | None = setting(None, optional(flag), when=_standard)
    path_loss: bool = setting(True, flag, when=_standard)
    shadow_fading: bool = setting(True, flag, when=_standard)
    spatial_consistency: bool = setting(False, flag, when=_standard)
    version: str | float = setting("19.2", _word("19.2", "16.1"), when=_standard)
    cache: Any = setting(None, role=Role.HOUSEKEEPING, when=_standard)
    area_m: float | tuple[float, float] | None = setting(
        None, optional(_check_area), when=lambda values: _outdoors(values) and _uses_area(values)
    )
    wrap_around: bool = setting(False, flag, when=_outdoors)
    asd_deg: float = setting(15.0, number(0, 360), when=lambda values: not _standard(values))

    def __post_init__(self, _written: tuple[str, ...]) -> None:
        super().__post_init__(_written)
        if self.area_m is None and self.scenario == "rayleigh":
            raise InputError("channel=rayleigh needs an area; give channel.area_m as a side or as [x,y], in metres")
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

    @property
    def sides_m(self) -> Any:
        """The area's sides, counted from (0, 0); `None` if it follows from the APs."""
        return self.hall_m if self.scenario == "office" else self.area_m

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

    def layout(self, aps: int) -> tuple[Reals, Reals]:
        """The APs' places [L, 3], and the lowest and the highest corner [2, 2] of the area that users are drawn in.

        By default the APs stand at the centres of the nearest grid's cells, row by row.
        """
        if self.sides_m is None:
            columns = math.ceil(math.sqrt(aps))
            cells = np.array([columns, math.ceil(aps / columns)])
            area = cells * float(self.cell_m)
        else:
            area = np.broadcast_to(self.sides_m, 2).astype(float)
            rows = min(aps, max(1, round(math.sqrt(aps * area[1] / area[0]))))
            cells = np.array([math.ceil(aps / rows), rows])
        corners = np.stack([np.zeros(2), area])
        if self.ap_positions is None:
            places = (np.stack(np.divmod(np.arange(aps), cells[0])[::-1], -1) + 0.5) * area / cells
            return np.column_stack([places, np.full(aps, self.ap_height_m)]), corners
        places = np.array(self.ap_positions)
        around = np.stack([places[:, :2].min(0) - self.cell_m / 2, places[:, :2].max(0) + self.cell_m / 2])
        return places, around if self.sides_m is None else corners

    def offsets(self, ends: Reals, starts: Reals, area: Reals) -> Reals:
        """The vectors [S, E, 3] to the `ends` [E, 3] from the `starts` [S, 3].

        If the `area` [2] wraps around, each is from the nearest image of its start.
        """
        offsets = ends - starts[:, None]
        if self.wrap_around and self.scenario != "office":
            offsets[..., :2] -= area * np.round(offsets[..., :2] / area)
        return offsets


PRESETS = {
    "umi": Deployment(),
    "office": Deployment("office", ap_height_m=3.0, user_height_m=1.0, min_distance_m=0.0, indoor_share=1.0),
    "rayleigh": Deployment("rayleigh", user_height_m=0.0, min_distance_m=0.0, area_m=1000.0, wrap_around=True),
}
FROM_SIONNA = ("umi", "office")
RADIOS = {
    "umi": Radio(tx_power_dbm=35.0, bandwidth_hz=400e6, noise_figure_db=9.0),
    "office": Radio(tx_power_dbm=24.0, bandwidth_hz=400e6, noise_figure_db=9.0),
    "rayleigh": Radio(tx_power_dbm=23.0103, bandwidth_hz=20e6, noise_figure_db=7.0),
}


class Placement(NamedTuple):
    """APs [L, 3] and users [K, 3] in metres, the APs' azimuths [L], which users are indoors [K], and a seed.

    `towards` [L, K, 3] leads from each AP to each user, and `area` [2] has the sides that may wrap around.
    """

    aps: Reals
    users: Reals
    azimuth: Reals
    indoor: NDArray[np.bool_]
    seed: int
    towards: Reals
    area: Reals


def place(network: Network, model: Deployment, seed: int, index: int) -> Placement:
    """Where the APs and users of the drop with that `index` stand."""
    entropy = np.random.SeedSequence(int(seed), spawn_key=(int(Stream.DROPS), int(index)))
    random, (aps, (low, high)) = np.random.Generator(np.random.PCG64(entropy)), model.layout(network.aps)
    azimuth = np.zeros(network.aps) if model.scenario == "rayleigh" else 2 * np.pi * random.random(network.aps)
    if model.azimuth_deg is not None:
        azimuth[:] = np.radians(model.azimuth_deg)
    if model.scenario == "rayleigh" and model.ap_positions is None:
        aps[:, :2] = low + (high - low) * random.random((network.aps, 2))
    users = np.array(model.user_positions or [[0.0, 0.0, model.user_height_m]] * network.users)
    misplaced = np.full(network.users, model.user_positions is None)
    for _ in range(PLACING_ROUNDS):
        users[misplaced, :2] = low + (high - low) * random.random((misplaced.sum(), 2))
        towards = model.offsets(users, aps, high - low)
        misplaced &= np.linalg.norm(towards[..., :2], axis=-1).min(0) < model.min_distance_m
        if not misplaced.any():
            indoor = random.random(network.users) < model.indoor_share
            return Placement(aps, users, azimuth, indoor, int(random.random() * 2**53), towards, high - low)
    raise InputError(f"channel.min_distance_m={model.min_distance_m} leaves the users no room; give a smaller one")
