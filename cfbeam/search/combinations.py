"""What the searches over combinations of beams share: listing, counting and scoring in pieces."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from cfbeam.channels.network import Sizes
from cfbeam.precoding.local import Local
from cfbeam.search.links import Links, contribution

PIECE = 2**19
"""About how many complex numbers a piece of the candidates holds."""


@lru_cache(maxsize=8)
def assignments(users: tuple[int, ...], beams: int, enforce_bcc: bool) -> NDArray[np.int64]:
    """Every way [C, R] to give a beam to each of R chains, in lexicographic order.

    Chain r serves `users[r]`, or is off (-1) and gets beam -1.

    >>> assignments((0, -1, 1), 2, True).tolist()
    [[0, -1, 1], [1, -1, 0]]
    """
    rows = np.zeros((1, 0), dtype=np.int64)
    for chain, user in enumerate(users):
        options = np.arange(beams) if user >= 0 else np.array([-1])
        free = np.ones((len(rows), len(options)), dtype=bool)
        if enforce_bcc and user >= 0:
            for earlier in (r for r in range(chain) if users[r] not in (user, -1)):
                free[np.arange(len(rows)), rows[:, earlier]] = False
        row, option = free.nonzero()
        rows = np.column_stack([rows[row], options[option]])
        if enforce_bcc:
            waiting = len(set(users[chain + 1 :]) - set(users[: chain + 1]) - {-1})
            taken = (np.diff(np.sort(rows), prepend=-1) > 0).sum(-1)
            rows = rows[taken + waiting <= beams]
    return rows


def count_assignments(chains_of_users: Sequence[int], beams: int, enforce_bcc: bool) -> int:
    """How many `assignments` there are, when user k has `chains_of_users[k]` chains.

    >>> count_assignments([3, 3], 8, True)
    81032
    """
    if not enforce_bcc:
        return beams ** sum(chains_of_users)
    if max(chains_of_users) == 1:
        return math.perm(beams, sum(chains_of_users))
    ways = [1] + [0] * min(beams, sum(chains_of_users))  # By the number of beams in use.
    for chains in chains_of_users:
        # onto[s]: the ways to split this user's chains into s groups that share a beam.
        onto = [1] + [0] * min(chains, beams)
        for _ in range(chains):
            onto = [0] + [s * onto[s] + onto[s - 1] for s in range(1, len(onto))]
        ways = [sum(ways[n - s] * onto[s] for s in range(min(n, chains) + 1)) for n in range(len(ways))]
    return sum(count * math.perm(beams, used) for used, count in enumerate(ways))


def distinct_sets(combinations: Tensor) -> tuple[Tensor, Tensor]:
    """The different sorted rows [S, K] of an AP's beams [C, K] on the host, and which of them each row is, [C].

    The order of an AP's beams changes nothing that it sends.
    """
    sets, index = np.unique(np.sort(combinations.numpy()), axis=0, return_inverse=True)
    return torch.from_numpy(sets), torch.from_numpy(index.reshape(-1))


def over_candidates(compute: Callable[[slice], Tensor], candidates: int, numbers_each: int) -> Tensor:
    """Join `compute(piece)` [E, C', ...] over pieces of the candidates, to bound the memory."""
    step = max(1, PIECE // numbers_each)
    return torch.cat([compute(slice(first, first + step)) for first in range(0, candidates, step)], 1)


def contribution_table(links: Links, combinations: Tensor, precoder: Local) -> Tensor:
    """The amplitudes [E, C, F, K, K] that APs with `links` [E] add with each of `combinations` [C, R]."""
    count, users = links.snr.shape

    def amplitudes(piece: slice) -> Tensor:
        return contribution(links[:, None], combinations[piece].expand(count, -1, -1), precoder)

    return over_candidates(amplitudes, len(combinations), links.channel_gain.numel() * users)


def table_numbers(sizes: Sizes, candidates: int) -> int:
    """The complex numbers of all APs' `contribution_table`s for one realization, with room to join their pieces."""
    sets = min(candidates, math.comb(sizes.beams + sizes.chains - 1, sizes.chains))
    return 2 * sizes.aps * sizes.subcarriers * sizes.users**2 * sets
