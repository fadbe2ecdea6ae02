"""Drops of a 3GPP deployment: Sionna's paths or rays, their geometry, and the channels that they give.

A drop depends on the seed, its index, and the versions of Sionna and torch. `path_loss_db` includes shadowing.
`element_gain_db` is what the antennas add to the rays' mean power, so it holds no fading. A linear array cannot see the
elevation, so it gets that of the straight line to the user.

With blocks, `rays.py` sums the covariance over the rays, and Sionna's coefficients are not computed. `angle` and
`path_gain` are then those of the cluster, or the line of sight, with the most mean power.
"""

import math
from dataclasses import dataclass, field, replace
from threading import Semaphore
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from cfbeam.channels.array import Array
from cfbeam.channels.batch import LINK_ARRAYS, POSITIONS, Channels
from cfbeam.channels.fading import triangular_root, with_fading
from cfbeam.channels.models import drop_cache, rays, tr38901
from cfbeam.channels.models.drop_cache import Drop
from cfbeam.channels.models.scenario import Deployment, Placement, place
from cfbeam.channels.network import Network
from cfbeam.channels.paths import strongest_path
from cfbeam.channels.radio import Radio
from cfbeam.compute.memory import batch_budget, check_fits
from cfbeam.compute.tensors import TINY, join_anew
from cfbeam.compute.threads import spread
from cfbeam.errors import InputError, check_number

ANGLE_OVERSAMPLING = 64


