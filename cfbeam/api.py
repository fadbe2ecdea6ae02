"""The library's verbs: `solve` searches for beams, `evaluate` takes yours, and `user_rates` your precoders too."""

import warnings
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from cfbeam.channels.batch import Channels, beams_tensor
from cfbeam.channels.codebooks import Codebook
from cfbeam.channels.estimation import CSI
from cfbeam.channels.links import Links
from cfbeam.channels.survey import Survey
from cfbeam.compute.tensors import as_tensor, inverse_root, power, scaled
from cfbeam.compute.threads import safe_after_fork
from cfbeam.errors import InputError, InputWarning, check_integer
from cfbeam.method import MAX_CANDIDATES, TOLERANCE, Method
from cfbeam.precoding.cooperative.options import Cooperative
from cfbeam.rates import band_rates
from cfbeam.search.problem import BeamModel
from cfbeam.serving.rf import RF
from cfbeam.solution import Solution, join
from cfbeam.transmission import Transmission


@safe_after_fork
def solve(
    channels: Channels,
    algo: str | Callable[[Channels], Any] = "linear_ii_rate",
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
    csi: CSI | str = "perfect",
    phase_error_deg: float = 0.0,
    cooperative: Cooperative | None = None,
) -> Solution:
    """Choose beams and precoders for every realization, on the channels' device.

    Args:
        channels: N realizations.
        algo: The search; docs/model.md lists them. Or a function of your own, from a batch of `Channels` as the
            APs know them to beams [N, L, K].
        precoder: `zf`, `mmse`, `mrt` or `cooperative`.
        inits: The number of starts, for a search that has them.
        iters: The number of passes from each start.
        bcc: Beam conflict control: `full`, `init` or `none`.
        rf: Which RF chains are on: a mode, or an `RF` with its parameters.
        codebook: Beams [M, B]; the DFT by default.
        model: For `learned`, from `load_model`.
        engine: `fast` (compiled on the CPU, `tensor` elsewhere), `tensor`, or `direct`, which solves for every
            candidate.
        seed: Of the random starts, the pilots' noise and the drift.
        batch_size: Realizations searched at once; from a memory budget by default.
        max_candidates: The most combinations that a search may compare at once.
        tolerance: `refine` stops when a sweep gains no more than this share.
        csi: What the APs know: `perfect`, `pilots`, or a `CSI` with its parameters.
        phase_error_deg: The deviation by which each AP's phase drifts between estimation and transmission.
        cooperative: The options of that precoder.

    >>> from cfbeam import draw_channels
    >>> solution = solve(draw_channels("L3K2M8", 100), "linear_ii_rate", "mmse")
    >>> solution.beams.shape, bool((solution.sum_rate < solution.upper_bound).all())
    (torch.Size([100, 3, 2]), True)
    """
    _check_channels(channels)
    method = Method(
        "custom" if callable(algo) else algo,
        _transmission(precoder, cooperative, csi, phase_error_deg, seed),
        inits,
        iters,
        bcc,
        rf if isinstance(rf, RF) else RF(rf),
        engine,
        codebook,
        model,
        algo if callable(algo) else None,
        max_candidates,
        tolerance,
    )
    method.check(channels.network)
    method.check_features(channels)
    method.check_memory(*channels._extent)
    size = method.batch_size(*channels._extent) if batch_size is None else batch_size
    check_integer("batch_size", size)
    return _own([method.apply(channels[first : first + size]) for first in range(0, len(channels), size)])


