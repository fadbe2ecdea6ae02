"""The optimizer: a fixed point of the conditions for a weighted sum of expected rates.

It keeps a multiplier λ for each limit on power, and for each user a price c of interference, a slope s and a weight μ.
With S and I as a user's expected signal power and its noise and interference, a round is:

    1. Solve for the signals x that are best at these multipliers.
    2. λ ← λ·load, where the load is a norm of x over its limit. Then scale x to the limits.
    3. With u = μ/(S + I):    c ← √(c · u·S/I),    s ← √(s · u·√S).

`signals.py` has step 1, and the code keeps the *ease* 1/λ. `Frame` chooses the objective and the error's model, once.
"""

import torch
from torch import Tensor

from cfbeam.compute.tensors import scaled
from cfbeam.compute.threads import check_stop
from cfbeam.precoding.cooperative.multipliers import Multipliers
from cfbeam.precoding.cooperative.objectives import Best, Objective
from cfbeam.precoding.cooperative.signals import Solver


def one_round(objective: Objective, solver: Solver, last: Multipliers) -> tuple[Best, Multipliers]:
    """The precoders w [E, L, R, K] that the `last` multipliers give, with their value, and the next multipliers."""
    problem = objective.problem

    # 1. The signals.
    signals, targets = solver(problem, last)
    unscaled = scaled(signals, problem.to_weights)

    # 2. The limits on power.
    load = problem.load(unscaled).clamp_min(1e-100)
    ease = torch.minimum(last.ease / load, last.most_ease)
    ease, load = objective.with_slack(last.price, ease, load)
    weights = scaled(unscaled, 1 / load)

    # 3. The users' weights, prices and slopes.
    signal, felt = problem.expected(weights)
    priority = objective.priorities(objective.rates(signal, felt), last.priority)
    interference = objective.steering_interference(unscaled, felt)
    worth = objective.worth(priority, signal, interference)
    price = _root(last.price * worth * signal / interference)
    slope = _root(last.slope * worth * signal.sqrt())

    found = Best(weights, objective.value(weights, (signal, felt)))
    return found, last._replace(price=price, slope=slope, priority=priority, ease=ease, targets=targets)


def iterate(
    objective: Objective, solver: Solver, best: Best, rounds: int, start: Multipliers | None = None
) -> Multipliers:
    """Offer the precoders of each round to `best`, and return the multipliers from which more rounds may `start`."""
    multipliers = start or objective.first_multipliers()
    for _ in range(rounds):
        check_stop()
        found, multipliers = one_round(objective, solver, multipliers)
        best.offer(found.weights, found.value)
    return multipliers


def _root(product: Tensor) -> Tensor:
    """The geometric mean of an old and a new value, from their product. Whole steps would oscillate."""
    return product.sqrt().nan_to_num(nan=0, posinf=0).clamp_min(1e-100)
