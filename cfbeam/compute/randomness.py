"""Random numbers that depend on the seed, their purpose and the realization's index alone.

They are drawn on the host from a generator that can jump ahead, so batch size, shard and device
change nothing, and no global generator is touched.
"""

import math
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from cfbeam.errors import check_integer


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


def uniform(
    seed: int, stream: Stream, first: int, count: int, shape: tuple[int, ...], part: int = 0, out: Any = None
) -> NDArray[np.float64]:
    """Uniform numbers in [0, 1), [count, *shape], for realizations `first` to `first + count - 1`.

    Each `part` of a stream is independent of the others. They are written into the array `out`, if one is given.
    """
    check_integer("seed", seed, minimum=0)
    bits = np.random.PCG64(np.random.SeedSequence(int(seed), spawn_key=(int(stream), part)))
    bits.advance(int(first) * math.prod(shape))
    return np.random.Generator(bits).random((count, *shape), out=out)


def normal(uniforms: NDArray[np.float64]) -> NDArray[np.float64]:
    """Standard normal numbers from uniform ones."""
    return ndtri(np.maximum(uniforms, 2.0**-54))
