"""The model: its stages in order, on one batch of realizations."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from cfbeam.bounds import fixed_power_bound, free_split_bound
from cfbeam.channels.batch import Channels
from cfbeam.channels.codebooks import Codebook
from cfbeam.channels.estimation import Estimate, estimate_channels, with_phase_errors
from cfbeam.channels.links import Links
from cfbeam.compute.tensors import column_power, joined, scaled
from cfbeam.compute.threads import spread
from cfbeam.errors import InputError
from cfbeam.method import Method
from cfbeam.precoding.catalog import Request
from cfbeam.rates import band_rates
from cfbeam.search.conflicts import has_conflict
from cfbeam.search.engines import for_precoding
from cfbeam.search.problem import Problem
from cfbeam.search.starts import initial_beams
from cfbeam.serving.power import check_power
from cfbeam.solution import Solution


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


def design(channels: Channels, method: Method, setup: Setup) -> Solution:
    """Estimate, clusters, powers, beams, precoders, rates and watts. Only the last two see the true channel."""
    estimate = estimate_for(channels, method, setup)
    serves = who_serves(estimate, method)
    links = allocate(link_up(estimate, method, setup.codebook), estimate, method, serves)
    request = choose_beams(links, estimate, method, setup)
    return transmit(channels, request, precode(request, method, setup), method)


def estimate_for(channels: Channels, method: Method, setup: Setup) -> Estimate:
    """The channels as the APs know them."""
    with_path_gain = bool(method.functions) or "path_gain" in method.features
    return estimate_channels(channels, method.csi, method.seed, with_path_gain, method.array, setup.piece)


def who_serves(estimate: Estimate, method: Method) -> Tensor | None:
    """Whether AP l serves user k, [N, L, K]: its cluster, less those whose chains it shuts off. `None` is everyone."""
    rule = method.clusters
    return method.rf.serves(estimate.channels, None if rule.apply is None else rule.apply(estimate, rule.settings))


def link_up(estimate: Estimate, method: Method, codebook: Codebook) -> Links:
    """The estimate through the codebook, with all else that the APs know."""
    channels = estimate.channels
    known = {name: value for name, value in vars(estimate).items() if name != "channels"}
    if "csi.power_dbm" in method.precoder.reads:
        known["uplink_snr"] = channels.snr_of(method.csi.power_dbm).unsqueeze(1).expand(-1, channels.network.aps)
    return Links.of(channels, codebook, **known)


def allocate(
    links: Links, estimate: Estimate, method: Method, serves: Tensor | None, on: Tensor | None = None
) -> Links:
    """The links with who `serves` whom, the chains in the slots that are `on`, and each stream's power."""
    channels, served = estimate.channels, links.served if serves is None else serves
    rule = method.power
    snr = channels.stream_snr if rule.apply is None else rule.apply(estimate, served, rule.settings)
    if (muted := method.rf.muted(channels.stream_snr)) is not None:
        snr = snr * ~muted
    if serves is not None or not method.rf.dedicated:
        links = links.serving(serves, method.rf.slots_on(channels.network, served) if on is None else on)
    return method.precoder.score.prepare(links.changed(snr=snr))


def choose_beams(links: Links, estimate: Estimate, method: Method, setup: Setup) -> Request:
    """The search's beams [N, L, R], with the links anew if it has switched chains off."""
    search, bcc, size = method.search, method.bcc, links.codebook.size
    if links.chains > size and not search.switches_off and not links.on.is_meta:
        raise InputError(
            f"an AP serves {links.chains} users and has only {size} beams; use a smaller clusters.aps, "
            "rf=naive or rf=pooled"
        )
    channels, starts = estimate.channels.changed(stream_snr=links.snr), None
    if "algo.inits" in search.reads:
        starts = links[:, None].on_chains(
            initial_beams(channels, size, search.settings["algo.inits"], bcc != "none", method.seed, links.slots)
        )
    precoder, rf, engine, room = method.precoder, method.rf, setup.engine, setup.direct_at_once
    problem = Problem(
        channels, links, precoder, precoder.score, engine, room, bcc, rf, starts, search.settings, setup.progress
    )
    beams = search.run(problem)
    if search.switches_off:
        serves = beams >= 0 if rf.dedicated else links.served & (beams >= 0).any(-1, True)
        links = allocate(links, estimate, method, serves, beams >= 0)
        beams = links.on_chains(beams)
    channels, links = channels.changed(stream_snr=links.snr), for_precoding(links, engine, precoder.score)
    return replace(problem, channels=channels, links=links).request(beams)


