"""Random numbers that depend on the seed, their purpose and the realization's index alone.

They are drawn on the host from a generator that can jump ahead, so batch size, shard and device
change nothing, and no global generator is touched.
"""

import math
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from cfbeam.errors import check_integer

STRIDE = 0x9E3779B97F4A7C15F39CC0605CEDC835
"""From block to block: 2^128 over the golden ratio, as in NumPy's own jumps. A power of two would correlate them."""


class Stream(IntEnum):
    """What the numbers are for. The values are part of every stored result: never change one."""

    CHANNELS = 0
    STARTS = 1
    USERS = 2
    PILOTS = 3
    PHASE_ERRORS = 4
    DELAYS = 5
    DROPS = 6
    FADING = 7
    TRAINING = 8
    BLOCK_PILOTS = 9
    TRAINING_PILOTS = 10


def uniform(
    seed: int, stream: Stream, first: int, count: int, shape: tuple[int, ...], part: int = 0
) -> NDArray[np.float64]:
    """Uniform numbers in [0, 1), [count, *shape], for realizations `first` to `first + count - 1`.

    Each `part` of a stream is independent of the others.
    """
    return np.random.Generator(_bits(seed, stream, part, int(first) * math.prod(shape))).random((count, *shape))


def fill_blocks(out: NDArray[np.float64], seed: int, stream: Stream, first: int, first_block: int) -> None:
    """Fill `out` [T, N, ...] likewise, for consecutive blocks and drops."""
    bits = _bits(seed, stream, 0, (first_block + 1) * STRIDE + int(first) * out[0, 0].size)
    random = np.random.Generator(bits)
    for block in out:
        random.random(out=block)
        bits.advance(STRIDE - block.size)


def _bits(seed: int, stream: Stream, part: int, skipped: int) -> np.random.PCG64:
    check_integer("seed", seed, minimum=0)
    return np.random.PCG64(np.random.SeedSequence(int(seed), spawn_key=(int(stream), part))).advance(skipped % 2**128)


def normal(uniforms: NDArray[np.float64]) -> NDArray[np.float64]:
    """Standard normal numbers from uniform ones."""
    return ndtri(np.maximum(uniforms, 2.0**-54))
