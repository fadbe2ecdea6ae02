"""The one account of memory: what a realization takes, from which the batches and the threads' pieces are sized."""

from collections.abc import Callable
from typing import NamedTuple

import torch

from cfbeam.channels.codebooks import Codebook
from cfbeam.channels.network import Network, Sizes
from cfbeam.compute.memory import PIECE_BYTES, batch_budget, check_fits
from cfbeam.method import Method
from cfbeam.search.engines import engine_on

MAX_BATCH = 32768


class Setup(NamedTuple):
    """How a batch is worked on. Nothing here changes a result.

    Attributes:
        codebook: The method's, on the batch's device.
        engine: `compiled`, `tensor` or `direct`.
        piece: The realizations that a thread takes at a time; `None` if the work is not spread.
        direct_at_once: As in `Problem`; so is `progress`.
    """

    codebook: Codebook
    engine: str
    piece: int | None
    direct_at_once: int
    progress: Callable[[float], object] = lambda share: None


def bytes_each(method: Method, sizes: Sizes, engine: str) -> int:
    """An estimate for one realization on an engine. The terms count complex numbers."""
    links, precoder = sizes.subcarriers * sizes.aps * sizes.users, method.precoder
    held = links * (sizes.antennas * (1 if method.ideal else 5) + 2 * sizes.beams + max(sizes.users, sizes.chains))
    precoding = 6 * links * sizes.chains + precoder.numbers(sizes, precoder.settings)
    # The estimator has let go of its arrays before the others are made.
    estimating = 25 * links * sizes.antennas if method.settings.get("csi.estimator") == "sparse" else 0
    return 16 * max(estimating, held + _searching(method, sizes, engine) + precoding)


def _searching(method: Method, sizes: Sizes, engine: str) -> int:
    aps, users, antennas, beams, subcarriers = sizes[:5]
    search, score, slots = method.search, method.precoder.score, max(users, sizes.chains)
    trial = aps * slots * (search.settings.get("algo.iters", 2) + 4)
    if search.scored and not (engine == "compiled" and search.kernel and not (score.in_basis and beams > antennas)):
        candidates = 16 * beams * users * slots if engine == "direct" else 24 * (beams + slots) * (slots + antennas)
        trial += subcarriers * (2 * aps * users**2 + candidates)
    if search.candidates is not None:
        trial += 2 * search.candidates(sizes) + 12 * subcarriers * aps * beams * users * slots
    return trial * search.settings.get("algo.inits", 1) * (aps if search.rotates else 1) + search.numbers(sizes)


def batch_size(method: Method, sizes: Sizes, device: torch.device) -> int:
    """How many realizations fit the device's memory budget. It refuses sizes at which even one cannot fit."""
    each, settings = bytes_each(method, sizes, engine_on(device, method.settings["engine"])), method.search.settings
    culprits = {
        "fewer subcarriers": sizes.subcarriers > 1,
        "a smaller codebook or codebook.oversampling": sizes.beams > 4 * sizes.antennas,
        "fewer algo.inits or algo.iters": settings.get("algo.inits", 1) * settings.get("algo.iters", 1) > 4,
    }
    remedy = "".join(f"{words}, " for words, applies in culprits.items() if applies)
    band = f" on {sizes.subcarriers:,} subcarriers" if sizes.subcarriers > 1 else ""
    check_fits(
        each, f"one realization of {Network(*sizes[:3])}{band}", f"use {remedy}a smaller network or a cheaper algo"
    )
    return max(1, min(MAX_BATCH, batch_budget(device) // each))


def at_once(method: Method, sizes: Sizes, device: torch.device, engine: str) -> tuple[int | None, int]:
    """The realizations in a thread's piece, if that engine has threads; and how many fit where `direct` stands in."""
    room = PIECE_BYTES if engine == "compiled" else batch_budget(device)
    piece, direct = (max(1, room // bytes_each(method, sizes, one)) for one in (engine, "direct"))
    return piece if engine == "compiled" else None, direct
