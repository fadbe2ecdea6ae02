"""ZF for two users, the size of most of the paper's figures, in closed form. It needs no state and no slots.

With gains a and g on its two beams, an AP reaches a user with `|det[a g]|` over the norm of the other user's two
gains, and adds no interference. With one beam on both chains, it sends both streams along that beam.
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
    power,
    root,
    side_by_side,
    unit,
)
from cfbeam.kernels.scores import add_to_four, clear_score, four_candidates, lowest_best
from cfbeam.kernels.updates import gains_of
from cfbeam.kernels.workspace import Site


@inlined
def on_two_beams(site: Site, a: Any, g0: Any, g1: Any) -> tuple[Any, Any, Any, Any]:
    """What the AP adds to T[0, 0], T[1, 0], T[0, 1] and T[1, 1], for the four second beams of the blocks g0 and g1."""
    a0, a1 = entry(a, 0), entry(a, 1)
    determinant = power(a0 * g1 - a1 * g0)
    own0 = entry(site.amplitude, 0) * root(determinant / (power(a1) + power(g1) + TINY))
    own1 = entry(site.amplitude, 1) * root(determinant / (power(a0) + power(g0) + TINY))
    return complexes(own0), complexes(0.0), complexes(0.0), complexes(own1)


@inlined
def on_one_beam(site: Site, a: Any) -> tuple[Any, Any, Any, Any]:
    """The same with one beam on both chains, in all four lanes."""
    a0, a1 = entry(a, 0), entry(a, 1)
    v0 = conj(a0) * (entry(site.amplitude, 0) / root(power(a0)))
    v1 = conj(a1) * (entry(site.amplitude, 1) / root(power(a1)))
    return a0 * v0, a1 * v0, a0 * v1, a1 * v1


@inlined
def pair_worth(site: Site, others: Any, added: Any) -> Any:
    """The worth of such amplitudes, as `add_to_four` takes it."""
    own0, leak1, leak0, own1 = added
    first, second = power(entry(others, 0) + own0), power(entry(others + 1, 1) + own1)
    if not site.by_rate:
        return first + second
    first = first / (power(entry(others + 1, 0) + leak0) + 1.0)
    second = second / (power(entry(others, 1) + leak1) + 1.0)
    return first + second + first * second


@kernel
def take_best_of_pair(site: Site, chain: int, others: Any) -> int:
    """Put the best allowed beam on a chain, and return it."""
    held, new = site.chains[1 - chain], 0
    for beam in range(site.size):
        site.candidates[new] = beam
        new += site.allowed[beam] & (beam != held)
    site.candidates[new], count = held, new + site.allowed[held]
    for index in range(count):
        clear_score(site, index)
    for f in range(site.subcarriers):
        fixed, heard = gains_of(site, f, held), others + 2 * f
        for first in range(0, new, LANES):
            gains = four_candidates(site, f, first, new)
            added = on_two_beams(site, fixed, side_by_side(gains, 0), side_by_side(gains, 1))
            add_to_four(site, first, new, pair_worth(site, heard, added))
        if count > new:
            add_to_four(site, new, count, pair_worth(site, heard, on_one_beam(site, fixed)))
    site.chains[chain] = lowest_best(site, count)
    return site.chains[chain]


@inlined
def write_pair_amplitudes(site: Site, f: int, out: Any) -> None:
    """Write the AP's amplitudes with its present beams."""
    a, g = gains_of(site, f, site.chains[0]), gains_of(site, f, site.chains[1])
    same = site.chains[0] == site.chains[1]
    own0, leak1, leak0, own1 = on_one_beam(site, a) if same else on_two_beams(site, a, entry(g, 0), entry(g, 1))
    out[0], out[1] = own0 * unit(0) + leak1 * unit(1), leak0 * unit(0) + own1 * unit(1)
