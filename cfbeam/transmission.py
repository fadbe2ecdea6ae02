"""From beams to a solution: the digital precoders in each slice, and the rates and the watts that they give."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import TypeVar

import torch
from torch import Tensor
from torch.nn.functional import pad

from cfbeam.blocks import Slices, the_blocks, the_sample
from cfbeam.channels.batch import Channels
from cfbeam.channels.links import Links
from cfbeam.compute.tensors import column_power, join, joined
from cfbeam.compute.threads import check_stop, spread
from cfbeam.execution.footprint import Setup
from cfbeam.methods.method import Method
from cfbeam.precoding.catalog import Request
from cfbeam.rates.bounds import fixed_power_bound, free_split_bound
from cfbeam.rates.sinr import reception
from cfbeam.search.conflicts import has_conflict
from cfbeam.serving.power import check_power
from cfbeam.solution import Solution

Result = TypeVar("Result")
Arrays = dict[str, Tensor]

PIECES_AT_ONCE = 64
SUMMED = ("radiated", "least", "mean_gain")
"""Of these only the sums over a drop's blocks are kept."""


def transmit(channels: Channels, request: Request, method: Method, setup: Setup) -> Solution:
    """Precode for the chosen beams, and send on the true channels."""
    if not channels.blocks:
        sample = the_sample(channels, request, method)
        sent = _send(sample, precode(request, method, setup), method, setup) | {"channel_gain": sample.channel_gain}
        return _solution(channels, request, sent, method)
    if method.precoder.whole_batch:
        setup = setup._replace(piece=None)

    def some_drops(part: slice) -> list[Solution]:
        return [_in_blocks(channels[part][rows], group, method, setup) for rows, group in request[part].in_runs()]

    # The threads take drops. If there is only one, they take pieces of its blocks.
    solutions = spread(some_drops, len(channels), setup.piece if len(channels) > 1 else None)
    return join([solution for part in solutions for solution in part])


def precode(request: Request, method: Method, setup: Setup) -> Tensor:
    """V [N, L, F, R, S] for the streams' allocated powers. If it is to meet them in the mean, it is not yet scaled."""
    if method.precoder.whole_batch:
        return method.precoder.weights(request, method.averages)

    def on_all_chains(group: Request) -> list[Tensor]:
        return [request.fitted(method.precoder.weights(group, method.averages))]

    return joined(spread(lambda part: request[part].in_groups(on_all_chains)[0], len(request.beams), setup.piece))


def _in_blocks(channels: Channels, request: Request, method: Method, setup: Setup) -> Solution:
    """Work through the drops' blocks a piece at a time: once, or twice if the precoders are scaled by their mean."""
    pieces, blocks = the_blocks(channels, request, method, setup), channels.blocks or 0
    held: dict[int, tuple[Slices, Tensor]] = {}
    factors = None
    # Once the precoders are designed, this takes the place of a piece's own request, which holds its estimates.
    sending = replace(request, links=request.links.changed(held=True))

    def designed(index: int) -> tuple[Slices, Tensor]:
        check_stop()
        slices = pieces[index]()
        return slices._replace(request=sending), precode(slices.request, method, setup)

    def norms(index: int) -> Tensor:
        _, weights = both = designed(index)
        if (index + 1) * blocks <= setup.blocks_held * len(pieces):
            held[index] = both
        return request.radiated(weights).sum(2, keepdim=True)

    def sent(index: int) -> Arrays:
        slices, weights = held.pop(index) if index in held else designed(index)
        arrays = _send(slices, weights if factors is None else request.scaled(weights, factors), method, setup)
        return arrays | {"mean_gain": slices.channel_gain.sum(2)}

    if method.averages and method.precoder.scale is not None:
        factors = method.precoder.scale(request, reduce(torch.add, _each(norms, len(pieces), setup)) / blocks)
    sums, lists = dict[str, Tensor](), dict[str, list[Tensor]]()
    for arrays in _each(sent, len(pieces), setup):
        for name, values in arrays.items():
            if name in SUMMED:
                sums[name] = values + sums.get(name, 0)
            else:
                lists.setdefault(name, []).append(values)
    whole = sums | {name: torch.cat(lists.pop(name), 1) for name in list(lists)}
    if method.averages:
        _check_power(request.links, whole["least"].unsqueeze(2) / blocks, method)
    return _solution(channels, request, whole | {"channel_gain": whole["mean_gain"].unsqueeze(2) / blocks}, method)


