"""What a search declares, and the searches by name."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

from torch import Tensor

from cfbeam.channels.network import Sizes
from cfbeam.errors import InputError, suggestion
from cfbeam.precoding.catalog import PRECODERS
from cfbeam.search.conflicts import BCC_MODES
from cfbeam.search.problem import Problem
from cfbeam.serving.allocation import Allocation
from cfbeam.serving.rf import rf_mode
from cfbeam.settings import Options, Part, Parts, Role, Values, choice, integer, optional, part_of, setting

Run = TypeVar("Run", bound=Callable[[Problem], Any])

STARTS = ("algo.inits", "algo.iters", "algo.bcc", "algo.score")
"""What a search with starts and passes reads."""


@dataclass(frozen=True)
class Search(Part):
    """A search.

    Attributes:
        run: Gives beams [N, L, R]; see `Links`.
        reads: As for any `Part`.
        rotates: Whether it tries every rotation of the AP order.
        scored: Whether it asks a `Scorer` for the best beam of one chain at a time.
        kernel: The compiled engine's entry for it, if it has one.
        piecewise: Whether the CPU does best to give each thread a few realizations at a time, as for a kernel.
        by_user: Whether it chooses a beam for each user, so that chains must belong to users.
        switches_off: Whether it says itself which chains are on. It then gives beams [N, L, slots].
            If it chooses the links and their powers too, it gives the whole `Allocation`.
        digital: Whether it has something to choose for fully digital APs too.
        may_be_local: Whether it may choose local precoders in place of a centralized one.
        needs: The values that some other settings may have, where it cannot work with all.
        features: The arrays of the geometry that it needs.
        candidates: For a search over combinations: how many it compares at once.
        numbers: The complex numbers that it holds for one realization, beyond its trials and scorers.
    """

    run: Callable[[Problem], Tensor | Allocation]
    reads: tuple[str, ...] = field(default=("algo.bcc",), kw_only=True)
    rotates: bool = False
    scored: bool = False
    kernel: str = ""
    piecewise: bool = False
    by_user: bool = False
    switches_off: bool = False
    digital: bool = False
    may_be_local: bool = False
    needs: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    features: tuple[str, ...] = ()
    candidates: Callable[[Sizes], int] | None = None
    numbers: Callable[[Sizes], int] = lambda sizes: 0

    def keys_under(self, values: Values) -> tuple[str, ...]:
        """Its own, and those of the precoder by which it is told to score."""
        told = "algo.score" in self.keys and values["algo.score"] is not None
        return (*self.keys, *(PRECODERS.chosen(values["algo.score"]).keys if told else ()))

    @property
    def sees_angles(self) -> bool:
        """Whether it works from the angles of departure, as every trained model does."""
        return "angle" in self.features or "algo.model" in self.keys


SEARCHES = Parts[Search]()


def searches(values: Values) -> bool:
    """Whether these settings leave the search anything to choose."""
    return rf_mode(values).analog or SEARCHES[values["algo.name"]].digital


def _can_conflict(values: Values) -> bool:
    return rf_mode(values).dedicated


def _check_score(name: str, value: object) -> None:
    local = sorted(known for known, precoder in PRECODERS.items() if precoder.is_local)
    if not isinstance(value, str) or value not in local:
        built_in = isinstance(value, str) and value in PRECODERS
        remedy = f"choose from {', '.join(local)}" if built_in or callable(value) else suggestion(value, local)
        raise InputError(f"{name}={getattr(value, '__name__', value)} is no built-in local precoder; {remedy}")


@dataclass(frozen=True)
class Algo(Options):
    """The search, and the settings that several searches share. `cfbeam.solve` describes them."""

    section = "algo"
    name: str = part_of(SEARCHES, "linear_ii_rate", role=Role.METHOD, when=searches)
    inits: int = setting(2, integer(1, 10**6))
    iters: int = setting(2, integer(1, 10**6))
    bcc: str = setting("full", choice(BCC_MODES), when=_can_conflict)
    score: str | None = setting(None, optional(_check_score), role=Role.METHOD)
    max_candidates: int = setting(1_000_000, integer())


def search(**traits: Any) -> Callable[[Run], Run]:
    """Enter a function in the catalog under its own name, with some `traits` of `Search`."""

    def enter(run: Run) -> Run:
        SEARCHES[run.__name__] = Search(run, **traits)
        return run

    return enter