def precode(request: Request, method: Method, setup: Setup) -> Tensor:
    """V [N, L, F, R, K], for the streams' allocated powers."""
    precoder, links = method.precoder, request.links
    if precoder.whole_batch:
        return precoder.design(request)

    def on_all_chains(group: Request) -> Tensor:
        weights, lacking = precoder.design(group), links.chains - group.links.chains
        return pad(weights, (0, 0, 0, lacking)) if lacking else weights

    return joined(spread(lambda part: request[part].in_groups(on_all_chains), len(request.beams), setup.piece))


def transmit(channels: Channels, request: Request, weights: Tensor, method: Method) -> Solution:
    """The rates of the precoders [N, L, F, R, K] on the true channel, their bound, and the watts that they take."""
    links, beams, network = request.links, request.beams, channels.network
    sent_on = with_phase_errors(channels, method.phase_error_deg, method.seed)
    true = links if method.ideal else Links.of(sent_on, links.codebook)
    sent = replace(request, links=links.changed(gains=true.gains)).in_groups(partial(_rates_and_norms, method), weights)
    pre_log = method.csi.pre_log(network, method.rf.most_chains(network))
    rates, chains = sent[:, 0] * pre_log, method.rf.mean_chains(network, beams, 1 - pre_log)
    spent, in_slots = sent[:, 1:] * links.snr, links.in_slots(beams)
    shifters = network.antennas if method.rf.analog else 0
    bound = free_split_bound if method.splits_power else fixed_power_bound

    # Users see `stream_snr` as they gave it, so the allocation goes into the precoders' norms.
    muted = method.rf.muted(channels.stream_snr)
    if links.snr is not channels.stream_snr:
        share = torch.where(channels.stream_snr > 0, links.snr / channels.stream_snr, 1 if muted is None else ~muted)
        weights = scaled(weights, share.sqrt()[:, :, None, None])
    return Solution(
        in_slots,
        links.precoders_in_slots(weights).transpose(1, 2).squeeze(1),
        rates,
        bound(true.channel_gain, channels.stream_snr),
        has_conflict(in_slots, links.codebook.size) & method.rf.dedicated,
        h=None if method.ideal else sent_on.h,
        h_estimate=None if method.ideal else request.channels.h,
        muted=muted,
        serves=links.served,
        power_w=method.energy.watts(channels, spent, chains, shifters, rates),
    )


def _rates_and_norms(method: Method, request: Request, weights: Tensor) -> Tensor:
    """[N, 1 + L, K]: the users' rates in bit/s/Hz, and then each AP's `‖U v‖²` for each stream.

    No precoder gets a rate unless it keeps to the power for which the upper bound holds.
    """
    links, beams, name = request.links, request.beams, method.named("precoder")
    least = radiated = links.codebook.radiated(beams, weights)
    if not links.codebook.orthonormal:  # Large weights on nearly dependent beams cancel, and leave their rounding.
        least = (radiated.sqrt() - 1e-14 * column_power(weights).sqrt()).clamp_min(0).square()
    snr = links.snr.unsqueeze(2)
    if method.splits_power:
        remedy = "scale its answer, or that of the power rule, so that no AP passes the sum of its stream_snr"
        check_power(name, (least * snr).sum(-1), links.ap_snr.unsqueeze(-1), remedy)
    else:
        check_power(name, least * snr, snr, "scale each stream to ‖U v‖ = 1, or declare that it splits_power")
    return torch.cat([band_rates(links.received(beams, weights)).unsqueeze(1), radiated.mean(2)], 1)
