"""What one AP's chains are worth to a stream, at the fixed point's multipliers and with no trial solves.

There stream j has the direction `A⁻¹ g_j^H` and the *merit* `q = g_j A⁻¹ g_j^H`, where A holds the multipliers and the
priced interference. At the same cost, its SINR is in proportion to q. Let the other APs give the merit q₀, and the
fixed point's `z = (I + (1 − β)·P_j S)⁻¹ e_j`, where S is their sum of `G B⁻¹ G^H`. Then by Schur's complement, AP l's
chains add `r^H Σ⁻¹ r`, with

    r = G_l^H z,     Σ = B_l + G_l^H (I + (1 − β)·P_j S)⁻¹ (1 − β)·P_j G_l.

Taking a chain out of Σ, or putting a beam into it, is a change of rank one.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from cfbeam.compute.lu import invert
from cfbeam.compute.tensors import TINY, column_power, power, scaled, times
from cfbeam.precoding.cooperative.errors import WithCovariances
from cfbeam.precoding.cooperative.frame import Frame
from cfbeam.precoding.cooperative.multipliers import Multipliers, others
from cfbeam.precoding.cooperative.problem import Cooperation
from cfbeam.precoding.cooperative.signals import costs, responses


class Candidates(NamedTuple):
    """The `beams` [N, L, P] that APs may add, their effective `channel` [E, L, K, P], and its `error`."""

    beams: Tensor
    channel: Tensor
    error: Tensor

    @classmethod
    def of(cls, frame: Frame) -> "Candidates":
        """From the problem of APs that hold them all."""
        problem, to_basis = frame.problem, frame.rows(frame.to_basis)
        channel = problem.channel @ to_basis
        error = torch.zeros_like(channel.real)
        if isinstance(problem, WithCovariances):
            error = column_power(to_basis.unsqueeze(2), problem.error_covariance @ to_basis.unsqueeze(2))
        return cls(frame.allocation.beams[:, 0], channel, error)


def merits(
    frame: Frame, multipliers: Multipliers, candidates: Candidates, links: tuple[Tensor, ...]
) -> tuple[Tensor, Tensor]:
    """The merits of J `links`, which are indices [J] of a realization, an AP and a stream.

    Returns:
        q₀ [J, F], and what the AP adds, [J, F, 1 + R, 1 + P], if it gives up no chain or one, and takes no beam or one.
    """
    problem, (drop, ap, stream) = frame.problem, (index.unsqueeze(1) for index in links)
    row = drop * frame.slices + torch.arange(frame.slices, device=drop.device)
    held, new = problem.channel[row, ap], candidates.channel[row, ap]
    cost = costs(problem, multipliers)
    price, multiplier = others(multipliers.price)[row, stream].unsqueeze(-1), 1 / multipliers.ease[row, ap]
    without, target, reaction = _from_the_others(problem, multipliers.price, cost, (row, ap, stream))

    inverse = invert(cost[row, ap, stream] + held.mH @ (reaction @ held))
    reaction.diagonal(dim1=-2, dim2=-1).add_(problem.drift * price.squeeze(-1))
    pushed = reaction @ new
    cross, codebook = held.mH @ pushed, frame.allocation.codebook
    if not codebook.orthonormal:
        overlap = frame.basis[:, 0].mH @ codebook.analog(candidates.beams)
        cross += scaled(overlap[drop, ap], multiplier)
    heard, heard_anew = held.mH @ target, new.mH @ target
    direction, replaced = inverse @ heard, inverse @ cross
    present = column_power(heard, direction).unsqueeze(-1)
    residual = heard_anew.mT - direction.mT @ cross.conj()
    spare = (column_power(new, pushed) - column_power(cross, replaced)).unsqueeze(-2)
    spare = (spare + price.mT @ candidates.error[row, ap] + multiplier).maximum(1e-9 * multiplier)

    if not codebook.orthonormal:  # A chain is given up as a beam, not as a vector of the basis.
        whitening = frame.whitening[drop, 0, ap]
        direction, replaced, inverse = whitening @ direction, whitening @ replaced, whitening @ inverse @ whitening.mH
    freedom = inverse.diagonal(dim1=-2, dim2=-1).real.unsqueeze(-1).clamp_min(TINY)
    kept = torch.cat([present, present - power(direction) / freedom], -2).clamp_min(0)
    swapped = power(residual + times(replaced.conj(), scaled(direction, 1 / freedom))) / (
        spare + power(replaced) / freedom
    )
    return without, kept + pad(torch.cat([power(residual) / spare, swapped], -2), (1, 0))


def _from_the_others(
    problem: Cooperation, price: Tensor, cost: Tensor, links: tuple[Tensor, ...]
) -> tuple[Tensor, ...]:
    """q₀ [...], z [..., K, 1] and the K×K matrix in Σ, for `links` that are indices [...] of a row, an AP and a stream.

    All links that do not send have those of their stream as it is, so only the others need a solve of their own.
    """
    _, own, whole = responses(problem, cost)
    (row, _, stream), users = problem.sent, whole.shape[1]
    every = torch.arange(len(whole) * users + len(row), device=row.device)
    streams = torch.cat([every[: len(whole) * users], row * users + stream])
    cases = every[: len(whole) * users].view(-1, 1, users).repeat(1, cost.shape[1], 1)
    cases[problem.sent] = every[len(whole) * users :]

    others_reach = torch.cat([whole.flatten(0, 1), whole[row, stream] - own])
    prices = others((1 - problem.drift) * price).flatten(0, 1)[streams]
    system = scaled(others_reach, prices.unsqueeze(-1))
    system.diagonal(dim1=-2, dim2=-1).add_(1)
    inverse = invert(system)
    target = inverse[every, :, streams % users].unsqueeze(-1)
    merit = (others_reach[every, streams % users].unsqueeze(1) @ target).real.flatten().clamp_min(0)
    return tuple(values[cases[links]] for values in (merit, target, scaled(inverse, prices.unsqueeze(1))))
