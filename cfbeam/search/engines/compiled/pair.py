"""ZF for two users, the size of most of the paper's figures, in closed form. It needs no state.

With gains a and g on its two beams, an AP reaches a user with `|det[a g]|` over the norm of the other user's two
gains, and adds no interference. With one beam on both chains, it sends both streams along that beam.
"""

import math
from typing import Any

from cfbeam.search.engines.compiled.lanes import inlined, kernel, number, put
from cfbeam.search.engines.compiled.scores import add_rate
from cfbeam.search.engines.compiled.updates import gains_of
from cfbeam.search.engines.compiled.workspace import Site
from cfbeam.tensors import TINY


@inlined
def square(z: complex) -> float:
    """`|z|²`."""
    return z.real * z.real + z.imag * z.imag


@inlined
def pair_amplitudes(site: Site, f: int, first: int, second: int) -> tuple[complex, complex, complex, complex]:
    """What the AP adds to T[0, 0], T[1, 0], T[0, 1] and T[1, 1] with these beams."""
    a0, a1 = number(gains_of(site, f, first), 0), number(gains_of(site, f, first), 1)
    root0, root1 = number(site.amplitude, 0), number(site.amplitude, 1)
    if first == second:
        v0, v1 = a0.conjugate() * (root0 / math.sqrt(square(a0))), a1.conjugate() * (root1 / math.sqrt(square(a1)))
        return a0 * v0, a1 * v0, a0 * v1, a1 * v1
    g0, g1 = number(gains_of(site, f, second), 0), number(gains_of(site, f, second), 1)
    determinant = square(a0 * g1 - a1 * g0)
    own0 = root0 * math.sqrt(determinant / (square(a1) + square(g1) + TINY))
    own1 = root1 * math.sqrt(determinant / (square(a0) + square(g0) + TINY))
    return complex(own0), 0j, 0j, complex(own1)


@kernel
def add_pair_scores(site: Site, f: int, others: Any, count: int) -> None:
    """Add their worth on subcarrier f to the scores of `count` candidates for the empty chain."""
    fixed = max(site.chains[0], site.chains[1])
    for index in range(count):
        own0, leak1, leak0, own1 = pair_amplitudes(site, f, fixed, site.candidates[index])
        first, second = square(number(others, 0) + own0), square(number(others + 1, 1) + own1)
        if site.by_rate:
            first /= 1 + square(number(others + 1, 0) + leak0)
            second /= 1 + square(number(others, 1) + leak1)
            add_rate(site, index, first + second + first * second)
        else:
            site.scores[index] += first + second


@inlined
def write_pair_amplitudes(site: Site, f: int, out: Any) -> None:
    """Write the AP's amplitudes with its present beams."""
    own0, leak1, leak0, own1 = pair_amplitudes(site, f, site.chains[0], site.chains[1])
    put(out, 0, own0)
    put(out, 1, leak1)
    put(out + 1, 0, leak0)
    put(out + 1, 1, own1)
