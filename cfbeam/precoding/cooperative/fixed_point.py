"""The optimizer: a fixed point of the conditions for a weighted sum of expected rates.

It keeps a multiplier λ for each limit on power, and for each user a price c of interference, a slope s and a weight
μ. With `C_j = diag(c)` less its entry j, and β the drift, a round solves for each stream's signal `x = a·w`:

    x_lj = B_lj⁻¹ G_l^H z_j,     B_lj = β·G_l^H C_j G_l + λ_lj·I,
    (I + (1 − β)·C_j Σ_l G_l B_lj⁻¹ G_l^H) z_j = s_j·e_j.

An estimate's errors add their covariances to B, at the prices in C_j. The code keeps the *ease* 1/λ, which counts as 0
for a stream that is not sent. Where power has a price, no λ falls below that.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from cfbeam.compute.tensors import TINY, eigh, power, scaled, times, weighted_sums
from cfbeam.compute.threads import check_stop
from cfbeam.precoding.cooperative.options import FLOOR, priorities
from cfbeam.precoding.cooperative.problem import Best, Cooperation

MAX_EASING = 1e10
"""A limit that does not bind lets λ fall without end. It stops at its start over this."""

LEAST_WORTH = 1e-3
"""The same where power has a price, which may be 0: the nats that an AP's whole power is worth at least."""


class Multipliers(NamedTuple):
    """The state of the fixed point.

    Attributes:
        price: c [E, K].
        slope: s [E, K].
        ease: 1/λ of each stream, [E, L, 1, K], or of each AP, [E, L, 1, 1].
        most_ease: Its limit.
        targets: The columns z_j [E, K, K] of the last round.
    """

    price: Tensor
    slope: Tensor
    ease: Tensor
    most_ease: Tensor
    targets: Tensor


def first_multipliers(problem: Cooperation) -> Multipliers:
    """Those of MRT at full power, or at the water level if power has a price."""
    amplitude = problem.amplitude
    if problem.power_price is not None:
        assert problem.budget is not None and problem.rate_weight is not None
        sends, budget = (amplitude > 0).double(), problem.budget.clamp_min(1e-100)
        streams = (sends / sends.sum(1, keepdim=True).clamp_min(1)).sum(-1, keepdim=True).clamp_min(1)
        ease = torch.minimum(2 * budget / streams, 1 / problem.power_price)
        merit = (problem.gain.square() * sends * ease).sum((1, 2))
        slope = (problem.rate_weight / merit.clamp_min(1e-100)).sqrt()
        return Multipliers(problem.rate_weight / 3, slope, ease, budget / LEAST_WORTH, torch.diag_embed(slope))
    slope = 1 / (amplitude * problem.gain).sum((1, 2)).clamp_min(1e-100)
    weights = scaled(problem.channel.mH, slope[:, None, None] * problem.to_weights)
    ease = 1 / problem.load(weights).clamp_min(1e-100)
    return Multipliers(torch.ones_like(slope), slope, ease, ease * MAX_EASING, torch.diag_embed(slope))


def iterate(problem: Cooperation, best: Best, rounds: int, start: Multipliers | None = None) -> Multipliers:
    """Offer the precoders of each round to `best`, and return the multipliers from which more rounds may `start`."""
    price, slope, ease, most_ease, targets = start or first_multipliers(problem)
    reached = problem.reached[:: problem.group]
    priority = torch.ones_like(reached, dtype=slope.dtype)
    for _ in range(rounds):
        check_stop()
        signals, targets = _signals(problem, price, slope, ease * (problem.amplitude > 0))
        weights = scaled(signals, problem.to_weights)
        # If the powers are raised to their limits, the rounds would oscillate on the interference after that.
        unscaled = problem.expected(weights)[1] if problem.power_price is None else None
        load = problem.load(weights).clamp_min(1e-100)
        ease, load = _with_slack(problem, price, torch.minimum(ease / load, most_ease), load)
        weights = scaled(weights, 1 / load)
        signal, felt = problem.expected(weights)
        best.offer(weights, problem.value(weights, (signal, felt)))

        interference = felt if unscaled is None else unscaled
        if problem.rate_weight is None:
            priority = priorities(problem.objective, problem.rates(signal, felt), reached, priority)
            share = problem.to_rows(priority) / (interference + signal)
        else:
            share = problem.rate_weight / torch.minimum(interference + signal, signal / FLOOR)
        # Both move only halfway, on a logarithmic scale, for the same reason.
        price = (price * share * signal / interference).sqrt().nan_to_num(nan=0, posinf=0).clamp_min(1e-100)
        slope = (slope * share * signal.sqrt()).sqrt().nan_to_num(nan=0, posinf=0).clamp_min(1e-100)
    return Multipliers(price, slope, ease, most_ease, targets)


