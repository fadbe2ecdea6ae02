"""The searches by name, with what a run must know of each before it starts."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from torch import Tensor

from cfbeam.search.problem import Problem


class Sizes(NamedTuple):
    """L, K, B and F; whether BCC is enforced; and whether every AP serves every user."""

    aps: int
    users: int
    beams: int
    subcarriers: int
    enforce_bcc: bool
    serves_all: bool


@dataclass(frozen=True)
class Search:
    """A search.

    Attributes:
        run: Gives beams [N, L, K].
        starts: Whether it has starts and passes.
        rotates: Whether it tries every rotation of the AP order.
        scored: Whether it asks a `Scorer` for the best beam of one chain at a time.
        kernel: The compiled engine's entry for it, if it has one.
        piecewise: Whether the CPU does best to give each thread a few realizations at a time, as for a kernel.
        switches_off: Whether it may turn chains off itself. Their users are then not served there.
        settings: The `algo` settings that it reads, beyond those that follow from the other fields.
        features: The arrays of the geometry that it needs.
        candidates: For a search over combinations: how many it compares at once.
        numbers: The complex numbers that it holds for one realization, beyond its trials and scorers.
    """

    run: Callable[[Problem], Tensor]
    starts: bool = False
    rotates: bool = False
    scored: bool = False
    kernel: str = ""
    piecewise: bool = False
    switches_off: bool = False
    settings: tuple[str, ...] = ()
    features: tuple[str, ...] = ()
    candidates: Callable[[Sizes], int] | None = None
    numbers: Callable[[Sizes], int] = lambda sizes: 0


SEARCHES: dict[str, Search] = {}


def search(**traits: Any) -> Callable[[Callable[[Problem], Tensor]], Callable[[Problem], Tensor]]:
    """Enter a function in the catalog under its own name, with some `traits` of `Search`."""

    def enter(run: Callable[[Problem], Tensor]) -> Callable[[Problem], Tensor]:
        SEARCHES[run.__name__] = Search(run, **traits)
        return run

    return enter
