"""Correlated Rayleigh fading, as in Demir, Björnson and Sanguinetti's book on user-centric cell-free massive MIMO.

For the azimuth φ and the elevation θ, and with normal δ and ε, the covariance is

    R[m, n] = β·E[exp(jπ·(m − n)·sin(φ + δ)·cos(θ + ε))].

Distances are in three dimensions.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.special import jv

from cfbeam.channels.batch import Channels
from cfbeam.channels.fading import triangular_root, with_fading
from cfbeam.channels.models.geometric import Reals
from cfbeam.channels.models.scenario import Deployment, Placement, place
from cfbeam.channels.network import Network
from cfbeam.channels.radio import Radio
from cfbeam.compute.memory import check_fits
from cfbeam.compute.randomness import normal
from cfbeam.compute.tensors import join_anew
from cfbeam.compute.threads import spread

NUMBERS_AT_ONCE = 2**16
LOSS_AT_1_M_DB, LOSS_A_DECADE_DB = 30.5, 36.7
SHADOWING_DB, HALVING_M = 4.0, 9.0
"""The shadowing's deviation, and the distance between two users over which its correlation halves."""


def draw_rayleigh(
    network: Network, model: Deployment, radio: Radio, blocks: int | None, seed: int, first: int, count: int
) -> Channels:
    """Drops `first` to `first + count - 1`. Without `blocks`, each has its first block as its one sample."""
    each = network.aps * network.users * network.antennas**2
    check_fits(64 * each, f"drawing {network}", "use a smaller network")

    def some(part: slice) -> Channels:
        placements = [place(network, model, seed, first + index) for index in range(count)[part]]
        drawn = Placement(*map(np.array, zip(*placements, strict=True)))  # type: ignore[arg-type]
        (x, y, z), distance = np.moveaxis(drawn.towards, -1, 0), np.linalg.norm(drawn.towards, axis=-1)
        azimuth, elevation = np.arctan2(y, x) - drawn.azimuth[..., None], np.arcsin(z / distance)
        shadowing_db = np.array([_shadowing_db(model, placement) for placement in placements])
        loss_db = LOSS_AT_1_M_DB + LOSS_A_DECADE_DB * np.log10(distance) - shadowing_db
        correlation = local_scattering(azimuth, elevation, math.radians(model.asd_deg), network.antennas)
        root = triangular_root(correlation)
        factor = torch.from_numpy(np.ascontiguousarray(root.swapaxes(-1, -2)) * 10 ** (-loss_db / 20)[..., None, None])
        arrays: dict[str, Any] = {"path_loss_db": loss_db, "angle": np.arcsin(np.sin(azimuth) * np.cos(elevation))}
        arrays |= {
            "ap_positions": drawn.aps,
            "user_positions": drawn.users,
            "stream_snr": radio.stream_snr(network.users),
        }
        arrays |= {"tx_power_dbm": radio.tx_power_dbm, "bandwidth_hz": radio.bandwidth_hz}
        sample = Channels(factor[..., 0, :], **arrays, first=first + part.start)
        drops = with_fading(sample, factor, blocks or 1, seed)
        return drops if blocks else sample.changed(h=drops.h[:, 0])

    return join_anew(spread(some, count, NUMBERS_AT_ONCE // each))


def local_scattering(azimuth: Reals, elevation: Reals, deviation: float, antennas: int) -> NDArray[np.complex128]:
    """`E[exp(jπ·(m − n)·sin(φ + δ)·cos(θ + ε))]` [..., M, M] for φ and θ [...], with δ and ε normal. All in radians.

    `sin a·cos b` is the mean of `sin(a + b)` and `sin(a − b)`, whose errors δ + ε and δ − ε are independent. So the
    integral is the product of two in one dimension, and the Jacobi-Anger expansion gives each as a short series.
    """
    terms, index = _series(deviation, antennas), np.arange(antennas)
    phases = np.stack([azimuth + elevation, azimuth - elevation])[..., None] * np.arange(len(terms))
    column = (np.cos(phases[..., ::2]) @ terms[::2] + 1j * (np.sin(phases[..., 1::2]) @ terms[1::2])).prod(0)
    return np.concatenate([column[..., :0:-1].conj(), column], -1)[..., index[:, None] - index + antennas - 1]


@lru_cache(4)
def _series(deviation: float, antennas: int) -> Reals:
    """`J_n(π·m/2)·exp(−n²σ²)` [n, m], doubled for n > 0, as far as it is above rounding."""
    orders = np.arange(2 * antennas + 30)[:, None]
    terms = jv(orders, np.pi / 2 * np.arange(antennas)) * np.exp(-((orders * deviation) ** 2)) * (1 + (orders > 0))
    return terms[: 2 + np.flatnonzero(abs(terms).max(1) > 1e-17)[-1]]


def _shadowing_db(model: Deployment, placement: Placement) -> Reals:
    """F [L, K]. At one AP it is alike for users who are near each other."""
    apart = np.linalg.norm(model.offsets(placement.users, placement.users, placement.area), axis=-1)
    draws = normal(np.random.Generator(np.random.PCG64(placement.seed)).random(placement.towards.shape[:2]))
    values, vectors = np.linalg.eigh(2 ** (-apart / HALVING_M))  # Users at one place make it singular.
    return SHADOWING_DB * (draws @ vectors * np.sqrt(values.clip(0))) @ vectors.T
