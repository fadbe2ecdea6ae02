"""The library's two verbs: `solve` searches for beams, and `evaluate` takes yours."""

import torch
from torch import Tensor

from cfbeam.channels.batch import Channels
from cfbeam.codebooks import Codebook
from cfbeam.errors import InputError, check_choice, check_integer
from cfbeam.links import Links
from cfbeam.method import MAX_CANDIDATES, TOLERANCE, Method
from cfbeam.rf import RF
from cfbeam.search.problem import BeamModel
from cfbeam.solution import PRECODERS, Solution, design, join


def solve(
    channels: Channels,
    algo: str = "linear_ii_rate",
    precoder: str = "zf",
    *,
    inits: int = 2,
    iters: int = 2,
    bcc: str = "full",
    rf: RF | str = "all",
    codebook: Tensor | None = None,
    model: BeamModel | None = None,
    engine: str = "fast",
    seed: int = 0,
    batch_size: int | None = None,
    max_candidates: int = MAX_CANDIDATES,
    tolerance: float = TOLERANCE,
) -> Solution:
    """Choose beams and precoders for every realization, on the channels' device.

    Args:
        channels: N realizations.
        algo: The search; docs/model.md lists them.
        precoder: `zf`, `mmse`, `mrt` or `cooperative`.
        inits: The number of starts, for a search that has them.
        iters: The number of passes from each start.
        bcc: Beam conflict control: `full`, `init` or `none`.
        rf: Which RF chains are on: a mode, or an `RF` with its parameters.
        codebook: Beams [M, B]; the DFT by default.
        model: For `learned`, from `load_model`.
        engine: `fast` (compiled on the CPU, `tensor` elsewhere), `tensor`, or `direct`, which solves for every
            candidate.
        seed: Of the random starts.
        batch_size: Realizations searched at once; from a memory budget by default.
        max_candidates: The most combinations that a search may compare at once.
        tolerance: `refine` stops when a sweep gains no more than this share.

    >>> from cfbeam import draw_channels
    >>> solution = solve(draw_channels("L3K2M8", 100), "linear_ii_rate", "mmse")
    >>> solution.beams.shape, bool((solution.sum_rate < solution.upper_bound).all())
    (torch.Size([100, 3, 2]), True)
    """
    _check_channels(channels)
    rule = rf if isinstance(rf, RF) else RF(rf)
    method = Method(algo, precoder, inits, iters, bcc, rule, engine, seed, codebook, model, max_candidates, tolerance)
    method.check(channels.network)
    size = method.batch_size(*channels._extent) if batch_size is None else batch_size
    check_integer("batch_size", size)
    return _own([method.apply(channels[first : first + size]) for first in range(0, len(channels), size)])


def evaluate(
    channels: Channels,
    beams: Tensor,
    precoder: str = "zf",
    *,
    codebook: Tensor | None = None,
    pooled: bool = False,
) -> Solution:
    """The precoders and rates for beams of your own.

    Args:
        channels: N realizations.
        beams: [N, L, K], counted from 0. Where chain k is -1, that AP does not serve user k.
        precoder: `zf`, `mmse`, `mrt` or `cooperative`.
        codebook: Beams [M, B]; the DFT by default.
        pooled: Whether every AP sends all K streams through the chains that are on.

    >>> from cfbeam import draw_channels
    >>> evaluate(draw_channels("L1K2M4", 1), torch.tensor([[[0, 3]]])).rates.shape
    torch.Size([1, 2])
    """
    _check_channels(channels)
    check_choice("precoder", precoder, PRECODERS)
    book = Codebook.of(codebook, channels.network.antennas, channels.h.device)
    beams = torch.as_tensor(beams, device=channels.h.device)
    if beams.shape != channels.stream_snr.shape or beams.is_floating_point() or beams.is_complex():
        raise InputError(
            f"beams is {beams.dtype} {list(beams.shape)}; give integers of shape {list(channels.stream_snr.shape)}"
        )
    beams = beams.long()
    if ((beams < -1) | (beams >= book.size)).any():
        raise InputError(f"beams names a beam outside 0 to {book.size - 1}; count from 0, with -1 for off")
    size, parts = Method("disjoint_linear_dl", precoder, codebook=codebook).batch_size(*channels._extent), []
    for first in range(0, len(channels), size):
        batch, chosen = channels[first : first + size], beams[first : first + size]
        links = Links.of(batch, book, None if pooled else chosen >= 0)
        parts.append(design(links, chosen, precoder, pooled, chosen.is_cpu))
    return _own(parts)


def _check_channels(channels: Channels) -> None:
    if not isinstance(channels, Channels):
        raise InputError(f"channels is a {type(channels).__name__}; wrap your array as Channels(h, stream_snr)")
    channels.check_values()


def _own(parts: list[Solution]) -> Solution:
    """Batches as one solution of ordinary tensors, which may enter a training graph."""
    return join(parts)._map(Tensor.clone) if len(parts) == 1 else join(parts)
