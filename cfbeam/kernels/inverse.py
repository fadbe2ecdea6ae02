"""ZF's final inverses. LAPACK takes five times as long for such small matrices, by the same elimination."""

from typing import Any

from cfbeam.kernels.lanes import LANES, complexes, entry, inlined, number, plus_product, put


@inlined
def choose_pivot(rows: Any, size: int, width: int, step: int) -> None:
    """Bring up the row with the largest entry in column `step`."""
    largest, chosen = -1.0, step
    for row in range(step, size):
        value = number(rows + row * width, step)
        if abs(value.real) + abs(value.imag) > largest:
            largest, chosen = abs(value.real) + abs(value.imag), row
    upper, lower = rows + step * width, rows + chosen * width
    for block in range(width):
        upper[block], lower[block] = lower[block], upper[block]


@inlined
def add_row(target: Any, source: Any, factor: Any, first: int, end: int) -> None:
    """`target += factor·source`, over some blocks."""
    for block in range(first, end):
        target[block] = plus_product(target[block], source[block], factor)


@inlined
def eliminate(rows: Any, size: int, blocks: int) -> None:
    """Turn the right half of `[H | I]` into H⁻¹. Each pivot is replaced by its negative reciprocal."""
    width = 2 * blocks
    for step in range(size):
        choose_pivot(rows, size, width, step)
        source = rows + step * width
        pivot = number(source, step)
        put(source, step, pivot.conjugate() * (-1 / (pivot.real**2 + pivot.imag**2)))
        for row in range(step + 1, size):
            target = rows + row * width
            add_row(target, source, entry(target, step) * entry(source, step), step // LANES, width)
    for step in range(size - 1, -1, -1):
        source = rows + step * width
        for block in range(blocks, width):
            source[block] = source[block] * entry(source, step) * -1.0
        for row in range(step):
            add_row(rows + row * width, source, entry(rows + row * width, step) * -1.0, blocks, width)


def inverses(matrices: Any, out: Any, rows: Any, count: int, size: int) -> None:
    """Invert `count` matrices [size, size]; a singular one gives NaN. `rows` has room for `[H | I]`."""
    blocks = (size + LANES - 1) // LANES
    for index in range(count):
        for block in range(2 * size * blocks):
            rows[block] = complexes(0.0)
        for row in range(size):
            put(rows + (2 * row + 1) * blocks, row, 1.0)
            for column in range(size):
                put(rows + 2 * row * blocks, column, matrices[(index * size + row) * size + column])
        eliminate(rows, size, blocks)
        for row in range(size):
            for column in range(size):
                out[(index * size + row) * size + column] = number(rows + (2 * row + 1) * blocks, column)
