"""ZF's most common choice, for four candidates at once: the beam that completes the rank.

One direction n over the users is still missed, so every beam has `y = n^H/(n^H·g)`, and H·V becomes the identity.
The AP then adds no interference, and only the norms of V's columns tell the candidates apart. Here the four lanes
of a block are four candidates.
"""

from typing import Any

from cfbeam.compute.tensors import TINY
from cfbeam.kernels.lanes import (
    LANES,
    complexes,
    conj,
    entry,
    inlined,
    kernel,
    number,
    plus_power,
    plus_product,
    power,
    reals,
    root,
    side_by_side,
)
from cfbeam.kernels.scores import add_to_four, four_candidates, split_powers
from cfbeam.kernels.updates import state_on
from cfbeam.kernels.workspace import Site


@inlined
def find_missed_direction(site: Site, f: int) -> None:
    """Put a multiple of n^H in y, from the largest column of `I − H·V`."""
    heard, priority = state_on(site, f) + site.slot_blocks, site.priority + f * site.blocks
    largest, column = -1.0, 0
    for user in range(site.users):
        missed = -number(priority, user) * number(heard + user * site.width, user).real
        if missed > largest:
            largest, column = missed, user
    for block in range(site.blocks):
        site.y[block] = conj(heard[column * site.width + block])


@inlined
def solve_candidates(site: Site, f: int, candidates: Any) -> Any:
    """Put `−c/(n^H·g)` in the ratios, a block for each slot, and return `1/|n^H·g|²`."""
    overlap = complexes(0.0)
    for user in range(site.users):
        site.group[user] = side_by_side(candidates, user)
        overlap += site.group[user] * entry(site.y, user)
    reciprocal = reals(1.0) / (power(overlap) + TINY)
    inverse = conj(overlap) * (reciprocal * -1.0)
    for block in range(site.slot_blocks):
        a = b = c = d = complexes(0.0)
        for user in range(site.users):
            gains, weights = site.group[user], state_on(site, f) + (user * site.width + block)
            a, b = plus_product(a, gains, entry(weights, 0)), plus_product(b, gains, entry(weights, 1))
            c, d = plus_product(c, gains, entry(weights, 2)), plus_product(d, gains, entry(weights, 3))
        ratios = site.ratios + LANES * block
        ratios[0], ratios[1], ratios[2], ratios[3] = a * inverse, b * inverse, c * inverse, d * inverse
    return reciprocal


@inlined
def measure_columns(site: Site, f: int, reciprocal: Any) -> None:
    """Put the squared norms of V's new columns in the norms, a block for each stream."""
    for stream in range(site.users):
        missed, column = entry(site.y, stream), state_on(site, f) + stream * site.width
        a, b, c, d = power(missed) * reciprocal, reals(TINY), reals(0.0), reals(0.0)
        for block in range(site.slot_blocks):
            weights, ratios = column + block, site.ratios + LANES * block
            a = plus_power(a, plus_product(entry(weights, 0), ratios[0], missed))
            b = plus_power(b, plus_product(entry(weights, 1), ratios[1], missed))
            c = plus_power(c, plus_product(entry(weights, 2), ratios[2], missed))
            d = plus_power(d, plus_product(entry(weights, 3), ratios[3], missed))
        site.norms[stream] = (a + b) + (c + d)


@kernel
def add_full_rank_scores(site: Site, f: int, others: Any, count: int) -> None:
    """Add their worth on subcarrier f to the scores of the first `count` candidates."""
    find_missed_direction(site, f)
    for block in range(site.blocks):
        site.scale[block] = reals(1.0) / (split_powers(site, others, site.users, block)[1] + 1.0)
    for first in range(0, count, LANES):
        measure_columns(site, f, solve_candidates(site, f, four_candidates(site, f, first, count)))
        excess = reals(0.0)
        for user in range(site.users):
            sent = entry(site.amplitude, user) * entry(site.priority + f * site.blocks, user)
            own = complexes(sent / root(site.norms[user]))
            signal = power(entry(others + user * site.blocks, user) + own)
            sinr = signal * entry(site.scale, user)
            excess += sinr + excess * sinr if site.by_rate else signal
            if user % LANES == LANES - 1 or user == site.users - 1:
                add_to_four(site, first, count, excess)
                excess = reals(0.0)
