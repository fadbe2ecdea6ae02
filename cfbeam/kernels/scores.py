"""From a planned change of the precoder to the amplitudes that the users would receive, and their worth."""

import math
from typing import Any

from cfbeam.compute.tensors import TIE, TINY
from cfbeam.kernels.lanes import (
    LANES,
    complexes,
    entry,
    imaginary_part,
    inlined,
    kernel,
    lanes,
    plus_power,
    plus_product,
    power,
    put,
    real_part,
    reals,
    root,
    total,
    unit,
)
from cfbeam.kernels.updates import gains_of, state_on
from cfbeam.kernels.workspace import ZF, Site

LARGE = 1e150
"""A product of (1 + SINR) past this goes into the logarithm before it can overflow."""

NEAR = 1 - 1000 * TIE
"""Products that are further apart cannot tie, since no logarithm of a float reaches 1000."""


@inlined
def scale_streams(site: Site, f: int) -> None:
    """The scale that gives each stream its power after the planned change."""
    streams = site.streams[0]
    for stream in range(0, streams, 2):
        other = min(stream + 1, streams - 1)
        left, right = state_on(site, f) + stream * site.width, state_on(site, f) + other * site.width
        left_weight, right_weight = entry(site.y, stream), entry(site.y, other)
        left_norm, right_norm = reals(0.0), reals(0.0)
        for block in range(site.sent, site.sent_end):
            left_norm = plus_power(left_norm, plus_product(left[block], site.step[block], left_weight))
            right_norm = plus_power(right_norm, plus_product(right[block], site.step[block], right_weight))
        put(site.scale, stream, total(left_norm))
        put(site.scale, other, total(right_norm))
    for block in range((streams + LANES - 1) // LANES):
        site.scale[block] = site.amplitude[block] / root(site.scale[block] + TINY)


@kernel
def add_amplitudes(site: Site, f: int, others: Any, out: Any) -> None:
    """`out = others + H·V·diag(scale)` after the planned change."""
    scale_streams(site, f)
    residual = site.step + site.slot_blocks
    for stream in range(site.streams[0]):
        weight, scale = entry(site.y, stream), entry(site.scale, stream)
        heard, first = state_on(site, f) + (stream * site.width + site.slot_blocks), stream * site.blocks
        own = stream // LANES if site.kind == ZF else -1  # ZF's state lacks the identity.
        for block in range(site.blocks):
            changed = plus_product(heard[block], residual[block], weight)
            if block == own:
                changed += complexes(unit(stream % LANES))
            out[first + block] = others[first + block] + changed * scale


@inlined
def split_powers(site: Site, received: Any, streams: int, block: int) -> tuple[Any, Any]:
    """The signal and the interference power that a block of users has from the first so many `streams`."""
    signal, interference = reals(0.0), reals(0.0)
    for stream in range(streams):
        heard = power(received[stream * site.blocks + block])
        if stream // LANES == block:
            own = heard * unit(stream % LANES)
            signal, heard = signal + own, heard - own
        interference += heard
    return signal, interference


@inlined
def clear_score(site: Site, index: int) -> None:
    """A sum-rate in nats stands at `scores + log(1 + excess)`, so that one logarithm serves many users."""
    site.scores[index] = site.excess[index] = 0.0


@inlined
def add_rate(site: Site, index: int, sinr: float) -> None:
    """Add `log(1 + sinr)` to a score. The product is kept less 1, so that low rates keep their digits."""
    site.excess[index] += sinr + site.excess[index] * sinr
    if site.excess[index] > LARGE:
        settle_score(site, index)


@inlined
def settle_score(site: Site, index: int) -> float:
    """Take the logarithm, and return the whole score."""
    site.scores[index] += math.log1p(site.excess[index])
    site.excess[index] = 0.0
    return site.scores[index]


@inlined
def add_rates(site: Site, index: int, sinr: Any) -> None:
    """`add_rate` for a block of users."""
    a, b, c, d = lanes(sinr)
    first, second = a + b + a * b, c + d + c * d
    add_rate(site, index, first + second + first * second)


@inlined
def four_candidates(site: Site, f: int, first: int, count: int) -> Any:
    """The gains of the candidates from `first` on. The last of all `count` fills the lanes that are left."""
    beams, last = site.candidates, count - 1
    a, b, c, d = beams[first], beams[min(first + 1, last)], beams[min(first + 2, last)], beams[min(first + 3, last)]
    return gains_of(site, f, a), gains_of(site, f, b), gains_of(site, f, c), gains_of(site, f, d)


@inlined
def add_to_four(site: Site, first: int, count: int, worth: Any) -> None:
    """Add to those candidates' scores a block of products of (1 + SINR) less 1, or else of direct-link powers."""
    for lane in range(min(LANES, count - first)):
        if site.by_rate:
            add_rate(site, first + lane, lanes(worth)[lane])
        else:
            site.scores[first + lane] += lanes(worth)[lane]


@kernel
def add_worth(site: Site, index: int, received: Any, streams: int, background: Any) -> None:
    """Add to a score the sum-rate of some streams' amplitudes on one subcarrier, or else their direct-link power."""
    for block in range(site.blocks):
        signal, interference = split_powers(site, received, streams, block)
        if site.by_rate:
            rest = background[block]
            add_rates(site, index, (signal + real_part(rest)) / (interference + imaginary_part(rest) + 1.0))
        else:
            site.scores[index] += total(signal)


@inlined
def lowest_best(site: Site, count: int) -> int:
    """The lowest of the candidates whose scores tie with the best. A failed score counts as 0."""
    settled, best, second, winner = False, 0.0, 0.0, 0
    for index in range(count):
        settled |= site.scores[index] != 0
        value = site.excess[index] if site.excess[index] < math.inf else 0.0
        winner = index if value > best else winner
        best, second = max(best, value), max(second, min(best, value))
    if not settled and second < best * NEAR:  # Nearly always one product is clearly the largest.
        return site.candidates[winner]
    best = second = 0.0
    for index in range(count):
        value = settle_score(site, index) if settled else site.excess[index]
        site.scores[index] = value if value < math.inf else 0.0
        best, second = max(best, site.scores[index]), max(second, min(best, site.scores[index]))
    least, beam = best, site.size - 1
    if second > best * NEAR:
        # Products are compared as they are, with the margin that a tie between their logarithms leaves.
        least -= TIE * (best if settled else (1 + best) * math.log1p(best))
    for index in range(count):
        beam = min(beam, site.candidates[index] + site.size * (site.scores[index] < least))
    return beam