@safe_after_fork
def evaluate(
    channels: Channels,
    beams: Tensor,
    precoder: str | Tensor = "zf",
    *,
    codebook: Tensor | None = None,
    pooled: bool = False,
    csi: CSI | str = "perfect",
    phase_error_deg: float = 0.0,
    cooperative: Cooperative | None = None,
    seed: int = 0,
) -> Solution:
    """The precoders and rates for beams of your own. The last four arguments are those of `solve`.

    Args:
        channels: N realizations.
        beams: [N, L, K], counted from 0. Where chain k is -1, that AP does not serve user k.
        precoder: `zf`, `mmse`, `mrt` or `cooperative`. Or your own, [N, L, chain, stream] or on a band
            [N, F, L, chain, stream]; each stream that is not zero is scaled to `‖U v‖ = 1`.
        codebook: Beams [M, B]; the DFT by default.
        pooled: Whether every AP sends all K streams through the chains that are on.

    >>> from cfbeam import draw_channels
    >>> evaluate(draw_channels("L1K2M4", 1), torch.tensor([[[0, 3]]])).rates.shape
    torch.Size([1, 2])
    """
    _check_channels(channels)
    book = Codebook.of(codebook, channels.network.antennas, channels.h.device)
    beams, given = beams_tensor("beams", beams, channels, book.size), None
    if not isinstance(precoder, str):
        given = _precoders_tensor(precoder, channels).detach() * (beams >= 0)[:, :, None, :, None]
        if not given.isfinite().all():
            raise InputError("the precoders hold NaN or infinity; give finite values, and 0 for a stream not sent")
        given = scaled(given, inverse_root(power(book.analog(beams).unsqueeze(2) @ given).sum(-2, keepdim=True)))
    name = precoder if isinstance(precoder, str) else "zf"
    transmission = _transmission(name, cooperative, csi, phase_error_deg, seed)
    transmission.csi.check(channels)
    size, parts = Method("disjoint_linear_dl", transmission, codebook=codebook).batch_size(*channels._extent), []
    chains = max(1, int((beams >= 0).sum(-1).max())) if pooled else channels.network.users
    for part in (slice(first, first + size) for first in range(0, len(channels), size)):
        known, error = transmission.observe(channels[part], beams.is_cpu)
        links = Links.of(known, book, None if pooled else beams[part] >= 0, error)
        options: dict[str, Any] = {"chains": chains, "pooled": pooled, "given": None if given is None else given[part]}
        parts.append(transmission.finish(channels[part], known, links, beams[part], threaded=beams.is_cpu, **options))
    return _own(parts)


@safe_after_fork
def user_rates(channels: Channels, beams: Tensor, precoders: Tensor, *, codebook: Tensor | None = None) -> Tensor:
    """The rates [N, K] in bit/s/Hz of the precoders as given, differentiable in them.

    Nothing is scaled: AP l spends `stream_snr[l, j]·‖U_l v_jl‖²` on stream j.

    Args:
        channels: N realizations.
        beams: [N, L, K], counted from 0; -1 for a chain that is off.
        precoders: [N, L, chain, stream], or on a band [N, F, L, chain, stream].
        codebook: Beams [M, B]; the DFT by default.

    >>> from cfbeam import draw_channels
    >>> channels = draw_channels("L3K2M8", 4)
    >>> solution = solve(channels)
    >>> torch.allclose(user_rates(channels, solution.beams, solution.precoders), solution.rates)
    True
    """
    _check_channels(channels)
    book = Codebook.of(codebook, channels.network.antennas, channels.h.device)
    beams, weights = beams_tensor("beams", beams, channels, book.size), _precoders_tensor(precoders, channels)
    return band_rates(Links.of(channels, book).amplitudes(beams, weights).sum(1))


def _transmission(
    precoder: str, cooperative: Cooperative | None, csi: CSI | str, phase_error_deg: float, seed: int
) -> Transmission:
    options = Cooperative() if cooperative is None else cooperative
    return Transmission(precoder, options, csi if isinstance(csi, CSI) else CSI(csi), phase_error_deg, seed)


def _precoders_tensor(precoders: Any, channels: Channels) -> Tensor:
    """A user's precoders as [N, L, F, chain, stream]."""
    weights = as_tensor("the precoders", precoders, channels.h.device).to(torch.complex128)
    wanted = [*channels.h.shape[:-1], channels.network.users]
    if list(weights.shape) != wanted:
        band = "subcarriers, " * (len(wanted) == 5)
        raise InputError(
            f"the precoders have shape {list(weights.shape)}; give {wanted}, [realizations, {band}APs, chains, streams]"
        )
    return weights.unsqueeze(2) if weights.ndim == 4 else weights.transpose(1, 2)


def _check_channels(channels: Channels) -> None:
    if not isinstance(channels, Channels):
        raise InputError(f"channels is a {type(channels).__name__}; wrap your array as Channels(h, stream_snr)")
    channels.check_values()
    if not channels.h.is_meta:
        for doubt in Survey.of(channels).doubts():
            warnings.warn(doubt, InputWarning, stacklevel=3)


def _own(parts: list[Solution]) -> Solution:
    """Batches as one solution of ordinary tensors, which may enter a training graph."""
    return join(parts)._map(Tensor.clone) if len(parts) == 1 else join(parts)
