"""What one AP's chains are worth to a stream, at the fixed point's multipliers and with no trial solves.

There stream j has the direction `A⁻¹ g_j^H` and the *merit* `q = g_j A⁻¹ g_j^H`, where A holds the multipliers and the
priced interference. At the same cost, its SINR is in proportion to q. Let the other APs give the merit q₀, and the
fixed point's `z = (I + (1 − β)·P_j S)⁻¹ e_j`, where S is their sum of `G B⁻¹ G^H`. Then by Schur's complement, AP l's
chains add `r^H Σ⁻¹ r`, with

    r = G_l^H z,     Σ = B_l + G_l^H (I + (1 − β)·P_j S)⁻¹ (1 − β)·P_j G_l.

`reactions.py` has these. Taking a chain out of Σ, or putting a beam into it, is a change of rank one.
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
from cfbeam.search.efficient.reactions import in_a_kernel, reactions


class Candidates(NamedTuple):
    """The `beams` [N, L, P] that APs may add, their effective `channel` [E, L, K, P], and its `error`."""

    beams: Tensor
    channel: Tensor
    error: Tensor

    @classmethod
    def of(cls, frame: Frame) -> "Candidates":
        """From the problem of APs that hold them all."""
        problem, beams = frame.problem, frame.allocation.beams[:, 0]
        channel = problem.channel if frame.beams_are_basis else problem.channel @ frame.rows(frame.to_basis)
        if not isinstance(problem, WithCovariances):
            return cls(beams, channel, torch.zeros_like(channel.real))
        covariance = problem.error_covariance.unflatten(0, (len(beams), -1))
        if not frame.beams_are_basis:
            covariance = frame.to_basis.unsqueeze(3).mH @ covariance @ frame.to_basis.unsqueeze(3)
        return cls(beams, channel, frame.rows(covariance.diagonal(dim1=-2, dim2=-1).real))


def merits(
    frame: Frame, multipliers: Multipliers, candidates: Candidates, links: tuple[Tensor, ...]
) -> tuple[Tensor, Tensor]:
    """The merits of J `links`, which are indices [J] of a realization, an AP and a stream.

    Returns:
        q₀ [J, F], and what the AP adds, [J, F, 1 + R, 1 + P], if it gives up no chain or one, and takes no beam or one.
    """
    problem, (drop, ap, stream) = frame.problem, (index.unsqueeze(1) for index in links)
    row = drop * frame.slices + torch.arange(frame.slices, device=drop.device)
    react = in_a_kernel if frame.quick is not None and frame.quick.compiled else reactions
    without, heard, held, cross, spare = react(problem, multipliers, candidates.channel, (row, ap, stream))
    heard, heard_anew = heard.unsqueeze(-1).tensor_split([held.shape[-1]], -2)
    multiplier, codebook = 1 / multipliers.ease[row, ap], frame.allocation.codebook
    errors = (others(multipliers.price).unsqueeze(1) @ candidates.error)[row, ap, stream]

    if not codebook.orthonormal:
        overlap = (frame.allocation.matrix() @ frame.whitening)[:, 0].mH @ codebook.analog(candidates.beams)
        cross += scaled(overlap[drop, ap], multiplier)
    inverse = invert(held)
    direction, replaced = inverse @ heard, inverse @ cross
    present = column_power(heard, direction).unsqueeze(-1)
    residual = heard_anew.mT - direction.mT @ cross.conj()
    spare = (spare + errors - column_power(cross, replaced)).unsqueeze(-2)
    spare = (spare + multiplier).maximum(1e-9 * multiplier)

    if not codebook.orthonormal:  # A chain is given up as a beam, not as a vector of the basis.
        whitening = frame.whitening[drop, 0, ap]
        direction, replaced, inverse = whitening @ direction, whitening @ replaced, whitening @ inverse @ whitening.mH
    freedom = inverse.diagonal(dim1=-2, dim2=-1).real.unsqueeze(-1).clamp_min(TINY)
    kept = torch.cat([present, present - power(direction) / freedom], -2).clamp_min(0)
    swapped = power(residual + times(replaced.conj(), scaled(direction, 1 / freedom))) / (
        spare + power(replaced) / freedom
    )
    return without.clamp_min(0), kept + pad(torch.cat([power(residual) / spare, swapped], -2), (1, 0))
