"""The one account of memory: what a realization takes, from which the batches and the threads' pieces are sized."""

from collections.abc import Collection

import torch

from cfbeam.channels.batch import Channels
from cfbeam.channels.network import Network, Sizes
from cfbeam.compute.memory import PIECE_BYTES, batch_budget, check_fits
from cfbeam.methods.method import Method
from cfbeam.methods.setup import Setup
from cfbeam.methods.sizes import sizes_for
from cfbeam.search.engines import engine_on

MAX_BATCH = 32768

FOR_SHORT_STEPS = 4
"""How many times as large a piece is for a design of short steps, at each of which threads wait for Python's lock."""

HELD_BYTES = 2**27
"""Of each drop, for the blocks that wait for the drop's factors, or for power control's next round."""


def bytes_each(method: Method, sizes: Sizes, engine: str, unwanted: Collection[str] = ()) -> int:
    """An estimate for one realization on an engine. The terms count complex numbers."""
    links = sizes.subcarriers * sizes.aps * sizes.users
    held = links * (sizes.antennas * (1 if method.ideal else 5) + 2 * sizes.beams + max(sizes.users, sizes.chains))
    # With blocks, only a search that scores may run the precoder on the training blocks.
    on_these = method.search.scored or not sizes.blocks
    precoding = 6 * links * sizes.chains + _precoding(method, sizes) * on_these
    held += _power_control(method, sizes)
    if sizes.blocks:
        return 16 * (held + max(_searching(method, sizes, engine) + precoding, _in_blocks(method, sizes, unwanted)))
    # The estimator has let go of its arrays before the others are made.
    estimating = 25 * links * sizes.antennas if method.settings.get("csi.estimator") == "sparse" else 0
    return 16 * max(estimating, held + _searching(method, sizes, engine) + precoding)


def _precoding(method: Method, sizes: Sizes) -> int:
    """For the beamformer's own arrays. On the direct engine its plain formula runs, which needs more."""
    plain = method.settings["engine"] == "direct"
    return max(one.numbers(sizes, one.settings) + one.plain_numbers(sizes) * plain for one in method.designs)


def _lsfd(method: Method, sizes: Sizes, blocks: int) -> int:
    """For what each combiner lets in of each user, in all these `blocks` or in one, and for the weights' systems."""
    side, blocks = (sizes.aps, blocks) if method.settings["engine"] == "direct" else (min(sizes[:2]), 1)
    return (sizes.aps * sizes.users * (2 * blocks + 6) + 2 * side**2) * sizes.users * (method.lsfd != "none")


def _power_control(method: Method, sizes: Sizes) -> int:
    """For a few real arrays of each stream's power at each user, and at each AP, in all slices."""
    each = sizes.users * (3 * sizes.users + 2 * sizes.aps * method.limits_each_slice)
    return (sizes.blocks or sizes.subcarriers) * each * method.controls_power


def _in_blocks(method: Method, sizes: Sizes, unwanted: Collection[str]) -> int:
    """For a drop's statistics, one piece of its blocks, those that wait, and what is kept of every block."""
    links, chains, (at_once, waiting) = sizes.aps * sizes.users, sizes.chains, _blocks_at_once(method, sizes)
    statistics = 2 * sizes.paths * sizes.antennas
    statistics += 3 * sizes.antennas**2 * bool(method.functions or "h" not in unwanted)  # The covariance itself.
    statistics += (8 * chains + 3 * sizes.paths) * chains * (method.csi.mode == "pilots")
    precoding = _precoding(method, sizes._replace(subcarriers=at_once)) + _lsfd(method, sizes, at_once)
    kept = 4 * sizes.users * sizes.blocks + (2 + 2 * method.tunes_vectors) * kept_bytes(method, sizes, unwanted) // 16
    return links * statistics + waiting * _a_waiting_block(method, sizes) + at_once * _a_block(sizes) + precoding + kept


def kept_bytes(method: Method, sizes: Sizes, unwanted: Collection[str] = ()) -> int:
    """What a drop's solution holds of its blocks."""
    each = {"precoders": max(sizes.users, sizes.chains), "h": sizes.antennas}
    each["h_estimate"] = 0 if method.ideal else sizes.antennas
    return 16 * sizes.blocks * sizes.aps * sizes.users * sum(each[name] for name in each.keys() - set(unwanted))


