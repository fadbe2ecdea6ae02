"""The optimizer: a fixed point of the conditions for a weighted sum of expected rates.

It keeps a multiplier λ for each limit on power, and for each user a price c of interference, a slope s and a weight
μ. With `C_j = diag(c)` less its entry j, and β the drift, a round solves for each stream's signal `x = a·w`:

    x_lj = B_lj⁻¹ G_l^H z_j,     B_lj = β·G_l^H C_j G_l + λ_lj·I,
    (I + (1 − β)·C_j Σ_l G_l B_lj⁻¹ G_l^H) z_j = s_j·e_j.

An estimate's errors add their covariances to B, at the prices in C_j. The code keeps the *ease* 1/λ, which counts as 0
for a stream that is not sent.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from cfbeam.compute.tensors import TINY, eigh, power, scaled, times, weighted_sums
from cfbeam.compute.threads import check_stop
from cfbeam.precoding.cooperative.options import priorities, utility
from cfbeam.precoding.cooperative.problem import Best, Cooperation

MAX_EASING = 1e10
"""A limit that does not bind lets λ fall without end. It stops at its start over this."""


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
    """Those of MRT at full power."""
    amplitude = problem.amplitude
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
        interference = problem.expected(weights)[1]  # Before scaling, or the rounds would oscillate.

        load = problem.load(weights).clamp_min(1e-100)
        ease = torch.minimum(ease / load, most_ease)
        if problem.error is not None:
            # The error's interference is a cost of power as such. Where λ is no more than that, the limit is slack.
            slack_ease = 1 / (problem.error @ price.unsqueeze(-1)).unsqueeze(-1).clamp_min(TINY)
            load = torch.where(ease >= slack_ease, load.clamp_min(1), load)
            ease = torch.minimum(ease, slack_ease)
        elif problem.error_covariance is not None:
            # Here that cost is part of B, and the limit is slack where λ has fallen below it.
            cost = problem.error_cost(price).diagonal(dim1=-2, dim2=-1).real.mean(-1)[..., None, None]
            load = torch.where(ease * cost >= 1, load.clamp_min(1), load)
        weights = scaled(weights, 1 / load)
        signal, felt = problem.expected(weights)
        rates = problem.rates(signal, felt)
        best.offer(weights, problem.to_rows(utility(problem.objective, rates, reached)))

        # Both move only halfway, on a logarithmic scale, for the same reason.
        priority = priorities(problem.objective, rates, reached, priority)
        share = problem.to_rows(priority) / (interference + signal)
        price = (price * share * signal / interference).sqrt().nan_to_num(nan=0, posinf=0).clamp_min(1e-100)
        slope = (slope * share * signal.sqrt()).sqrt().nan_to_num(nan=0, posinf=0).clamp_min(1e-100)
    return Multipliers(price, slope, ease, most_ease, targets)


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
    row, ap, stream = links = (ease.squeeze(2) > 0).nonzero(as_tuple=True)
    channel, (rows, _, users, _) = problem.channel[row, ap], problem.channel.shape
    solved = torch.linalg.solve_ex(costs(problem, price, ease, links), channel.mH).result
    system = channel.new_zeros(rows * users, users, users).index_add_(0, row * users + stream, channel @ solved)

    def respond(targets: Tensor) -> Tensor:
        signals = torch.zeros_like(problem.channel)
        signals[links] = (solved @ targets.mT[row, stream].unsqueeze(-1)).squeeze(-1)
        return signals.mT

    return system.unflatten(0, (rows, users)), respond


def costs(problem: Cooperation, price: Tensor, ease: Tensor, links: tuple[Tensor, ...]) -> Tensor:
    """B [..., R, R] of some `links`, which are given as the indices [...] of their row, AP and stream."""
    cost = weighted_sums(others(price).unsqueeze(1), problem.leakage)[links]
    cost.diagonal(dim1=-2, dim2=-1).add_(1 / ease.expand_as(problem.amplitude).squeeze(2)[links].unsqueeze(-1))
    return cost
