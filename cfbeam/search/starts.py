"""The beams that a search starts from."""

import numpy as np
import torch
from torch import Tensor

from cfbeam.channels.batch import Channels
from cfbeam.compute.randomness import Stream, uniform
from cfbeam.errors import InputError


def initial_beams(channels: Channels, beams: int, inits: int, conflict_free: bool, seed: int, slots: int = 0) -> Tensor:
    """Starts [N, inits, L, K] in a codebook of `beams` beams: the channels' own, or else random ones.

    More than K `slots` take K's place. A conflict-free start deals a random permutation of the codebook to the
    (AP, user) slots in order; once it runs out, a slot repeats AP 0's beam for that user. Start i does not depend on
    `inits`.
    """
    count, aps, users = channels.stream_snr.shape
    if channels.initial_beams is not None and slots <= users:
        check_given_starts(channels.initial_beams, beams, inits)
        return channels.initial_beams[:, :inits]
    users = max(users, slots)
    width = beams if conflict_free else aps * users
    draws = np.stack([uniform(seed, Stream.STARTS, channels.first, count, (width,), i) for i in range(inits)], 1)
    if conflict_free:
        slot = np.arange(aps * users)
        starts = draws.argsort(-1)[..., np.where(slot < beams, slot, slot % users % beams)]
    else:
        starts = (draws * beams).astype(np.int64)
    return torch.from_numpy(np.ascontiguousarray(starts)).view(count, inits, aps, users).to(channels.h.device)


def check_given_starts(starts: Tensor, beams: int, inits: int) -> None:
    """Refuse starts [N, i, L, K] that are too few or name no beam."""
    if starts.shape[1] < inits:
        raise InputError(
            f"algo.inits={inits}, but initial_beams holds {starts.shape[1]} for each realization; "
            f"set algo.inits={starts.shape[1]}"
        )
    if ((starts < 0) | (starts >= beams)).any():
        raise InputError(f"initial_beams names a beam outside 0 to {beams - 1}; count beams from 0")
