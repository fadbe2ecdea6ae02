"""The linear search: one AP and one user at a time."""

from functools import partial

from torch import Tensor

from cfbeam.rates import direct_power
from cfbeam.search.engines import open_scorer
from cfbeam.search.passes import Trials, best_of_passes
from cfbeam.search.problem import Problem


def linear_pass(trials: Trials, by_rate: bool = True) -> None:
    """Algorithm 3 at every AP, scored by the network sum-rate or by the AP's direct-link power."""
    ownership = trials.ownership()
    for ap in range(trials.aps):
        others = trials.others(ap) if by_rate else None
        scorer = open_scorer(trials.problem, trials.links(ap), trials.beams[:, ap], others)
        for user in range(trials.users):
            beam = scorer.take_best(user, ownership.allowed(user))
            ownership.claim(user, beam)
        trials.assign(ap, scorer.beams, scorer.contribution())


def linear_ii_rate(problem: Problem) -> Tensor:
    """Beams [N, L, K] by the linear search on the sum-rate, with starts and passes."""
    return best_of_passes(problem, linear_pass)


def linear_ii_dl(problem: Problem) -> Tensor:
    """Beams [N, L, K] by the linear search on direct-link power."""
    return best_of_passes(problem, partial(linear_pass, by_rate=False), merit=direct_power)


def linear_iis_rate(problem: Problem) -> Tensor:
    """Beams [N, L, K] by the linear search on the sum-rate, with each AP going first in turn."""
    return best_of_passes(problem, linear_pass, rotate=True)
