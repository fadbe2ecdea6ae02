"""What a search declares, and the searches by name."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from torch import Tensor

from cfbeam.channels.network import Sizes
from cfbeam.search.problem import Problem

STARTS = ("algo.inits", "algo.iters", "algo.bcc")
"""What a search with starts and passes reads."""


@dataclass(frozen=True)
class Search:
    """A search.

    Attributes:
        run: Gives beams [N, L, R]; see `Links`.
        reads: The settings that it reads, of those that are declared `if_read`.
        rotates: Whether it tries every rotation of the AP order.
        scored: Whether it asks a `Scorer` for the best beam of one chain at a time.
        kernel: The compiled engine's entry for it, if it has one.
        piecewise: Whether the CPU does best to give each thread a few realizations at a time, as for a kernel.
        by_user: Whether it chooses a beam for each user, so that chains must belong to users.
        switches_off: Whether it says itself which chains are on. It then gives beams [N, L, slots].
        features: The arrays of the geometry that it needs.
        candidates: For a search over combinations: how many it compares at once.
        numbers: The complex numbers that it holds for one realization, beyond its trials and scorers.
    """

    run: Callable[[Problem], Tensor]
    reads: tuple[str, ...] = ("algo.bcc",)
    rotates: bool = False
    scored: bool = False
    kernel: str = ""
    piecewise: bool = False
    by_user: bool = False
    switches_off: bool = False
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
