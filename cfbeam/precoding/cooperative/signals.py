"""Step 1 of a round: each stream's signal `x = a·w` that is best at the multipliers.

Let `P_j = diag(c)` less its entry j, let β be the drift, and let C be the covariance of an estimate's error. Then

    B_lj = Σ_{k≠j} c_k·(β·g_lk^H g_lk + C_lk) + λ_lj·I,
    (I + (1 − β)·P_j Σ_l G_l B_lj⁻¹ G_l^H) z_j = s_j·e_j,
    x_lj = B_lj⁻¹ G_l^H z_j.

`link_by_link` is this formula. The two quick versions below it are for networks whose B has no C.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from cfbeam.compute.lu import solve
from cfbeam.compute.tensors import eigh, power, scaled, times, weighted_sums
from cfbeam.precoding.cooperative.errors import WithCovariances
from cfbeam.precoding.cooperative.multipliers import Multipliers, others
from cfbeam.precoding.cooperative.problem import Cooperation

Solver = Callable[[Cooperation, Multipliers], tuple[Tensor, Tensor]]
"""Gives x [E, L, R, K] and the columns z_j [E, K, K]."""


class Responses(NamedTuple):
    """What the J links that are `sent` can do.

    Attributes:
        directions: `B⁻¹ G^H` [J, R, K].
        reach: `G B⁻¹ G^H` [J, K, K].
        joint_reach: Its sum over the APs, [E, stream, K, K].
    """

    directions: Tensor
    reach: Tensor
    joint_reach: Tensor


def link_by_link(problem: Cooperation, multipliers: Multipliers) -> tuple[Tensor, Tensor]:
    """The plain `Solver`. Only the streams that are sent are solved for."""
    row, _, stream = problem.sent
    response = responses(problem, costs(problem, multipliers))
    targets = _targets(problem, multipliers, response.joint_reach)
    signals = torch.zeros_like(problem.channel)
    signals[problem.sent] = (response.directions @ targets.mT[row, stream].unsqueeze(-1)).squeeze(-1)
    return signals.mT, targets


def costs(problem: Cooperation, multipliers: Multipliers) -> Tensor:
    """B [E, L, stream, R, R]."""
    cost = weighted_sums(others(multipliers.price).unsqueeze(1), problem.leakage)
    cost.diagonal(dim1=-2, dim2=-1).add_(1 / multipliers.ease.mT)
    return cost


def responses(problem: Cooperation, cost: Tensor) -> Responses:
    """For B as in `costs`."""
    row, ap, stream = problem.sent
    rows, _, users, _ = problem.channel.shape
    channel = problem.channel[row, ap]
    directions = solve(cost[problem.sent], channel.mH)
    reach = channel @ directions
    joint_reach = reach.new_zeros(rows * users, users, users).index_add_(0, row * users + stream, reach)
    return Responses(directions, reach, joint_reach.unflatten(0, (rows, users)))


def _targets(problem: Cooperation, multipliers: Multipliers, joint_reach: Tensor) -> Tensor:
    """The columns z_j [E, K, K]."""
    system = scaled(joint_reach, others((1 - problem.drift) * multipliers.price).unsqueeze(-1))
    system.diagonal(dim1=-2, dim2=-1).add_(1)
    slopes = torch.diag_embed(multipliers.slope).to(system.dtype)
    return solve(system, slopes.unsqueeze(-1)).squeeze(-1).mT


def quickest_solver(problem: Cooperation) -> Solver:
    """Of those that suit the problem."""
    if isinstance(problem, WithCovariances):
        return link_by_link
    return with_drift if problem.drift else without_drift


def without_drift(problem: Cooperation, multipliers: Multipliers) -> tuple[Tensor, Tensor]:
    """The `Solver` where B is `λ·I`."""
    ease = multipliers.ease * (problem.amplitude > 0)
    targets = _targets(problem, multipliers, problem.covariance(ease))
    return scaled(problem.matched(targets), ease), targets


def with_drift(problem: Cooperation, multipliers: Multipliers) -> tuple[Tensor, Tensor]:
    """The `Solver` in which all of an AP's streams share the eigenvectors of `β·G^H diag(c) G`, up to rank one."""
    ease = multipliers.ease * (problem.amplitude > 0)
    cost = problem.drift * multipliers.price[:, None, None]
    values, vectors = eigh(scaled(problem.channel.mH, cost) @ problem.channel)
    turned = problem.channel @ vectors
    diagonal = ease / (1 + ease * values.clamp_min(0).unsqueeze(-1))  # Δ [E, L, R, stream]

    # Sherman and Morrison take the stream's own user out again: B⁻¹ = Δ + κ·(Δ g^H)(Δ g^H)^H.
    own = scaled(turned.mH, diagonal)
    kappa = cost / (1 - cost * (power(turned.mT) * diagonal).sum(-2, keepdim=True)).clamp_min(1e-14)
    heard = (turned @ own).permute(0, 3, 2, 1)  # [E, stream, user, L]
    joint_reach = replace(problem, channel=turned).covariance_by_chain(diagonal)
    joint_reach += scaled(heard, kappa.permute(0, 3, 2, 1)) @ heard.mH

    targets = _targets(problem, multipliers, joint_reach)
    matched = turned.mH @ targets.unsqueeze(1)
    along_own = scaled(times(own.conj(), matched).sum(-2, keepdim=True), kappa)
    return vectors @ (scaled(matched, diagonal) + times(own, along_own)), targets
