"""Small Hermitian systems, with one in each lane.

A system has `height` rows that lie `stride` apart, and only its lower triangle is kept. There must be room for one more
row and column.
"""

from typing import Any

from cfbeam.compute.tensors import RESOLUTION
from cfbeam.kernels.lanes import complexes, conj, kernel, plus_product, real_part, reals, root


@kernel
def gram(rows: Any, height: int, width: int, system: Any, stride: int) -> None:
    """`A A^H` for the `rows` of A, in squares of four entries. With an odd height, a spare row is worked on."""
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


@kernel
def add_noise(system: Any, height: int, stride: int) -> None:
    """Add I. One that rounding would lose grows, as in `plus_noise`."""
    trace = reals(0.0)
    for row in range(height):
        trace += real_part(system[row * stride + row]) * RESOLUTION
    for row in range(height):
        system[row * stride + row] += complexes(root(trace * trace + 1.0))


@kernel
def eliminate(system: Any, height: int, stride: int, steps: int) -> None:
    """Take the first `steps` of the factorization `L D L^H`. The rest of the system becomes their Schur complement."""
    spare = system + height * stride
    for step in range(steps):
        inverse = reals(1.0) / real_part(system[step * stride + step])
        for row in range(step + 1, height):
            below = system + row * stride
            spare[row] = conj(below[step])
            below[step] *= inverse
            factor = below[step] * -1.0
            for column in range(step + 1, row + 1):
                below[column] = plus_product(below[column], factor, spare[column])


@kernel
def solve_back(system: Any, height: int, stride: int, target: Any) -> None:
    """Fill in the `target` t from its last entry, so that all rows of the factorized system but the last give 0."""
    for column in range(height - 1):
        target[column] = complexes(0.0)
    for row in range(height - 1, 0, -1):
        for column in range(row):
            target[column] -= conj(system[row * stride + column]) * target[row]