def _each(work: Callable[[int], Result], count: int, setup: Setup) -> Iterator[Result]:
    """The `work` on each of so many pieces, in order. It is spread over the threads, unless they are taken."""

    def some(first: int, part: slice) -> list[Result]:
        return [work(first + index) for index in range(part.start, part.stop)]

    for first in range(0, count, PIECES_AT_ONCE):
        for results in spread(partial(some, first), min(PIECES_AT_ONCE, count - first), setup.piece and 1):
            yield from results


def _send(slices: Slices, weights: Tensor, method: Method, setup: Setup) -> Arrays:
    """What comes of precoders [N, L, F, R, S]: the arrays of `_on_air`, and those that the solution keeps."""
    request = replace(slices.request, links=slices.request.links.changed(gains=slices.gains))
    sent = dict(
        zip(("own", "rest", "radiated", "least"), request.in_groups(partial(_on_air, method), weights), strict=True)
    )
    kept = slices.arrays | {"precoders": weights.transpose(1, 2)}
    return sent | {name: values for name, values in kept.items() if name not in setup.unwanted}


def _on_air(method: Method, request: Request, weights: Tensor) -> Sequence[Tensor]:
    """The users' `reception` [N, F, K]; and summed over F, each `‖U v‖²` [N, L, K] and its least true value."""
    links = request.links
    least = radiated = request.radiated(weights)
    if not links.codebook.orthonormal:  # Large weights on nearly dependent beams cancel, and leave their rounding.
        least = (radiated.sqrt() - 1e-14 * links.by_user(column_power(weights)).sqrt()).clamp_min(0).square()
    if not method.averages:
        _check_power(links, least, method)
    total = radiated.sum(2)
    return *reception(links.received(request.beams, weights)), total, total if least is radiated else least.sum(2)


def _check_power(links: Links, radiated: Tensor, method: Method) -> None:
    """No precoder gets a rate unless its `‖U v‖²` [N, L, F, K] keep to the power for which the upper bound holds."""
    name, snr = method.named("precoder"), links.snr.unsqueeze(2)
    if method.splits_power:
        remedy = "scale its answer, or that of the power rule, so that no AP passes the sum of its stream_snr"
        check_power(name, (radiated * snr).sum(-1), links.ap_snr.unsqueeze(-1), remedy)
    else:
        check_power(name, radiated * snr, snr, "scale each stream to ‖U v‖ = 1, or declare that it splits_power")


def _solution(channels: Channels, request: Request, sent: Arrays, method: Method) -> Solution:
    """The rates of what was `sent` in all slices, their bound, and the watts that they take."""
    links, beams, network = request.links, request.beams, channels.network
    meter, in_slots = method.meter(channels), links.in_slots(beams)
    rates = method.rate.of(sent["own"], sent["rest"]) * method.pre_log(network)
    spent = sent["radiated"] / sent["own"].shape[1] * links.snr
    bound = free_split_bound if method.splits_power else fixed_power_bound

    chains, central = (beams >= 0).sum(-1), method.centralized if links.centralized is None else links.centralized
    watts = None if meter is None else meter.watts(spent, chains, links.served, rates, central)

    muted, weights = method.rf.muted(channels.stream_snr), None
    if "precoders" in sent:
        weights = sent["precoders"].transpose(1, 2)
        # Users see `stream_snr` as they gave it, so the allocation goes into the precoders' norms.
        if method.power.apply is not None or muted is not None or links.centralized is not None:
            silent = 1 if muted is None else ~muted
            share = torch.where(channels.stream_snr > 0, links.snr / channels.stream_snr, silent)
            weights = request.scaled(weights, share.sqrt().unsqueeze(2))
        weights = links.by_user(weights).transpose(1, 2)
        if method.rf.dedicated or method.search.switches_off:
            weights = links[:, None].precoders_in_slots(weights.unsqueeze(3)).squeeze(3)
        else:  # The chains fill the first slots, and `with_all_slots` adds the others once, at the end.
            weights = pad(weights, (0, 0, 0, method.rf.most_chains(network) - links.chains))
        weights = weights if channels.h.ndim == 5 else weights.squeeze(1)
    return Solution(
        in_slots,
        weights,  # type: ignore[arg-type]
        rates,
        bound(sent["channel_gain"], channels.stream_snr, ergodic=bool(channels.blocks)),
        has_conflict(in_slots, links.codebook.size) & method.rf.dedicated,
        h=sent.get("h"),
        h_estimate=sent.get("h_estimate"),
        muted=muted,
        serves=links.served,
        power_w=watts,
        centralized=None if links.centralized is None else links.centralized[:, 0],
    )
