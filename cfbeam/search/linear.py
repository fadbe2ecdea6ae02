"""The linear search: one AP and one user at a time."""

from functools import partial

from torch import Tensor

from cfbeam.rates import direct_power, sum_rate
from cfbeam.search.catalog import search
from cfbeam.search.engines import open_scorer
from cfbeam.search.passes import Trials, best_of_passes, best_seen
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


@search(starts=True, scored=True, kernel="linear")
def linear_ii_rate(problem: Problem) -> Tensor:
    """Beams [N, L, K] by the linear search on the sum-rate, with starts and passes."""
    return _linear(problem, rotate=False, by_rate=True)


@search(starts=True, scored=True, kernel="linear")
def linear_ii_dl(problem: Problem) -> Tensor:
    """Beams [N, L, K] by the linear search on direct-link power."""
    return _linear(problem, rotate=False, by_rate=False)


@search(starts=True, rotates=True, scored=True, kernel="linear")
def linear_iis_rate(problem: Problem) -> Tensor:
    """Beams [N, L, K] by the linear search on the sum-rate, with each AP going first in turn."""
    return _linear(problem, rotate=True, by_rate=True)


def _linear(problem: Problem, rotate: bool, by_rate: bool) -> Tensor:
    if problem.engine == "compiled":
        from cfbeam.search.engines.compiled.searches import linear_passes

        return best_seen(*linear_passes(problem, problem.channels.network.aps if rotate else 1, by_rate))
    merit = sum_rate if by_rate else direct_power
    return best_of_passes(problem, partial(linear_pass, by_rate=by_rate), rotate=rotate, merit=merit)