@dataclass(frozen=True)
class Drops:
    """All that decides a deployment's realizations, whatever the power and the subcarriers.

    With `blocks`, a drop is its statistics. Without, it is one sample of Sionna's fading.
    """

    network: Network
    model: Deployment
    array: Array
    carrier_hz: float
    seed: int
    blocks: int | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        check_number("radio.carrier_hz", self.carrier_hz, 0.5e9, 100e9)
        self.array.grid(self.network.antennas)
        if self.model.polarization == "cross" and self.array.polarizations == 1:
            raise InputError("channel.polarization=cross needs two polarizations; give array.polarizations=2")
        check_fits(self.bytes_needed, f"one drop of {self.network}", "use a smaller network")

    @property
    def bytes_needed(self) -> int:
        """For drawing one drop."""
        return tr38901.bytes_needed(self.network, sample=not self.blocks)

    def channels(self, radio: Radio, subcarriers: int, first: int, count: int) -> Channels:
        """Realizations `first` to `first + count - 1`, drawn on all threads that the memory has room for."""
        room, model = Semaphore(max(1, batch_budget(torch.device("cpu")) // self.bytes_needed)), self.model
        described = replace(self, model=replace(model, cache=None)), bool(self.blocks), tr38901.versions()
        folder = None if model.cache is None else drop_cache.folder_for(model.cache, described)

        def draw(index: int) -> Drop:
            with room:
                return self.draw(index)

        def read(index: int, wait: bool) -> Channels | None:
            drop = draw(index) if folder is None else drop_cache.kept(folder, index, draw, wait)
            if drop is None:
                return None
            if self.blocks:
                return self._in_blocks(drop, radio, index, self.blocks)
            return self._on_subcarriers(drop, radio, index, subcarriers)

        indices = range(first, first + count)
        if folder is None or not all(drop_cache.has(folder, index) for index in indices):
            tr38901.load()
        # The drops that another job is drawing are left until last.
        found = spread(lambda part: read(indices[part.start], False), count, 1)
        missing = [index for index, one in zip(indices, found, strict=True) if one is None]
        later = iter(spread(lambda part: read(missing[part.start], True), len(missing), 1) if missing else [])
        parts: list[Any] = [next(later) if one is None else one for one in found]
        return join_anew(parts)

    def draw(self, index: int) -> Drop:
        """Realization `index`."""
        model, array, antennas = self.model, self.array, self.network.antennas
        placement = place(self.network, model, self.seed, index)
        drawn = tr38901.draw(model, placement, array, antennas, self.carrier_hz, sample=not self.blocks)
        drop = {
            "path_loss_db": drawn.loss_db,
            "elevation": _straight_elevation(placement, math.radians(model.downtilt_deg)),
            "ap_positions": placement.aps,
            "user_positions": placement.users,
        }
        # Upright omnidirectional antennas that are polarized like the user's gain nothing in the mean.
        if model.pattern != "omni" or array.polarizations == 2 or model.downtilt_deg:
            gain = sum(waves.gain.sum((2, 3)) for waves in drawn.waves)
            drop["element_gain_db"] = 10 * np.log10(np.maximum(gain, TINY))
        if drawn.coefficients is None or drawn.delays is None:
            return drop | _statistics(*drawn.waves, array, antennas)
        return drop | _sample(drawn.coefficients, drawn.delays, drawn.loss_db, array)

    def _on_subcarriers(self, drop: Drop, radio: Radio, index: int, subcarriers: int) -> Channels:
        """One sample. The subcarriers have Sionna's delays, but no squint."""
        paths, delays = drop["paths"].astype(np.complex128, "C"), drop["delays"].astype(np.float64, "C")
        # The paths are conjugated against Sionna's, and so is the phase that a delay adds.
        turned = (np.exp(2j * np.pi * offset * delays)[:, :, None] for offset in radio.offsets_hz(subcarriers))
        return self._with_geometry(np.stack([(paths * turn).sum(-1) for turn in turned]), drop, radio, index)

    def _in_blocks(self, drop: Drop, radio: Radio, index: int, blocks: int) -> Channels:
        """One drop. A link's factor is its line of sight, and then a root of the other rays' covariance."""
        root = triangular_root(rays.covariance(drop["correlation"], self.array, self.network.antennas))
        factor = np.concatenate([drop["line_of_sight"][:, :, None], root.swapaxes(-1, -2)], 2)
        factor *= 10 ** (-drop["path_loss_db"] / 20)[..., None, None]
        channels = self._with_geometry(factor[:, :, 0], drop, radio, index)  # This h only gives the shape.
        return with_fading(channels, torch.from_numpy(np.ascontiguousarray(factor[None])), blocks, self.seed, True)

    def _with_geometry(self, h: NDArray[np.complex128], drop: Drop, radio: Radio, index: int) -> Channels:
        names = (name for name in (*LINK_ARRAYS, *POSITIONS) if name in drop)
        arrays: dict[str, Any] = {name: torch.from_numpy(drop[name][None]) for name in names}
        return Channels(
            h=torch.from_numpy(h[None]),
            stream_snr=torch.tensor(radio.stream_snr(self.network.users), dtype=torch.float64),
            first=index,
            tx_power_dbm=radio.tx_power_dbm,
            bandwidth_hz=radio.bandwidth_hz,
            array=self.array,
            **arrays,
        )


def _sample(coefficients: NDArray[Any], delays: NDArray[Any], loss_db: NDArray[Any], array: Array) -> Drop:
    """Sionna's paths [L, K, M, P] in the convention of h, with the direction and the gain of the strongest."""
    paths = coefficients.conj()
    powers = (abs(paths) ** 2).mean(2)
    strongest = np.take_along_axis(paths, powers.argmax(-1)[:, :, None, None], -1)[..., 0]
    path_gain = np.sqrt(powers.max(-1)) * 10 ** (loss_db / 20)
    return {"paths": paths, "delays": delays, "path_gain": path_gain, **_departure(strongest, array)}


def _statistics(line_of_sight: rays.Waves, scattered: rays.Waves, array: Array, antennas: int) -> Drop:
    """What the links' covariances follow from, with the direction and the gain of the path of most mean power.

    A path is the line of sight or a cluster, whose direction is the mean over its rays.
    """
    both = line_of_sight, scattered
    powers = np.concatenate([waves.gain.sum(-1) for waves in both], -1)
    row_steps = np.concatenate([waves.row_step.mean(-1) for waves in both], -1)
    column_steps = np.concatenate([waves.column_step.mean(-1) for waves in both], -1)
    strongest = powers.argmax(-1)[..., None]
    row_step, column_step = (np.take_along_axis(steps, strongest, -1)[..., 0] for steps in (row_steps, column_steps))
    return {
        "line_of_sight": rays.single_ray(line_of_sight, array, antennas),
        "correlation": rays.correlation(scattered, array, antennas),
        "path_gain": np.sqrt(powers.max(-1)),
        **_departure(rays.steering(row_step, column_step, array, antennas), array),
    }


def _departure(path: NDArray[Any], array: Array) -> dict[str, NDArray[np.float64]]:
    """The `angle` [L, K] that fits a path [L, K, M] best, and on a planar array the `elevation` too."""
    on_grid = path.reshape(-1, *array.grid(path.shape[-1]))
    if array.rows == 1:
        spectrum = (abs(np.fft.fft(on_grid[:, :, 0], ANGLE_OVERSAMPLING * on_grid.shape[-1])) ** 2).sum(1)
        return {"angle": np.arcsin(2 * np.fft.fftfreq(spectrum.shape[-1])[spectrum.argmax(-1)]).reshape(path.shape[:2])}
    steps = strongest_path(torch.from_numpy(on_grid.astype(np.complex128)))[0].numpy().reshape(*path.shape[:2], 2)
    upward, sideways = np.moveaxis((steps / np.pi + 1) % 2 - 1, -1, 0)[:: -1 if array.first == "vertical" else 1]
    level = np.sqrt(np.maximum(1 - upward**2, 1e-12))
    return {"angle": np.arcsin(np.clip(sideways / level, -1, 1)), "elevation": np.arcsin(upward)}


def _straight_elevation(placement: Placement, downtilt: float) -> NDArray[np.float64]:
    """The elevation [L, K] of the straight line to each user, in the frame of each AP's turned and tilted array."""
    x, y, z = np.moveaxis(placement.towards, -1, 0)
    level = (x + 1j * y) * np.exp(-1j * placement.azimuth[:, None])
    upright = (level.real + 1j * z) * np.exp(1j * downtilt)
    return np.arctan2(upright.imag, np.hypot(level.imag, upright.real))
