"""How each of the paper's values is accounted for, by one rule for all figures."""

import math
from collections import Counter

from cfbeam.runs.reproduction.recipes import Point

READING_ERROR = 0.01
"""The share by which a value read off a plot may be off."""

MATCHED, OTHERWISE, UNEXPLAINED = VERDICTS = "matched", "matched under another setting", "unexplained"

RULE = (
    "A value is matched if ours is within √2 times our 95% interval of it (the paper has sampling error too) plus 1% "
    "for reading its plot. Failing that, it may be matched under another setting, which is stated and was run. That "
    "suggests what the authors ran, but does not prove it. Any other value is unexplained, even where a likely cause "
    "is known but was not run here."
)


def verdict(point: Point) -> str:
    """One of `VERDICTS`, for a point that has a published value."""

    def within(value: float | None, ci95: float | None) -> bool:
        assert point.published is not None
        tolerance = math.sqrt(2) * (ci95 or 0) + READING_ERROR * point.published
        return value is not None and abs(value - point.published) <= tolerance

    if within(point.value, point.ci95):
        return MATCHED
    return OTHERWISE if within(point.other_value, point.other_ci95) else UNEXPLAINED


def compared(points: list[Point]) -> list[Point]:
    """A figure's points with a published value, on the channel that the paper's values came from."""
    return [point for point in points if point.channel == points[0].channel and point.published is not None]


def count(points: list[Point]) -> list[int]:
    """How many of these points have each verdict, and how many unexplained ones have a cause that was not run."""
    verdicts = Counter(map(verdict, points))
    untried = sum(verdict(point) == UNEXPLAINED and bool(point.untried) for point in points)
    return [*(verdicts[name] for name in VERDICTS), untried]


def in_words(points: list[Point]) -> str:
    """The same as a sentence."""
    *counts, untried = count(points)
    parts = ", ".join(f"{number} {name}" for number, name in zip(counts, VERDICTS, strict=True) if number)
    return f"{len(points)} published values: {parts}" + f" ({untried} with a likely cause that was not run)" * bool(
        untried
    )
