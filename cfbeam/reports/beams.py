"""Where a gap between two precoders also comes from their beams."""

from itertools import combinations

from cfbeam.errors import first_few
from cfbeam.reports.cells import NULL
from cfbeam.reports.differences import Difference, changed
from cfbeam.reports.tidy import CHANNELS, WORLD, Row, Table

OF_THE_BEAMS = ("algo", "rf", "clusters", "power", "codebook", "training_blocks")
"""The groups of settings with which methods are meant to get other beams."""

MOST_NAMED = 3


def about_beams(table: Table) -> tuple[list[str], list[str]]:
    """A warning if a user's precoder got other beams by default, and a note for any other such pair of methods."""
    unaware, aware = list[str](), list[str]()
    for rows in table.groups("direction", CHANNELS, among=table.distinct()):
        for pair in combinations(rows, 2):
            if _differ_only_in_precoding(table, *pair) and Difference(*pair).same_beams < 1:
                names = " and ".join(_named(table, row) for row in pair)
                (unaware if any(map(_has_a_stand_in, pair)) else aware).append(names)
    remedy = "to compare the precoders alone, give both the same algo.score (in Python, score=)"
    stand_in = "the beams for a precoder of your own are selected for mmse, unless algo.score names another"
    return _sentence(unaware, f"{stand_in}; {remedy}"), _sentence(aware, remedy)


def _differ_only_in_precoding(table: Table, row: Row, other: Row) -> bool:
    keys = [key for key in changed(table, row, other) if key not in ("algo.score", "scaling")]
    explained = (key.partition(".")[0] in OF_THE_BEAMS or table.roles[key] in WORLD for key in keys)
    return "precoder" in keys and not any(explained)


def _has_a_stand_in(row: Row) -> bool:
    return "." in row.get("precoder") and row.get("algo.score") == NULL


def _named(table: Table, row: Row) -> str:
    is_swept = "precoder" in (table.x, *table.qualifiers(row))
    name = ", ".join([row.method, *row.typed(["precoder"] * is_swept)])
    return f'"{name}"'


def _sentence(pairs: list[str], remedy: str) -> list[str]:
    if not (pairs := list(dict.fromkeys(pairs))):
        return []
    listed = first_few(pairs, MOST_NAMED, "; ")
    finding = f"some methods differ in the precoder and also got different beams ({listed})"
    return [f"{finding}, so part of their gap comes from those; {remedy}"]
