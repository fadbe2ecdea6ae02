"""Numbers as text, with as many digits as they warrant."""

import math
import re
from collections.abc import Sequence
from decimal import Decimal
from statistics import median


def with_interval(mean: float, ci95: float | None) -> str:
    """A mean and the half-width of its interval, to as many digits as that warrants.

    >>> with_interval(25.4661, 0.0412), with_interval(240.13, 2.16), with_interval(3.0, None)
    ('25.466 ± 0.041', '240.1 ± 2.2', '3.000')
    """
    if ci95 is None:
        return f"{mean:.3f}"
    return _with_decimals(mean, ci95, _decimals(ci95))


def _decimals(ci95: float) -> int:
    return 1 if ci95 >= 1 else 2 if ci95 >= 0.1 else 3


def _with_decimals(mean: float, ci95: float | None, decimals: int) -> str:
    return f"{mean:z.{decimals}f}" + (f" ± {ci95:.{decimals}f}" if ci95 else "")


def column_of_figures(figures: Sequence[tuple[float, float | None] | None]) -> list[str]:
    """Means with their intervals, all with one number of decimals. `None` is an empty cell.

    The median interval sets that number, unless the narrowest would then lose its first digit.

    >>> column_of_figures([(250.72, 1.84), (96.43, 3.71), (6.412, 0.052), None])
    ['250.72 ± 1.84', '96.43 ± 3.71', '6.41 ± 0.05', '']
    """
    present = [figure for figure in figures if figure is not None]
    if intervals := [ci95 for _, ci95 in present if ci95]:
        decimals = max(_decimals(median(intervals)), _decimals(10 * min(intervals)))
    else:
        largest = max((abs(mean) for mean, _ in present), default=0)
        decimals = 1 if largest >= 100 else 2 if largest >= 1 else 3
    return ["" if figure is None else _with_decimals(*figure, decimals) for figure in figures]


def column_of_times(seconds: Sequence[float]) -> list[str]:
    """Times in one unit, with two digits of the shortest.

    >>> column_of_times([0.0123, 0.000321])
    ['12.30 ms', '0.32 ms']
    """
    shortest = max(min(seconds), 1e-9)
    unit, scale = ("s", 1.0) if shortest >= 0.1 else ("ms", 1e3) if shortest >= 1e-4 else ("µs", 1e6)
    decimals = max(0, 1 - math.floor(math.log10(shortest * scale)))
    return [f"{time * scale:.{decimals}f} {unit}" for time in seconds]


def padded(cells: Sequence[str]) -> list[str]:
    """A column of a setting's values, whose numbers get zeros until all have as many decimals.

    >>> padded(["0.05", "0.2", "1", "auto"])
    ['0.05', '0.20', '1.00', 'auto']
    """
    numbers = [cell for cell in cells if re.fullmatch(r"-?\d+(\.\d+)?", cell)]
    decimals = max((len(cell.partition(".")[2]) for cell in numbers), default=0)
    return [f"{Decimal(cell):.{decimals}f}" if cell in numbers else cell for cell in cells]


def duration(seconds: float) -> str:
    """A time in a unit that suits it.

    >>> duration(0.0000321), duration(0.0123), duration(1234.5)
    ('32.1 µs', '12.3 ms', '1234 s')
    """
    unit, scale = ("s", 1.0) if seconds >= 0.9995 else ("ms", 1e3) if seconds >= 0.9995e-3 else ("µs", 1e6)
    return f"{seconds:.0f} s" if seconds >= 100 else f"{seconds * scale:.3g} {unit}"
