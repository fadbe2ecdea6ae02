"""The coherence blocks of a drop. A link is kept as a factor A of its covariance `A A^H`, and a block is `h = A z`.

The training blocks of a given covariance are complex normal, and are drawn from its Hermitian root. Drawn drops keep
their own factor, so they give other training blocks than a file with the same covariance, and are not equal to it.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from cfbeam.channels.batch import Channels, gain_of
from cfbeam.compute.randomness import Stream, fill_blocks
from cfbeam.compute.tensors import eigh, inverse_root, large_zeros, power, scaled
from cfbeam.compute.threads import spread
from cfbeam.errors import InputError, check_integer

MAX_BLOCKS = 10**6
NUMBERS_AT_ONCE, IN_CACHE = 2**19, 2**17

ROUNDING = 1e-14
"""Eigenvalues below this share of the largest count as 0."""


def check_blocks(name: str, value: Any) -> None:
    """Require a number of blocks, `all` of a file's, or `None`."""
    if isinstance(value, str) and value != "all":
        raise InputError(f"{name}={value} is not valid; give a whole number, or all for those of a file")
    if value not in (None, "all"):
        check_integer(name, value, maximum=MAX_BLOCKS)


def check_narrowband(subcarriers: int) -> None:
    """Refuse blocks on several subcarriers."""
    if subcarriers > 1:
        raise InputError(
            f"a block already stands for a piece of the band, so blocks cannot go with {subcarriers} subcarriers; "
            "leave out blocks, or subcarriers and channel.subcarrier=all"
        )


def with_fading(channels: Channels, factor: Tensor, blocks: int, seed: int, steady: bool = False) -> Channels:
    """Drops with the links' `factor` [N, L, K, P, M], whose blocks are drawn when they are needed.

    z is CN(0, I). If the first path is `steady`, as a line of sight is, its entry of z is only a uniform phase.
    """
    read, gain = partial(_draw, seed, Stream.FADING), gain_of(factor)
    drops = channels.changed(factor=factor, steady=steady, blocks=blocks, known_gain=gain, drawn=True, read_blocks=read)
    return drops.changed(h=read(drops, range(1)))


def training(channels: Channels, count: int, seed: int) -> Channels:
    """The drops with `count` other blocks from the same statistics, in place of those that are scored."""
    return channels.changed(h=_draw(seed, Stream.TRAINING, channels, range(count)), blocks=count, read_blocks=None)


def with_statistics(channels: Channels, covariance: bool = False) -> Channels:
    """Drops with their `factor`, and if wanted with their `covariance`. They have at least one of the two already."""
    if channels.covariance is not None and channels.factor is None:
        return channels.changed(factor=_hermitian_root(channels.covariance).mT.contiguous())
    if covariance and channels.covariance is None and channels.factor is not None:
        return channels.changed(covariance=channels.factor.mT @ channels.factor.conj())
    return channels


def written_out(channels: Channels) -> Channels:
    """Drops as users see them: with all their blocks in `h`, and with their `covariance`."""
    if channels.read_blocks is None:
        return channels
    (count, _, *links), blocks, each = channels.h.shape, channels.blocks or 0, channels.h[0].numel()
    h, covariance = large_zeros(channels.h, count, blocks, *links), channels.covariance
    covariance = large_zeros(h, count, *links, links[-1]) if covariance is None else covariance

    def fill(part: slice) -> None:
        some = channels[part]
        for piece in some.pieces(NUMBERS_AT_ONCE // each):
            h[part, piece.start : piece.stop] = some.in_blocks(piece).h
        if some.covariance is None:
            covariance[part] = with_statistics(some, covariance=True).features("covariance")[0]

    spread(fill, count, NUMBERS_AT_ONCE // (each * (blocks + links[-1])))
    return channels.changed(h=h, covariance=covariance, read_blocks=None)


def _hermitian_root(covariance: Tensor) -> Tensor:
    """The one root [..., M, M] that is positive semidefinite itself. Its rank is the covariance's."""
    values, vectors = eigh(covariance)
    values = values.where(values > ROUNDING * values[..., -1:], 0)
    return scaled(vectors, values.sqrt().unsqueeze(-2)) @ vectors.mH


def triangular_root(covariance: NDArray[np.complex128]) -> NDArray[np.complex128]:
    """Cholesky's root [..., M, M], which is far quicker. A floor far below any noise makes it exist at any rank."""
    antennas = covariance.shape[-1]
    trace = np.trace(covariance, axis1=-2, axis2=-1).real[..., None, None]
    return np.linalg.cholesky(covariance + ROUNDING * antennas * trace * np.eye(antennas))


def block_noise(seed: int, stream: Stream, channels: Channels, blocks: range, shape: Sequence[int]) -> Tensor:
    """CN(0, 1) [T, N, *shape] on the drops' device. It depends on the seed, the drop and the block alone."""
    draws = np.empty((len(blocks), len(channels), *shape, 2))
    step = max(1, IN_CACHE // draws[0].size)
    for start in range(0, len(blocks), step):
        fill_blocks(some := draws[start : start + step], seed, stream, channels.first, blocks[start])
        torch.from_numpy(some).mul_(2).sub_(1 - 2.0**-53).erfinv_()
    return torch.view_as_complex(torch.from_numpy(draws).to(channels.h.device))


def _draw(seed: int, stream: Stream, channels: Channels, blocks: range) -> Tensor:
    """h [N, T, L, K, M]."""
    factor = channels.factor
    assert factor is not None
    gains = block_noise(seed, stream, channels, blocks, factor.shape[1:-1])
    if channels.steady:
        gains[..., 0] = scaled(gains[..., 0], inverse_root(power(gains[..., 0])))
    return (gains.movedim(0, -2) @ factor).movedim(-2, 1)
