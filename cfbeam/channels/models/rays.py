"""A link's statistics from its rays, as in steps 10 and 11 of TR 38.901.

A drop fixes each ray's direction and power. Fading is the rays' random phases, of which a ray has one for the user's
own polarization and one for what leaks in from the other. They are all independent, so the covariance is

    R = Σ over the rays of (f f^T + g g^T) ⊗ a a^H,

where a is the ray's steering vector, and f and g hold its two amplitudes in each of the array's polarizations.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cfbeam.channels.array import Array
from cfbeam.channels.models.geometric import Reals

Complexes = NDArray[np.complex128]


class Rays(NamedTuple):
    """The J rays in each of a link's C clusters, as they leave the AP. Each array is, or broadcasts to, [L, K, C, J].

    Attributes:
        power: The ray's share of the link's mean power, linear.
        zenith: In radians from straight up.
        azimuth: In radians from the AP's broadside.
        leakage: The power that it carries from one polarization into the other, over `power`.
    """

    power: Reals
    zenith: Reals
    azimuth: Reals
    leakage: Reals


class Antennas(NamedTuple):
    """What sends the rays, and what receives them.

    Attributes:
        downtilt: Of the APs' arrays, in radians.
        spacing: Of their antennas, in wavelengths.
        field: Gives an antenna's vertical and horizontal field, [polarization, ...] each, at a zenith angle and an
            azimuth [...] in the array's own frame.
        user_is_vertical: Whether the user's antenna is polarized vertically, or else horizontally.
    """

    downtilt: float
    spacing: float
    field: Callable[[Reals, Reals], tuple[Reals, Reals]]
    user_is_vertical: bool


class Waves(NamedTuple):
    """The same rays at the antennas, in the convention of h.

    Attributes:
        direct: f [polarization, L, K, C, J], the amplitude that stays in the user's polarization.
        leaked: g, likewise, the amplitude that comes from the other one.
        row_step: [L, K, C, J], by which the phase grows from row to row, in radians.
        column_step: The same along a row.
    """

    direct: Reals
    leaked: Reals
    row_step: Reals
    column_step: Reals

    @property
    def gain(self) -> Reals:
        """Each ray's mean power at one antenna, [L, K, C, J]."""
        return (self.direct**2 + self.leaked**2).mean(0)


def at_antennas(rays: Rays, antennas: Antennas) -> Waves:
    """Turn the rays into the frame of the tilted array, and weigh them by its antennas' field (clause 7.1)."""
    cos_tilt, sin_tilt = np.cos(antennas.downtilt), np.sin(antennas.downtilt)
    cos_zenith, sin_zenith = np.cos(rays.zenith), np.sin(rays.zenith)
    cos_azimuth, sin_azimuth = np.cos(rays.azimuth), np.sin(rays.azimuth)

    forward = cos_tilt * sin_zenith * cos_azimuth - sin_tilt * cos_zenith
    sideways = sin_zenith * sin_azimuth
    upward = sin_tilt * sin_zenith * cos_azimuth + cos_tilt * cos_zenith
    own_vertical, own_horizontal = antennas.field(np.arccos(upward.clip(-1, 1)), np.arctan2(sideways, forward))

    # The tilt also turns the polarization, by the angle ψ.
    psi = np.arctan2(sin_tilt * sin_azimuth, cos_tilt * sin_zenith - sin_tilt * cos_zenith * cos_azimuth)
    cos_psi, sin_psi = np.cos(psi), np.sin(psi)
    vertical = cos_psi * own_vertical - sin_psi * own_horizontal
    horizontal = sin_psi * own_vertical + cos_psi * own_horizontal
    matched, crossed = (vertical, horizontal) if antennas.user_is_vertical else (horizontal, vertical)

    # Sionna counts the rows downwards, and its channel is the conjugate of h.
    return Waves(
        direct=matched * np.sqrt(rays.power),
        leaked=crossed * np.sqrt(rays.power * rays.leakage),
        row_step=2 * np.pi * antennas.spacing * upward,
        column_step=-2 * np.pi * antennas.spacing * sideways,
    )


def steering(row_step: Reals, column_step: Reals, array: Array, antennas: int) -> Complexes:
    """a [..., M] for phase steps [...] in radians."""
    _, row, column = array.places(antennas)
    return np.exp(1j * (row_step[..., None] * row + column_step[..., None] * column))


def single_ray(waves: Waves, array: Array, antennas: int) -> Complexes:
    """`f ⊗ a` [L, K, M] of links that have one ray and no leakage, such as a line of sight."""
    polarization, _, _ = array.places(antennas)
    amplitude = np.moveaxis(waves.direct[polarization, ..., 0, 0], 0, -1)
    return amplitude * steering(waves.row_step[..., 0, 0], waves.column_step[..., 0, 0], array, antennas)


def correlation(waves: Waves, array: Array, antennas: int) -> Complexes:
    """The entries that R can have, [L, K, polarization, polarization, 2·rows − 1, 2·columns − 1].

    An entry depends only on the two antennas' polarizations, and on how many rows and columns they are apart.
    """
    columns = antennas // array.polarizations // array.rows
    power = waves.direct[:, None] * waves.direct + waves.leaked[:, None] * waves.leaked
    rows_apart = np.arange(1 - array.rows, array.rows).reshape(-1, 1, 1, 1, 1)
    terms = power[:, :, None] * np.exp(1j * rows_apart * waves.row_step)
    one_column = np.exp(1j * waves.column_step)
    sums = []
    for _ in range(columns):
        sums.append(terms.sum((-2, -1)))
        terms *= one_column
    ahead = np.moveaxis(np.stack(sums, 3), (-2, -1), (0, 1))
    behind = ahead[..., ::-1, :0:-1].conj()
    return np.concatenate([behind, ahead], -1)


def covariance(entries: Complexes, array: Array, antennas: int) -> Complexes:
    """R [L, K, M, M] from the `entries` that `correlation` gives."""
    polarization, row, column = array.places(antennas)
    rows_apart = row[:, None] - row + row.max()
    columns_apart = column[:, None] - column + column.max()
    return entries[:, :, polarization[:, None], polarization, rows_apart, columns_apart]
