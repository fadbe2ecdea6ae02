"""Drops of a 3GPP deployment: Sionna's paths, the geometry that goes with them, and the channels that they give."""

import math
from dataclasses import dataclass, replace
from threading import Semaphore
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from cfbeam.channels import drop_cache, tr38901
from cfbeam.channels.array import Array
from cfbeam.channels.batch import Channels
from cfbeam.channels.drop_cache import Drop
from cfbeam.channels.fading import with_fading
from cfbeam.channels.network import Network
from cfbeam.channels.radio import Radio
from cfbeam.channels.scenario import Deployment, Placement, place
from cfbeam.channels.sparse import strongest_path
from cfbeam.compute.memory import batch_budget, check_fits
from cfbeam.compute.tensors import TINY, join_anew
from cfbeam.compute.threads import spread
from cfbeam.errors import InputError, check_number

ANGLE_OVERSAMPLING = 64


@dataclass(frozen=True)
class Drops:
    """All that decides a deployment's realizations, whatever the power and the subcarriers."""

    network: Network
    model: Deployment
    array: Array
    carrier_hz: float
    seed: int

    def __post_init__(self) -> None:
        check_number("radio.carrier_hz", self.carrier_hz, 0.5e9, 100e9)
        self.array.grid(self.network.antennas)
        if self.model.polarization == "cross" and self.array.polarizations == 1:
            raise InputError("channel.polarization=cross needs two polarizations; give array.polarizations=2")
        check_fits(tr38901.bytes_needed(self.network), f"one drop of {self.network}", "use a smaller network")

    def channels(self, radio: Radio, subcarriers: int, blocks: int | None, first: int, count: int) -> Channels:
        """Realizations `first` to `first + count - 1`, drawn on all threads that the memory has room for."""
        room, model = (
            Semaphore(max(1, batch_budget(torch.device("cpu")) // tr38901.bytes_needed(self.network))),
            self.model,
        )
        described = replace(self, model=replace(model, cache=None)), tr38901.versions(), *filter(None, model.origin())
        folder = None if model.cache is None else drop_cache.folder_for(model.cache, described)

        def draw(index: int) -> Drop:
            with room:
                return self.draw(index)

        def read(index: int, wait: bool) -> Channels | None:
            drop = draw(index) if folder is None else drop_cache.kept(folder, index, draw, wait)
            if drop is None:
                return None
            channels = _on_subcarriers(self._with_antenna_gain(drop), radio, subcarriers, self.array)
            channels = channels.changed(first=index)
            if blocks is None:
                return channels
            factor = torch.from_numpy(drop["paths"].swapaxes(-1, -2).astype(np.complex128, "C")[None])
            return with_fading(channels, factor, blocks, self.seed, steady=True)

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
        model, placement = self.model, place(self.network, self.model, self.seed, index)
        coefficients, delays, loss_db = tr38901.impulse_responses(
            model, placement, self.array, self.network.antennas, self.carrier_hz
        )

        paths = coefficients.conj()  # Sionna's users receive `h x`.
        powers = (abs(paths) ** 2).mean(2)
        strongest = np.take_along_axis(paths, powers.argmax(-1)[:, :, None, None], -1)[..., 0]
        return {
            "paths": paths,
            "delays": delays,
            "path_loss_db": loss_db,
            "elevation": _straight_elevation(placement, math.radians(model.downtilt_deg)),
            **_departure(strongest, self.array),
            "path_gain": np.sqrt(powers.max(-1)) * 10 ** (loss_db / 20),
            "ap_positions": placement.aps,
            "user_positions": placement.users,
        }

    def _with_antenna_gain(self, drop: Drop) -> Drop:
        """The drop with `element_gain_db` [L, K]: the paths' summed power over what the path loss alone would give.

        Sionna applies the pattern and the polarization to each ray. Upright omnidirectional antennas that are polarized
        like the user's gain nothing in the mean, so their β is the path loss itself.
        """
        if self.model.pattern == "omni" and self.array.polarizations == 1 and not self.model.downtilt_deg:
            return drop
        gain = (abs(drop["paths"].astype(np.complex128)) ** 2).mean(2).sum(-1)
        return drop | {"element_gain_db": 10 * np.log10(np.maximum(gain, TINY)) + drop["path_loss_db"]}


def _on_subcarriers(drop: Drop, radio: Radio, subcarriers: int, array: Array) -> Channels:
    """One realization. The subcarriers have Sionna's delays, but no squint."""
    arrays: dict[str, Any] = dict(drop)
    paths, delays = arrays.pop("paths").astype(np.complex128, "C"), arrays.pop("delays").astype(np.float64, "C")
    # The paths are conjugated against Sionna's, and so is the phase that a delay adds.
    turned = (np.exp(2j * np.pi * offset * delays)[:, :, None] for offset in radio.offsets_hz(subcarriers))
    arrays["h"] = np.stack([(paths * turn).sum(-1) for turn in turned])
    arrays = {name: torch.from_numpy(values[None]) for name, values in arrays.items()}
    known: dict[str, Any] = {"tx_power_dbm": radio.tx_power_dbm, "bandwidth_hz": radio.bandwidth_hz, "array": array}
    return Channels(**arrays, stream_snr=torch.tensor(radio.stream_snr(paths.shape[1]), dtype=torch.float64), **known)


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
