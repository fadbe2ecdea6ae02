"""Correlated Rayleigh fading, as in Demir, Björnson and Sanguinetti's book on user-centric cell-free massive MIMO."""

import math
from functools import lru_cache

import numpy as np
import torch
from scipy.special import jv
from torch import Tensor

from cfbeam.channels.batch import Channels
from cfbeam.channels.fading import hermitian_root, with_fading
from cfbeam.channels.network import Network
from cfbeam.channels.radio import Radio
from cfbeam.channels.scenario import Deployment, Placement, place
from cfbeam.compute.randomness import normal
from cfbeam.compute.tensors import join_anew, scaled, times
from cfbeam.compute.threads import spread

LOSS_AT_1_M_DB, LOSS_A_DECADE_DB = 30.5, 36.7
SHADOWING_DB, HALVING_M = 4.0, 9.0
"""The shadowing's deviation, and the distance between two users over which its correlation halves."""

FLOOR = 1e-14
"""Times M², this is added to a correlation matrix's diagonal, so that it has a Cholesky factor at any rank."""


def draw_rayleigh(
    network: Network, model: Deployment, radio: Radio, blocks: int | None, seed: int, first: int, count: int
) -> Channels:
    """Drops `first` to `first + count - 1`. Without `blocks`, each has its first block as its one sample."""

    def one(index: int) -> Channels:
        placement = place(network, model, seed, index)
        x, y, z = torch.from_numpy(placement.towards).unbind(-1)
        distance = (x.square() + y.square() + z.square()).sqrt()
        azimuth, elevation = y.atan2(x) - torch.from_numpy(placement.azimuth)[:, None], (z / distance).asin()
        loss_db = LOSS_AT_1_M_DB + LOSS_A_DECADE_DB * distance.log10() - _shadowing_db(model, placement)
        correlation = local_scattering(azimuth, elevation, math.radians(model.asd_deg), network.antennas)
        correlation.diagonal(dim1=-2, dim2=-1).add_(FLOOR * network.antennas**2)
        factor = scaled(torch.linalg.cholesky(correlation).mT, 10 ** (-loss_db / 20)[..., None, None]).contiguous()
        sample = Channels(
            factor[None, ..., 0, :],
            torch.tensor(radio.stream_snr(network.users), dtype=torch.float64, device="cpu"),
            path_loss_db=loss_db,
            angle=(azimuth.sin() * elevation.cos()).asin(),
            first=index,
            tx_power_dbm=radio.tx_power_dbm,
            ap_positions=torch.from_numpy(placement.aps[None]),
            user_positions=torch.from_numpy(placement.users[None]),
            bandwidth_hz=radio.bandwidth_hz,
        )
        drop = with_fading(sample, factor[None], blocks or 1, seed)
        return drop if blocks else sample.changed(h=drop.h[:, 0])

    parts = spread(lambda part: [one(first + index) for index in range(count)[part]], count, 1)
    return join_anew([drop for part in parts for drop in part])


def local_scattering(azimuth: Tensor, elevation: Tensor, deviation: float, antennas: int) -> Tensor:
    """`E[exp(jπ·(m − n)·sin(φ + δ)·cos(θ + ε))]` [..., M, M] for φ and θ [...], with δ and ε normal. All in radians.

    `sin a·cos b` is the mean of `sin(a + b)` and `sin(a − b)`, whose errors δ + ε and δ − ε are independent. So the
    integral is the product of two in one dimension, and the Jacobi-Anger expansion gives each as a short series.
    """
    terms = torch.from_numpy(_series(deviation, antennas))
    angles = torch.stack([azimuth + elevation, azimuth - elevation]).unsqueeze(-1)
    orders = torch.arange(len(terms), device="cpu")
    both = torch.complex((angles * orders[::2]).cos() @ terms[::2], (angles * orders[1::2]).sin() @ terms[1::2])
    column, index = times(*both), torch.arange(antennas, device="cpu")
    return torch.cat([column[..., 1:].flip(-1).conj(), column], -1)[..., index[:, None] - index + antennas - 1]


@lru_cache(4)
def _series(deviation: float, antennas: int) -> np.ndarray:
    """`J_n(π·m/2)·exp(−n²σ²)` [n, m], doubled for n > 0, as far as it is above rounding."""
    orders = np.arange(2 * antennas + 30)[:, None]
    terms = jv(orders, np.pi / 2 * np.arange(antennas)) * np.exp(-((orders * deviation) ** 2)) * (1 + (orders > 0))
    return terms[: 2 + np.flatnonzero(abs(terms).max(1) > 1e-17)[-1]]


def _shadowing_db(model: Deployment, placement: Placement) -> Tensor:
    """F [L, K]. At one AP it is alike for users who are near each other."""
    apart = np.linalg.norm(model.offsets(placement.users, placement.users, placement.area), axis=-1)
    draws = normal(np.random.Generator(np.random.PCG64(placement.seed)).random(placement.towards.shape[:2]))
    return SHADOWING_DB * torch.from_numpy(draws) @ hermitian_root(torch.from_numpy(2 ** (-apart / HALVING_M)))
