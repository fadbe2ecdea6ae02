"""The library's verbs: `solve` searches for beams, `evaluate` takes yours, and `user_rates` your precoders too."""

import os
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import Any

import torch
from torch import Tensor

from cfbeam.channels.analog import Analog
from cfbeam.channels.batch import Channels, beams_tensor
from cfbeam.channels.codebooks import MAX_BEAMS, Codebook
from cfbeam.compute.tensors import any_true, join_anew, scaled
from cfbeam.compute.threads import alone, safe_after_fork
from cfbeam.errors import check_flag, warn
from cfbeam.estimation.csi import CSI
from cfbeam.execution.calls import (
    OF_EVERY_BLOCK,
    Function,
    batches_of,
    by_batch,
    check_type,
    check_values,
    checked_batch_size,
    is_on_worker,
    method_keywords,
    progress_bar,
    warn_about_blocks,
)
from cfbeam.methods.keywords import method_for, usual
from cfbeam.methods.method import Method
from cfbeam.methods.options import check_settings
from cfbeam.precoding.cooperative.options import Cooperative
from cfbeam.precoding.own import precoders_tensor
from cfbeam.rates.reception import received
from cfbeam.rates.sinr import band_rates, uplink_rates
from cfbeam.search.conflicts import has_conflict
from cfbeam.search.problem import BeamModel
from cfbeam.serving.clusters import Clusters
from cfbeam.serving.energy import Energy
from cfbeam.serving.power import Power, at_power, user_powers
from cfbeam.serving.rf import RF
from cfbeam.settings import Values
from cfbeam.solution import Solution, with_all_slots


@safe_after_fork
def solve(
    channels: Channels,
    algo: str | Function = usual("algo.name"),
    precoder: str | Function = usual("precoder"),
    *,
    method: str | os.PathLike[str] | None = None,
    inits: int = usual("algo.inits"),
    iters: int = usual("algo.iters"),
    bcc: str = usual("algo.bcc"),
    score: str | None = usual("algo.score"),
    rf: RF | Values | str = usual("rf.name"),
    clusters: Clusters | Values | str | Tensor | Function = usual("clusters.name"),
    power: Power | Values | str | Function = usual("power.name"),
    power_control: str = usual("power_control"),
    normalize: str = usual("normalize"),
    codebook: Tensor | None = None,
    model: BeamModel | None = None,
    engine: str = usual("engine"),
    seed: int = usual("seed"),
    batch_size: int | None = None,
    max_candidates: int = usual("algo.max_candidates"),
    tolerance: float = usual("algo.tolerance"),
    csi: CSI | Values | str = usual("csi.name"),
    phase_error_deg: float = usual("phase_error_deg"),
    direction: str = usual("direction"),
    lsfd: str | None = usual("lsfd"),
    rate: str = usual("rate"),
    scaling: str | None = usual("scaling"),
    training_blocks: int = usual("training_blocks"),
    cooperative: Cooperative | Values | None = None,
    energy: Energy | Values | None = None,
    keep_blocks: bool = True,
    progress: bool = False,
    **options: Any,
) -> Solution:
    """Choose beams and precoders for every realization, on the channels' device.

    An option object, such as `Clusters(aps=2)`, changes only the settings that it names. A dictionary with the same
    fields does the same. An option that has no effect with the others raises an `InputWarning`.

    Args:
        channels: N realizations.
        algo: The search; docs/model.md lists them. Or your own, `f(channels)`, from a batch of `Channels` as the
            APs know them to beams [N, L, K]. It also gets `codebook` and `serves` if it names them.
        precoder: `zf`, `mmse`, `mrt`, `l_mmse`, `lp_mmse`, `p_mmse`, `wmmse` or `cooperative`. Or your own,
            `f(channels, beams)`, which gives [N, L, chain, stream]. It also gets `codebook`, `serves`, `effective`,
            `error`, `error_effective` and `uplink_snr` if it names them.
        method: A named method such as `user_centric`, or the path of your own YAML file. Other arguments win over it.
        inits: The number of starts, for a search that has them.
        iters: The number of passes from each start.
        bcc: Beam conflict control: `full`, `init` or `none`.
        score: The local precoder by which the search scores beams, such as `l_mmse` or `zf`. By default it is the
            precoder itself or a stand-in, which for your own function is `mmse`.
        rf: The RF chains: a mode, or an `RF` with its parameters.
        clusters: Who serves whom: a rule, `Clusters` with its parameters, a mask [N, L, K], or a function for one.
        power: How an AP shares its power: a rule, a `Power` with its parameters, or a function.
        power_control: `max_min` then gives each stream the factor on its power that makes the worst user's rate
            greatest. `joint` also tunes the vectors of an MMSE precoder, and needs blocks. `none` does neither.
        normalize: For your own precoder: `stream` scales each stream to `‖U v‖ = 1`, `ap` scales each AP's matrix to
            its whole power, and `none` takes it as it is, and refuses more than that power.
        codebook: Beams [M, B]; by default the DFT of the channels' array.
        model: For `learned`, from `load_model`.
        engine: `fast` (compiled on the CPU, `tensor` elsewhere), `tensor`, or `direct`, which solves for every
            candidate and runs the plain formulas.
        seed: Of the random starts, the pilots' noise and the phase errors.
        batch_size: Realizations searched at once; from a memory budget by default.
        max_candidates: The most combinations that a search may compare at once.
        tolerance: `refine` stops when a pass gains no more than this share.
        csi: What the APs know: `perfect`, `pilots`, or a `CSI` with its parameters.
        phase_error_deg: The deviation by which each AP's phase turns between estimation and transmission.
        direction: `downlink`, or `uplink`, where `precoder` names the combiner and users send with `csi.power_dbm`.
        lsfd: In the uplink with blocks: the weights with which local combiners' outputs are added up. They are
            `optimal` by default, or `partial` or `none`. `power_control=joint` uses them in the downlink too.
        rate: With blocks: `instantaneous`, where users know their effective channel, or the `hardening` bound. A
            centralized combiner also has the `estimated` rate.
        scaling: With blocks: whether a precoder meets its power in each `block`, or on `average`. By default it is
            `average` under `hardening` or power control, and else `block`.
        training_blocks: With blocks: the others, drawn from the statistics, on which the beams are chosen.
        cooperative: The options of that precoder.
        energy: What the APs' parts draw.
        keep_blocks: With blocks: whether the solution has each block's `precoders`, `h` and `h_estimate`. Without
            them, it takes far less memory and time.
        progress: Whether to show a progress bar.
        options: Those of any other precoder or search, as a dictionary under its name. `params` is a dictionary of
            keywords for your functions, and `centralized` says whether your precoder pays `energy.csi_bits`. In the
            uplink, your combiner is local and gets LSFD weights unless `centralized` is true.

    With blocks, your search and your rules get the training blocks, and your precoder gets the estimates of a few
    blocks at a time. Each also gets `covariance` if it names it, and a precoder `error_covariance`.

    >>> from cfbeam import draw_channels
    >>> solution = solve(draw_channels("L3K2M8", 100), "linear_ii_rate", "mmse")
    >>> solution.beams.shape, bool((solution.sum_rate < solution.upper_bound).all())
    (torch.Size([100, 3, 2]), True)
    >>> int(solve(draw_channels("L3K2M8", 1), method="small_cells").serves.sum())
    2
    """
    keywords = method_keywords(locals(), "method", "batch_size", "keep_blocks", "progress")
    check_flag("progress", progress)
    return _run(channels, method_for(channels, keywords, method), batch_size, progress, keep_blocks)