def _with_slack(problem: Cooperation, price: Tensor, ease: Tensor, load: Tensor) -> tuple[Tensor, Tensor]:
    """The ease and the load, given that power has costs of its own. Where λ is no more than those, a limit is slack."""
    if problem.power_price is not None:  # Priced power is never raised to fill a limit.
        return torch.minimum(ease, 1 / problem.power_price), load.clamp_min(1)
    if problem.error is not None:
        slack_ease = 1 / (problem.error @ price.unsqueeze(-1)).unsqueeze(-1).clamp_min(TINY)
        return torch.minimum(ease, slack_ease), torch.where(ease >= slack_ease, load.clamp_min(1), load)
    if problem.error_covariance is not None:  # Here the error's cost is part of B.
        cost = problem.error_cost(price).diagonal(dim1=-2, dim2=-1).real.mean(-1)[..., None, None]
        return ease, torch.where(ease * cost >= 1, load.clamp_min(1), load)
    return ease, load


def others(price: Tensor) -> Tensor:
    """The diagonal of each C_j, [E, stream, user], from c [E, K]."""
    return price.unsqueeze(1) * (1 - torch.eye(price.shape[-1], dtype=price.dtype, device=price.device))


def _signals(problem: Cooperation, price: Tensor, slope: Tensor, ease: Tensor) -> tuple[Tensor, Tensor]:
    """x [E, L, R, K] and the columns z_j [E, K, K], for c and s [E, K] and the ease [E, L, 1, K]."""
    if problem.error_covariance is not None:
        system, respond = _link_by_link(problem, price, ease)
    else:
        system, respond = _with_drift(problem, price, ease) if problem.drift else _without_drift(problem, ease)
    system = scaled(system, others((1 - problem.drift) * price).unsqueeze(-1))
    system.diagonal(dim1=-2, dim2=-1).add_(1)
    targets = torch.linalg.solve_ex(system, torch.diag_embed(slope).to(system.dtype).unsqueeze(-1)).result
    return respond(targets.squeeze(-1).mT), targets.squeeze(-1).mT


def _without_drift(problem: Cooperation, ease: Tensor) -> tuple[Tensor, Callable[[Tensor], Tensor]]:
    """`Σ_l G_l B_lj⁻¹ G_l^H` [E, stream, K, K], and the map from the columns z_j [E, K, K] to x."""
    return problem.covariance(ease), lambda targets: scaled(problem.matched(targets), ease)


def _with_drift(problem: Cooperation, price: Tensor, ease: Tensor) -> tuple[Tensor, Callable[[Tensor], Tensor]]:
    """The same where B is a matrix. All of an AP's streams share the eigenvectors of `G^H C G`, up to rank one."""
    cost = problem.drift * price[:, None, None]
    values, vectors = eigh(scaled(problem.channel.mH, cost) @ problem.channel)
    turned = problem.channel @ vectors
    diagonal = ease / (1 + ease * values.clamp_min(0).unsqueeze(-1))  # [E, L, R, stream]

    # Sherman and Morrison take the stream's own user out again: B⁻¹ = Δ + κ·(Δ g^H)(Δ g^H)^H.
    own = scaled(turned.mH, diagonal)
    kappa = cost / (1 - cost * (power(turned.mT) * diagonal).sum(-2, keepdim=True)).clamp_min(1e-14)
    heard = (turned @ own).permute(0, 3, 2, 1)  # [E, stream, user, L]
    system = replace(problem, channel=turned).covariance_by_chain(diagonal)
    system += scaled(heard, kappa.permute(0, 3, 2, 1)) @ heard.mH

    def respond(targets: Tensor) -> Tensor:
        matched = turned.mH @ targets.unsqueeze(1)
        along_own = scaled(times(own.conj(), matched).sum(-2, keepdim=True), kappa)
        return vectors @ (scaled(matched, diagonal) + times(own, along_own))

    return system, respond


def _link_by_link(problem: Cooperation, price: Tensor, ease: Tensor) -> tuple[Tensor, Callable[[Tensor], Tensor]]:
    """The same where each stream's B is a matrix of its own. Only the streams that are sent are solved for."""
    row, _, stream = problem.sent
    solved, _, system = responses(problem, costs(problem, price, ease))

    def respond(targets: Tensor) -> Tensor:
        signals = torch.zeros_like(problem.channel)
        signals[problem.sent] = (solved @ targets.mT[row, stream].unsqueeze(-1)).squeeze(-1)
        return signals.mT

    return system, respond


def costs(problem: Cooperation, price: Tensor, ease: Tensor) -> Tensor:
    """B [E, L, stream, R, R]."""
    cost = weighted_sums(others(price).unsqueeze(1), problem.leakage)
    cost.diagonal(dim1=-2, dim2=-1).add_(1 / ease.mT)
    return cost


def responses(problem: Cooperation, cost: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """`B⁻¹ G^H` [J, R, K] and `G B⁻¹ G^H` [J, K, K], and the sums of that [E, stream, K, K], for B as in `costs`.

    J counts the links that are `sent`.
    """
    (row, ap, stream), (rows, _, users, _) = problem.sent, problem.channel.shape
    channel = problem.channel[row, ap]
    solved = torch.linalg.solve_ex(cost[problem.sent], channel.mH).result
    heard = channel @ solved
    sums = heard.new_zeros(rows * users, users, users).index_add_(0, row * users + stream, heard)
    return solved, heard, sums.unflatten(0, (rows, users))
