"""The searches by name, with what a run must know of each before it starts."""

from collections.abc import Callable
from dataclasses import dataclass

from torch import Tensor

from cfbeam.network import Network
from cfbeam.search import disjoint, exhaustive, geometry, linear, semicentralized, semilinear
from cfbeam.search.combinations import count_assignments
from cfbeam.search.problem import Problem
from cfbeam.search.refine import sweeps as refine


@dataclass(frozen=True)
class Search:
    """A search.

    Attributes:
        run: Gives beams [N, L, K].
        starts: Whether it has starts and passes.
        rotates: Whether it tries every rotation of the AP order.
        linear: Whether it scores the B beams of one chain at a time.
        candidates: For a search over combinations: how many it compares at once, from the sizes, B,
            and whether BCC is enforced.
    """

    run: Callable[[Problem], Tensor]
    starts: bool = False
    rotates: bool = False
    linear: bool = False
    candidates: Callable[[Network, int, bool], int] | None = None


def _at_one_ap(network: Network, beams: int, enforce_bcc: bool) -> int:
    return count_assignments([1] * network.users, beams, enforce_bcc)


def _of_one_user(network: Network, beams: int, enforce_bcc: bool) -> int:
    return count_assignments([network.aps], beams, False)


def _of_the_network(network: Network, beams: int, enforce_bcc: bool) -> int:
    return count_assignments([network.aps] * network.users, beams, enforce_bcc)


SEARCHES = {
    "linear_ii_rate": Search(linear.linear_ii_rate, starts=True, linear=True),
    "linear_ii_dl": Search(linear.linear_ii_dl, starts=True, linear=True),
    "linear_iis_rate": Search(linear.linear_iis_rate, starts=True, rotates=True, linear=True),
    "semilinear_ii_rate": Search(semilinear.semilinear_ii_rate, starts=True, candidates=_at_one_ap),
    "semilinear_iis_rate": Search(semilinear.semilinear_iis_rate, starts=True, rotates=True, candidates=_at_one_ap),
    "semicentralized": Search(semicentralized.semicentralized, starts=True, candidates=_of_one_user),
    "exhaustive": Search(exhaustive.exhaustive, candidates=_of_the_network),
    "disjoint_linear_dl": Search(disjoint.disjoint_linear_dl),
    "refine": Search(refine.refine, linear=True),
    "geometry": Search(geometry.geometry),
    "learned": Search(geometry.learned),
}
