"""The slices on which APs send through the beams that they have chosen: a drop's blocks, or a sample's subcarriers."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from cfbeam.channels.batch import Channels
from cfbeam.channels.fading import block_noise
from cfbeam.channels.links import Links
from cfbeam.compute.randomness import Stream
from cfbeam.compute.tensors import squared_norm, times
from cfbeam.compute.threads import alone
from cfbeam.estimation.pilots import Estimator, through
from cfbeam.estimation.sample import with_phase_errors
from cfbeam.execution.footprint import Setup
from cfbeam.methods.method import Method
from cfbeam.precoding.catalog import Request


class Slices(NamedTuple):
    """F slices of N realizations.

    Attributes:
        request: All that the precoder knows of them.
        gains: Those of the request's `Links` as they truly are during transmission.
        channel_gain: [N, L, F, K], the true `‖h‖²`.
        arrays: `h` and `h_estimate`, if the solution is to have them.
    """

    request: Request
    gains: Tensor
    channel_gain: Tensor
    arrays: dict[str, Tensor]


def the_sample(channels: Channels, request: Request, method: Method) -> Slices:
    """The very sample whose estimate the search saw."""
    if method.ideal:
        return Slices(request, request.links.gains, request.links.channel_gain, {})
    sent_on = with_phase_errors(channels, method.phase_error_deg, method.seed)
    true = Links.of(sent_on, request.links.codebook)
    return Slices(request, true.gains, true.channel_gain, {"h": sent_on.h, "h_estimate": request.channels.h})


def the_blocks(channels: Channels, request: Request, method: Method, setup: Setup) -> list[Callable[[], Slices]]:
    """For each piece of the drops' blocks, what makes it."""
    estimator = None
    if method.csi.mode == "pilots":
        work_out = partial(Estimator.of, channels, request.links.codebook, request.beams, method.csi)
        estimator = alone(work_out, setup.piece is not None)
    wanted = set() if method.ideal else {"h", "h_estimate"} - set(setup.unwanted)
    make = partial(_some_blocks, channels, request, method, estimator, wanted)
    return [partial(make, piece) for piece in channels.pieces(setup.blocks_at_once)]


def _some_blocks(
    channels: Channels, request: Request, method: Method, estimator: Estimator | None, wanted: set[str], piece: range
) -> Slices:
    """Fading, pilots and phase errors. Here a link's blocks lie side by side, [N, L, K, T, R]."""
    drops, links, seed = channels.in_blocks(piece), request.links, method.seed
    h, analog = drops.h.movedim(1, -2), links.codebook.analog(request.beams)
    known = true = through(h, analog)
    seen, errors = drops.h, {}
    if estimator is not None:
        _, aps, _, _, antennas = h.shape
        noise = block_noise(seed, Stream.BLOCK_PILOTS, drops, piece, (aps, estimator.sent.shape[2], antennas))
        known = estimator.estimate(estimator.heard(true).add_(through(noise.movedim(0, -2), analog)))
        errors = {name: _for_each(values, len(piece)) for name, values in estimator.errors.items()}
        seen = drops.h[:, :0]
        if "h_estimate" in wanted or "precoder" in method.functions:
            whitening = links.codebook.whitening(request.beams)
            seen = through(known, whitening.conj() @ (analog @ whitening).mT).movedim(-2, 1)
    sent_on = h if "h" in wanted else None
    if method.phase_error_deg:
        draws = block_noise(seed, Stream.PHASE_ERRORS, drops, piece, h.shape[1:2]).real.movedim(0, -1).contiguous()
        phase = draws[:, :, None, :, None] * (math.radians(method.phase_error_deg) * math.sqrt(2))
        turn = torch.complex(phase.cos(), phase.sin())
        true, sent_on = times(true, turn.conj_physical()), None if sent_on is None else times(h, turn)

    channel_gain = (drops.mean_gain() * h.shape[-1]).unsqueeze(2).expand(-1, -1, len(piece), -1)
    links = links.changed(gains=known.transpose(2, 3), channel_gain=channel_gain, held=True, twin=None, **errors)
    drops = drops.allocated(links.snr).changed(h=seen)
    arrays = {} if sent_on is None else {"h": sent_on.movedim(-2, 1), "h_estimate": seen}
    request = replace(request, channels=drops, links=method.precoder.score.prepare(links))
    return Slices(request, true.transpose(2, 3), squared_norm(h).mT, arrays)


def _for_each(values: Tensor, blocks: int) -> Tensor:
    """Variances [N, L, 1, K] for each of so many `blocks`. Matrices stay as they are."""
    return values.expand(-1, -1, blocks, -1) if values.ndim == 4 else values