def _a_block(sizes: Sizes) -> int:
    return sizes.aps * sizes.users * (2 * sizes.antennas + 2 * sizes.paths + 6 * sizes.chains)


def _a_waiting_block(method: Method, sizes: Sizes) -> int:
    """Its channel and its precoders, and its estimate too if they are designed again."""
    return sizes.aps * sizes.users * sizes.chains * (2 + method.tunes_vectors)


def _blocks_at_once(method: Method, sizes: Sizes) -> tuple[int, int]:
    """`Setup.blocks_at_once` and `blocks_held`. Rounding follows the first, so it depends on the sizes alone."""
    waiting = HELD_BYTES // (16 * _a_waiting_block(method, sizes)) * (method.averages or method.tunes_vectors)
    return min(sizes.blocks, max(1, PIECE_BYTES // (16 * _a_block(sizes)))), min(sizes.blocks, waiting)


def _searching(method: Method, sizes: Sizes, engine: str) -> int:
    aps, users, antennas, beams, subcarriers = sizes.aps, sizes.users, sizes.antennas, sizes.beams, sizes.subcarriers
    search, score, slots = method.search, method.score, max(users, sizes.chains)
    trial = aps * slots * (search.settings.get("algo.iters", 2) + 4)
    if search.scored and not (engine == "compiled" and search.kernel and not (score.in_basis and beams > antennas)):
        candidates = 16 * beams * users * slots if engine == "direct" else 24 * (beams + slots) * (slots + antennas)
        trial += subcarriers * (2 * aps * users**2 + candidates)
    if search.candidates is not None:
        trial += 2 * search.candidates(sizes) + 12 * subcarriers * aps * beams * users * slots
    return trial * search.settings.get("algo.inits", 1) * (aps if search.rotates else 1) + search.numbers(sizes)


def batch_size(method: Method, sizes: Sizes, device: torch.device, unwanted: Collection[str] = ()) -> int:
    """How many realizations fit the device's memory budget. It refuses sizes at which even one cannot fit."""
    each = bytes_each(method, sizes, engine_on(device, method.settings["engine"]), unwanted)
    settings, subcarriers = method.search.settings, 1 if sizes.blocks else sizes.subcarriers
    culprits = {
        "fewer subcarriers": subcarriers > 1,
        "fewer training_blocks": sizes.subcarriers > 8 * subcarriers,
        "fewer blocks if their channels or precoders are saved": kept_bytes(method, sizes, unwanted) > each / 4,
        "a smaller codebook or codebook.oversampling": sizes.beams > 4 * sizes.antennas,
        "fewer algo.inits or algo.iters": settings.get("algo.inits", 1) * settings.get("algo.iters", 1) > 4,
    }
    remedy = "".join(f"{words}, " for words, applies in culprits.items() if applies)
    band = f" on {subcarriers:,} subcarriers" if subcarriers > 1 else ""
    check_fits(
        each, f"one realization of {Network(*sizes[:3])}{band}", f"use {remedy}a smaller network or a cheaper algo"
    )
    fitting = max(1, min(MAX_BATCH, batch_budget(device) // each))
    return fitting - fitting % min(fitting, torch.get_num_threads())  # Of a few large ones, each thread gets as many.


def setup_for(
    method: Method, channels: Channels, device: torch.device, engine: str, unwanted: Collection[str]
) -> Setup:
    """How these channels are to be worked on. Only the compiled engine has threads of its own."""
    sizes, room = sizes_for(method, channels), PIECE_BYTES if engine == "compiled" else batch_budget(device)
    if engine == "compiled" and any(one.short_steps(method.settings) for one in method.designs):
        room *= FOR_SHORT_STEPS
    piece, direct_at_once = (max(1, room // bytes_each(method, sizes, one, unwanted)) for one in (engine, "direct"))
    blocks_at_once, blocks_held = _blocks_at_once(method, sizes) if sizes.blocks else (0, 0)
    return Setup(
        codebook=method.codebook_for(channels.network, channels.array, device),
        engine=engine,
        piece=piece if engine == "compiled" else None,
        direct_at_once=direct_at_once,
        blocks_at_once=blocks_at_once,
        blocks_held=blocks_held,
        unwanted=unwanted,
    )