@safe_after_fork
def evaluate(
    channels: Channels,
    beams: Tensor,
    precoder: str | Tensor | Function = usual("precoder"),
    *,
    codebook: Tensor | None = None,
    pooled: bool = False,
    clusters: Clusters | Values | str | Tensor | Function = usual("clusters.name"),
    power: Power | Values | str | Function = usual("power.name"),
    power_control: str = usual("power_control"),
    normalize: str = usual("normalize"),
    csi: CSI | Values | str = usual("csi.name"),
    phase_error_deg: float = usual("phase_error_deg"),
    direction: str = usual("direction"),
    lsfd: str | None = usual("lsfd"),
    rate: str = usual("rate"),
    scaling: str | None = usual("scaling"),
    training_blocks: int = usual("training_blocks"),
    cooperative: Cooperative | Values | None = None,
    energy: Energy | Values | None = None,
    seed: int = usual("seed"),
    keep_blocks: bool = True,
    **options: Any,
) -> Solution:
    """The precoders and rates for beams of your own. The arguments that are not listed are those of `solve`.

    Args:
        channels: N realizations.
        beams: [N, L, K], counted from 0. Where chain k is -1, that AP does not serve user k.
        precoder: As in `solve`. Or precoders that you have designed already, [N, L, chain, stream], or on subcarriers
            or in blocks [N, F, L, chain, stream]. Under pilots, give a function, so that it sees only the estimate.
            Combiners that are to get no LSFD weights need `centralized=True` or `lsfd="none"`.
        pooled: Whether every AP sends all streams through the chains that are on. There may then be more than K.

    >>> import torch
    >>> from cfbeam import draw_channels
    >>> evaluate(draw_channels("L1K2M4", 1), torch.tensor([[[0, 3]]])).rates.shape
    torch.Size([1, 2])
    """
    keywords = method_keywords(locals(), "beams", "pooled", "keep_blocks")
    size = Codebook.of(codebook, channels.network.antennas, "cpu", channels.array).size
    given = beams_tensor("beams", beams, channels, size, MAX_BEAMS)
    keywords["algo"], spills = by_batch(given, channels), False
    if as_array := "precoder" in keywords and not isinstance(precoder, str) and not callable(precoder):
        weights = precoders_tensor("the precoders", precoder, channels, given.shape[-1]).detach()
        keywords["precoder"] = by_batch(weights, channels, by_slice=True)
        if not pooled and given.shape == channels.stream_snr.shape:
            # Streams of users without a chain of their own go through the others' chains.
            spills = bool(((weights != 0).any(1) & (given >= 0).unsqueeze(-1) & (given < 0).unsqueeze(-2)).any())
    if pooled or spills or given.shape[-1] > channels.network.users:
        on = given.shape[-1] if spills or given.shape[-1] > channels.network.users else int((given >= 0).sum(-1).max())
        keywords["rf"] = RF("pooled", max(1, on))
    method = method_for(channels, keywords)
    if as_array and method.csi.mode == "pilots":
        warn(
            "precoders that are given as an array may have seen the true channel, which pilots should hide; "
            "give a function f(channels, beams), which gets only the estimate"
        )
    solution = _run(channels, method, None, False, keep_blocks)
    return replace(solution, conflict=has_conflict(given, size)) if spills else solution


