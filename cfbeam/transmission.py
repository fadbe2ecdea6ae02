"""From beams to a solution: the digital precoders, and the rates and the watts that they give."""

from dataclasses import replace
from functools import partial

import torch
from torch import Tensor
from torch.nn.functional import pad

from cfbeam.bounds import fixed_power_bound, free_split_bound
from cfbeam.channels.batch import Channels
from cfbeam.channels.estimation import with_phase_errors
from cfbeam.channels.links import Links
from cfbeam.compute.tensors import column_power, joined, scaled
from cfbeam.compute.threads import spread
from cfbeam.footprint import Setup
from cfbeam.method import Method
from cfbeam.precoding.catalog import Request
from cfbeam.rates import band_rates
from cfbeam.search.conflicts import has_conflict
from cfbeam.serving.power import check_power
from cfbeam.solution import Solution


def precode(request: Request, method: Method, setup: Setup) -> Tensor:
    """V [N, L, F, R, K], for the streams' allocated powers."""
    precoder, links = method.precoder, request.links
    if precoder.whole_batch:
        return precoder.in_each_slice(request, precoder.design(request))

    def on_all_chains(group: Request) -> list[Tensor]:
        weights, lacking = precoder.in_each_slice(group, precoder.design(group)), links.chains - group.links.chains
        return [pad(weights, (0, 0, 0, lacking)) if lacking else weights]

    return joined(spread(lambda part: request[part].in_groups(on_all_chains)[0], len(request.beams), setup.piece))


def transmit(channels: Channels, request: Request, weights: Tensor, method: Method) -> Solution:
    """The rates of the precoders [N, L, F, R, K] on the true channel, their bound, and the watts that they take."""
    links, beams, network = request.links, request.beams, channels.network
    sent_on = with_phase_errors(channels, method.phase_error_deg, method.seed)
    true = links if method.ideal else Links.of(sent_on, links.codebook)
    sent = replace(request, links=links.changed(gains=true.gains))
    rates, norms = sent.in_groups(partial(_rates_and_norms, method), weights)
    pre_log = method.csi.pre_log(network, method.rf.most_chains(network))
    rates, chains = rates * pre_log, method.rf.mean_chains(network, beams, 1 - pre_log)
    spent, in_slots = norms * links.snr, links.in_slots(beams)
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


def _rates_and_norms(method: Method, request: Request, weights: Tensor) -> list[Tensor]:
    """The users' rates [N, K] in bit/s/Hz, and each AP's `‖U v‖²` [N, L, K] for each stream.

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
    return [band_rates(links.received(beams, weights)), radiated.mean(2)]
