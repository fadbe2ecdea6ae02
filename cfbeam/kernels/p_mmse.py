"""P-MMSE's streams under errors with covariances. Each lane works on a coherence block of its own.

For one stream, the `rows` are those of `A = G·√p·Z^-½`, with its own user last. Then `p·v = √p·Z^-½·A^H t`, where
`(I + A A^H) t` is the last unit vector. LAPACK and its copies take five times as long for such small systems.
"""

from typing import Any

from cfbeam.kernels.lanes import LANES, complexes, conj, from_parts, inlined, kernel, number, put, real_part, reals
from cfbeam.kernels.systems import add_noise, eliminate, gram, solve_back


@inlined
def in_all_lanes(value: Any) -> Any:
    """A complex number as a block."""
    return from_parts(value.real, value.imag)


@kernel
def add_columns(rows: Any, stride: int, gains: Any, white: Any, rivals: Any, height: int, chains: int) -> None:
    """One AP's columns of A, from its `gains` [K, R] and its upper triangular `white` [R, R]."""
    for row in range(height):
        source = gains + rivals[row] * chains
        for column in range(chains):
            total = complexes(0.0)
            for chain in range(column + 1):
                total += source[chain] * in_all_lanes(white[chain * chains + column])
            rows[row * stride + column] = total


@kernel
def directions(rows: Any, stride: int, target: Any, height: int, white: Any, chains: int, result: Any) -> None:
    """One AP's part of the precoder, from its columns of A."""
    for chain in range(chains):
        result[chain] = complexes(0.0)
    for column in range(chains):
        total = complexes(0.0)
        for row in range(height):
            total += conj(rows[row * stride + column]) * target[row]
        for chain in range(column + 1):
            result[chain] += total * in_all_lanes(white[chain * chains + column])


def streams(
    channel: Any,
    white: Any,
    place: Any,
    shares: Any,
    out: Any,
    gains: Any,
    rows: Any,
    system: Any,
    result: Any,
    rivals: Any,
    sizes: Any,
) -> None:
    """Write p·V [N, F, L, R, K] for the `channel` [N, L, K, F, R]. The last five arrays are room to work in.

    `place` [N, L, K] is each link's in `white` [J, R, R], or -1, and `shares` [N, K, K] says who shares an AP.
    """
    count, aps, slices, users, chains = sizes
    for group in range(count * ((slices + LANES - 1) // LANES)):
        drop, first = group % count, group // count * LANES
        for link in range(aps * users):
            for lane in range(LANES):
                source = channel + ((drop * aps * users + link) * slices + min(first + lane, slices - 1)) * chains
                for chain in range(chains):
                    put(gains + link * chains + chain, lane, source[chain])
        for user in range(users):
            own, width, height = drop * aps * users + user, 0, 1
            for other in range(users):
                if other != user and shares[(drop * users + user) * users + other]:
                    rivals[height - 1], height = other, height + 1
            rivals[height - 1] = user
            for ap in range(aps):
                width += chains * (place[own + ap * users] >= 0)
            start = rows
            for ap in range(aps):
                if place[own + ap * users] >= 0:
                    matrix = white + place[own + ap * users] * chains * chains
                    add_columns(start, width, gains + ap * users * chains, matrix, rivals, height, chains)
                    start = start + chains
            gram(rows, height, width, system, users + 1)
            add_noise(system, height, users + 1)
            eliminate(system, height, users + 1, height)
            start, target = rows, system + height * (users + 1)
            target[height - 1] = complexes(reals(1.0) / real_part(system[(height - 1) * (users + 2)]))
            solve_back(system, height, users + 1, target)
            for ap in range(aps):
                if place[own + ap * users] >= 0:
                    matrix = white + place[own + ap * users] * chains * chains
                    directions(start, width, target, height, matrix, chains, result)
                    start = start + chains
                    for lane in range(min(LANES, slices - first)):
                        column = out + ((drop * slices + first + lane) * aps + ap) * chains * users + user
                        for chain in range(chains):
                            column[chain * users] = number(result + chain, lane)
