"""P-MMSE's streams under errors with covariances. Each lane works on a coherence block of its own.

For one stream, the `rows` are those of `A = G·√p·Z^-½`, with its own user last. Then `p·v = √p·Z^-½·A^H t`, where
`(I + A A^H) t` is the last unit vector. LAPACK and its copies take five times as long for such small systems.
"""

from typing import Any

from cfbeam.compute.tensors import RESOLUTION
from cfbeam.kernels.lanes import (
    LANES,
    complexes,
    conj,
    from_parts,
    inlined,
    kernel,
    number,
    plus_product,
    put,
    real_part,
    reals,
    root,
)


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
def gram(rows: Any, height: int, width: int, system: Any, stride: int) -> None:
    """The lower triangle of `I + A A^H`, in squares of four entries. With an odd height, a spare row is worked on."""
    for row in range(0, height, 2):
        for column in range(0, row + 1, 2):
            upper, left = rows + row * width, rows + column * width
            a = b = c = d = complexes(0.0)
            for index in range(width):
                first, second = conj(left[index]), conj(left[width + index])
                a, b = plus_product(a, upper[index], first), plus_product(b, upper[index], second)
                c, d = plus_product(c, upper[width + index], first), plus_product(d, upper[width + index], second)
            corner = system + row * stride + column
            corner[0], corner[1], corner[stride], corner[stride + 1] = a, b, c, d
    trace = reals(0.0)
    for row in range(height):
        trace += real_part(system[row * stride + row]) * RESOLUTION
    for row in range(height):
        system[row * stride + row] += complexes(root(trace * trace + 1.0))


@kernel
def solve_for_last(system: Any, height: int, stride: int) -> None:
    """Factor the system as `L D L^H`, and leave t in the row after its last."""
    target = system + height * stride
    for step in range(height):
        inverse = reals(1.0) / real_part(system[step * stride + step])
        for row in range(step + 1, height):
            below = system + row * stride
            target[row] = conj(below[step])
            below[step] *= inverse
            factor = below[step] * -1.0
            for column in range(step + 1, row + 1):
                below[column] = plus_product(below[column], factor, target[column])
        target[step] = complexes(inverse if step == height - 1 else reals(0.0))
    for row in range(height - 1, 0, -1):
        for column in range(row):
            target[column] -= conj(system[row * stride + column]) * target[row]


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
    serves: Any,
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

    `serves` [N, L, K] says who serves whom, and `shares` [N, K, K] who shares an AP.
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
                width += chains * serves[own + ap * users]
            start = rows
            for ap in range(aps):
                if serves[own + ap * users]:
                    matrix = white + (own + ap * users) * chains * chains
                    add_columns(start, width, gains + ap * users * chains, matrix, rivals, height, chains)
                    start = start + chains
            gram(rows, height, width, system, users + 1)
            solve_for_last(system, height, users + 1)
            start, target = rows, system + height * (users + 1)
            for ap in range(aps):
                if serves[own + ap * users]:
                    matrix = white + (own + ap * users) * chains * chains
                    directions(start, width, target, height, matrix, chains, result)
                    start = start + chains
                    for lane in range(min(LANES, slices - first)):
                        column = out + ((drop * slices + first + lane) * aps + ap) * chains * users + user
                        for chain in range(chains):
                            column[chain * users] = number(result + chain, lane)
