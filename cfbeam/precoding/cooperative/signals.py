"""Step 1 of a round: each stream's signal `x = a·w` that is best at the multipliers.

Let `P_j = diag(c)` less its entry j, let β be the drift, and let C be the covariance of an estimate's error. Then

    B_lj = Σ_{k≠j} c_k·(β·g_lk^H g_lk + C_lk) + λ_lj·I,
    (I + (1 − β)·P_j Σ_l G_l B_lj⁻¹ G_l^H) z_j = s_j·e_j,
    x_lj = B_lj⁻¹ G_l^H z_j.

`link_by_link` is this formula. Of the quick versions below it, the two in torch are for networks whose B has no C.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import torch
from torch import Tensor

from cfbeam.compute.lu import solve
from cfbeam.compute.tensors import eigh, power, scaled, side_by_side, times, weighted_sums
from cfbeam.precoding.cooperative.errors import WithCovariances
from cfbeam.precoding.cooperative.multipliers import Multipliers, others
from cfbeam.precoding.cooperative.problem import Cooperation

if TYPE_CHECKING:
    from cfbeam.kernels.entries import AtMultipliers

Solver = Callable[[Cooperation, Multipliers], tuple[Tensor, Tensor]]
"""Gives x [E, L, R, K] and the columns z_j [E, K, K]."""


class Responses(NamedTuple):
    """What the A `senders` of each stream can do.

    Attributes:
        directions: `B⁻¹ G^H` [E, stream, A·R, K].
        joint_reach: `Σ_l G B⁻¹ G^H` [E, stream, K, K].
    """

    directions: Tensor
    joint_reach: Tensor


def link_by_link(problem: Cooperation, multipliers: Multipliers) -> tuple[Tensor, Tensor]:
    """The plain `Solver`. Only the streams that are sent are solved for."""
    response = responses(problem, costs(problem, multipliers.price, multipliers.ease))
    targets = _targets(problem, multipliers, response.joint_reach)
    signals = torch.zeros_like(problem.channel)
    signals[problem.senders] = (response.directions @ targets.mT.unsqueeze(-1)).view(*problem.senders[1].shape, -1)
    return signals.mT, targets


def costs(problem: Cooperation, price: Tensor, ease: Tensor) -> Tensor:
    """B [E, L, stream, R, R], for c and 1/λ as in `Multipliers`."""
    cost = weighted_sums(others(price).unsqueeze(1), problem.leakage)
    cost.diagonal(dim1=-2, dim2=-1).add_(1 / ease.mT)
    return cost


def responses(problem: Cooperation, cost: Tensor) -> Responses:
    """For B as in `costs`."""
    channel = problem.channel_of_senders
    directions = solve(cost[problem.senders], channel.mH).flatten(2, 3)
    return Responses(directions, side_by_side(channel) @ directions)


def _targets(problem: Cooperation, multipliers: Multipliers, joint_reach: Tensor) -> Tensor:
    """The columns z_j [E, K, K]."""
    system = scaled(joint_reach, others((1 - problem.drift) * multipliers.price).unsqueeze(-1))
    system.diagonal(dim1=-2, dim2=-1).add_(1)
    slopes = torch.diag_embed(multipliers.slope).to(system.dtype)
    return solve(system, slopes.unsqueeze(-1)).squeeze(-1).mT


def quickest_solver(problem: Cooperation, compiled: bool, few_links: bool) -> Solver:
    """Of those that suit the problem. A kernel may run if `compiled`. It pays too where only a `few_links` send."""
    if compiled and (few_links or isinstance(problem, WithCovariances)):
        return in_a_kernel
    if isinstance(problem, WithCovariances):
        return link_by_link
    return with_drift if problem.drift else without_drift


def in_a_kernel(problem: Cooperation, multipliers: Multipliers) -> tuple[Tensor, Tensor]:
    """The `Solver` on the CPU, for any B."""
    from cfbeam.kernels import entries

    return entries.signals(for_kernels(problem, multipliers), multipliers.slope)


def for_kernels(problem: Cooperation, multipliers: Multipliers) -> "AtMultipliers":
    """The problem at these multipliers, as the kernels take it."""
    from cfbeam.kernels.entries import AtMultipliers

    channel, sends = problem.channel, (problem.amplitude.squeeze(2) > 0).double()
    if isinstance(problem, WithCovariances):
        covariance = problem.error_covariance
    else:
        covariance = channel.new_zeros(1, *channel.shape[1:], channel.shape[-1])
    multiplier = (1 / multipliers.ease.squeeze(2)).expand_as(sends)
    return AtMultipliers(channel, covariance, sends, problem.drift, multipliers.price, multiplier)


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