@safe_after_fork
def user_rates(
    channels: Channels,
    beams: Tensor,
    precoders: Tensor,
    *,
    codebook: Tensor | None = None,
    power: Tensor | None = None,
    direction: str = "downlink",
) -> Tensor:
    """The rates [N, K] in bit/s/Hz of these precoders, differentiable in them and in `power`.

    Without `power` nothing is scaled: AP l spends `stream_snr[l, j]·‖U_l v_jl‖²` on stream j.

    Args:
        channels: N realizations.
        beams: [N, L, chain], counted from 0; -1 for a chain that is off.
        precoders: [N, L, chain, stream], or on subcarriers or in blocks [N, F, L, chain, stream].
        codebook: Beams [M, B]; by default the DFT of the channels' array.
        power: [N, L, K] in the units of `stream_snr`, as a power rule returns it. Each precoder that is not zero keeps
            its direction, and is scaled to spend this in every slice. An AP may not pass its limit.
            In the uplink it is the users' power [N, K] in those units, as `Solution.user_snr` is; by default 23 dBm.
        direction: `downlink`, or `uplink`, where the `precoders` are combiners whose outputs are added as they are.

    >>> import torch
    >>> from cfbeam import draw_channels
    >>> channels = draw_channels("L3K2M8", 4)
    >>> solution = solve(channels)
    >>> torch.allclose(user_rates(channels, solution.beams, solution.precoders), solution.rates)
    True
    """
    check_type(channels)
    check_settings({"direction": direction})
    check_values(channels)
    book = Codebook.of(codebook, channels.network.antennas, channels.h.device, channels.array)
    beams = beams_tensor("beams", beams, channels, book.size, MAX_BEAMS)
    analog = Analog(codebook=book, beams=beams.unsqueeze(1))
    weights = precoders_tensor("the precoders", precoders, channels, beams.shape[-1])
    weights = weights * (analog.beams >= 0).unsqueeze(-1)  # A chain that is off neither sends nor adds noise.
    effective = analog.pick(book.gains(channels.band))
    if direction == "uplink":
        return uplink_rates(effective, weights, analog, user_powers(power, channels).unsqueeze(1))
    if power is not None:
        weights = at_power(weights, analog.radiated(weights), power, channels.stream_snr)
    signals = scaled(weights, channels.stream_snr.sqrt()[:, None, :, None])
    return band_rates(received(effective, signals))


def _run(channels: Channels, method: Method, batch_size: int | None, progress: bool, keep_blocks: bool) -> Solution:
    check_flag("keep_blocks", keep_blocks)
    if not (keep_blocks or channels.blocks):
        warn("keep_blocks has no effect on channels without blocks; leave it out")
    unwanted = () if keep_blocks or not channels.blocks else OF_EVERY_BLOCK
    on_worker = is_on_worker(method, channels)
    check_values(channels, on_worker)
    size = checked_batch_size(method, channels, batch_size, unwanted)
    warn_about_blocks(channels)
    with progress_bar(len(channels)) if progress else nullcontext() as bar:
        parts = [batch.solution for batch in batches_of(method, channels, size, unwanted, bar)]
    return alone(partial(_as_returned, parts), on_worker)


@torch.inference_mode(False)
def _as_returned(parts: list[Solution]) -> Solution:
    solution = with_all_slots(join_anew(parts))
    return replace(solution, serves=None) if solution.serves is None or not any_true(~solution.serves) else solution
