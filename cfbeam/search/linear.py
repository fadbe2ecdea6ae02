"""The linear search: one AP and one user at a time."""

from functools import partial

from torch import Tensor

from cfbeam.rates.sinr import direct_power, sum_rate
from cfbeam.search.catalog import STARTS, search
from cfbeam.search.engines import on_fitting_engines, open_scorer
from cfbeam.search.engines.compiled import linear_passes
from cfbeam.search.passes import Trials, best_of_passes, best_seen
from cfbeam.search.problem import Problem


def linear_pass(trials: Trials, by_rate: bool = True) -> None:
    """Algorithm 3 at every AP, scored by the network sum-rate or by the AP's direct-link power."""
    ownership = trials.ownership()
    for ap in range(trials.aps):
        links, others = trials.links(ap), trials.others(ap) if by_rate else None
        scorer = open_scorer(trials.problem, links, trials.beams[:, ap], others)
        for chain, user in enumerate(links.slot.split(1, 1)):
            beam = scorer.take_best(chain, ownership.allowed(user), ownership.barred)
            ownership.claim(user, beam)
        trials.assign(ap, scorer.beams, scorer.contribution())
        if links.full:
            ownership.settle()


@search(reads=STARTS, scored=True, kernel="linear")
def linear_ii_rate(problem: Problem) -> Tensor:
    """Beams [N, L, R] by the linear search on the sum-rate, with starts and passes."""
    return on_fitting_engines(partial(_linear, rotate=False, by_rate=True), problem)


@search(reads=STARTS, scored=True, kernel="linear")
def linear_ii_dl(problem: Problem) -> Tensor:
    """Beams [N, L, R] by the linear search on direct-link power."""
    return on_fitting_engines(partial(_linear, rotate=False, by_rate=False), problem)


@search(reads=STARTS, rotates=True, scored=True, kernel="linear")
def linear_iis_rate(problem: Problem) -> Tensor:
    """Beams [N, L, R] by the linear search on the sum-rate, with each AP going first in turn."""
    return on_fitting_engines(partial(_linear, rotate=True, by_rate=True), problem)


def _linear(problem: Problem, rotate: bool, by_rate: bool) -> Tensor:
    if problem.engine == "compiled":
        return best_seen(*linear_passes(problem, problem.links.on.shape[1] if rotate else 1, by_rate))
    merit = sum_rate if by_rate else direct_power
    return best_of_passes(problem, partial(linear_pass, by_rate=by_rate), rotate=rotate, merit=merit, scored=True)
