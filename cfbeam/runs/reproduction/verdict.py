"""Whether our values agree with the paper's, by one rule for all figures."""

import math
from itertools import combinations

from cfbeam.runs.reproduction.recipes import Point

READING_ERROR = 0.01
"""The share by which a value read off a plot may be off."""

RULE = (
    "A figure agrees if each of the paper's values is matched within √2 times our 95% interval (the paper has "
    "sampling error too) plus 1% for reading its plot. Failing that, it has the same order only if, within each "
    "panel, every two values that the paper sets more than 1% apart come in the same order here. Otherwise it "
    "differs."
)


def matches(point: Point) -> bool:
    """Whether a point has a published value, and is within the tolerance of it."""
    if point.published is None:
        return False
    return abs(point.value - point.published) <= math.sqrt(2) * (point.ci95 or 0) + READING_ERROR * point.published


def judge(points: list[Point], channel: str) -> tuple[str, str]:
    """The verdict on one channel's points (`agrees`, `same order only` or `differs`), and the counts behind it."""
    known = [(point, point.published) for point in points if point.channel == channel and point.published is not None]
    in_order = [
        (first.value - second.value) * (theirs - other) > 0
        for (first, theirs), (second, other) in combinations(known, 2)
        if first.panel == second.panel and abs(theirs - other) > READING_ERROR * max(theirs, other)
    ]
    matched = sum(matches(point) for point, _ in known)
    counts = f"{matched} of {len(known)} values match, {sum(in_order)} of {len(in_order)} pairs in order"
    if known and matched == len(known):
        return "agrees", counts
    return ("same order only" if in_order and all(in_order) else "differs"), counts
