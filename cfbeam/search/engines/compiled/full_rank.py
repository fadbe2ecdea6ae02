"""ZF's most common choice, for four candidates at once: the beam that completes the rank.

One direction n over the users is still missed, so every beam has `y = n^H/(n^H·g)`, and H·V becomes the identity.
The AP then adds no interference, and only the norms of V's columns tell the candidates apart. Here the four lanes
of a block are four candidates.
"""

from typing import Any

from cfbeam.search.engines.compiled.lanes import (
    LANES,
    complexes,
    conj,
    entry,
    inlined,
    kernel,
    lanes,
    number,
    plus_power,
    plus_product,
    power,
    put,
    reals,
    root,
)
from cfbeam.search.engines.compiled.scores import add_rate, split_powers
from cfbeam.search.engines.compiled.updates import gains_of, state_on
from cfbeam.search.engines.compiled.workspace import Site
from cfbeam.tensors import TINY


@inlined
def find_missed_direction(site: Site, f: int) -> None:
    """Put a multiple of n^H in y, from the largest column of `I − H·V`."""
    heard, priority = state_on(site, f) + site.blocks, site.priority + f * site.blocks
    largest, column = -1.0, 0
    for user in range(site.users):
        missed = -number(priority, user) * number(heard + user * site.width, user).real
        if missed > largest:
            largest, column = missed, user
    for block in range(site.blocks):
        site.y[block] = conj(heard[column * site.width + block])


@inlined
def gather_candidates(site: Site, f: int, beams: Any, count: int) -> None:
    """The gains of up to four `beams`, a block for each user. The last beam fills the lanes that are left."""
    for lane in range(LANES):
        gains = gains_of(site, f, beams[min(lane, count - 1)])
        for user in range(site.users):
            put(site.group + user, lane, number(gains, user))


@inlined
def solve_candidates(site: Site, f: int) -> Any:
    """Put `−c/(n^H·g)` in the ratios, a block for each slot, and return `1/|n^H·g|²`."""
    overlap = complexes(0.0)
    for user in range(site.users):
        overlap += site.group[user] * entry(site.y, user)
    reciprocal = reals(1.0) / (power(overlap) + TINY)
    inverse = conj(overlap) * (reciprocal * -1.0)
    for block in range(site.blocks):
        a = b = c = d = complexes(0.0)
        for user in range(site.users):
            gains, weights = site.group[user], state_on(site, f) + (user * site.width + block)
            a, b = plus_product(a, gains, entry(weights, 0)), plus_product(b, gains, entry(weights, 1))
            c, d = plus_product(c, gains, entry(weights, 2)), plus_product(d, gains, entry(weights, 3))
        ratios = site.ratios + LANES * block
        ratios[0], ratios[1], ratios[2], ratios[3] = a * inverse, b * inverse, c * inverse, d * inverse
    return reciprocal


@inlined
def own_amplitude(site: Site, f: int, stream: int, reciprocal: Any) -> Any:
    """What the AP adds to `T[stream, stream]`."""
    missed, column = entry(site.y, stream), state_on(site, f) + stream * site.width
    upper, lower = power(missed) * reciprocal, reals(TINY)
    for block in range(site.blocks):
        weights, ratios = column + block, site.ratios + LANES * block
        upper = plus_power(upper, plus_product(entry(weights, 0), ratios[0], missed))
        lower = plus_power(lower, plus_product(entry(weights, 1), ratios[1], missed))
        upper = plus_power(upper, plus_product(entry(weights, 2), ratios[2], missed))
        lower = plus_power(lower, plus_product(entry(weights, 3), ratios[3], missed))
    return entry(site.amplitude, stream) * entry(site.priority + f * site.blocks, stream) / root(upper + lower)


@kernel
def add_full_rank_scores(site: Site, f: int, others: Any, count: int) -> None:
    """Add their worth on subcarrier f to the scores of the first `count` candidates."""
    find_missed_direction(site, f)
    for block in range(site.blocks):
        site.scale[block] = reals(1.0) / (split_powers(site, others, block)[1] + 1.0)
    for first in range(0, count, LANES):
        beams, size = site.candidates + first, min(LANES, count - first)
        gather_candidates(site, f, beams, size)
        reciprocal, excess = solve_candidates(site, f), reals(0.0)
        for user in range(site.users):
            own = complexes(own_amplitude(site, f, user, reciprocal))
            signal = power(entry(others + user * site.blocks, user) + own)
            sinr = signal * entry(site.scale, user)
            excess += sinr + excess * sinr if site.by_rate else signal
            if user % LANES == LANES - 1 or user == site.users - 1:
                for lane in range(size):
                    if site.by_rate:
                        add_rate(site, first + lane, lanes(excess)[lane])
                    else:
                        site.scores[first + lane] += lanes(excess)[lane]
                excess = reals(0.0)
