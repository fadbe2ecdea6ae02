"""The curvature H that a Newton step meets at one link: a stiffness, and what leaks in a way that no AP can cancel.

With B and the amplitude a as in `signals.py`, that is `H = a²·B`, where the stiffness over a² takes the place of λ.
"""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from cfbeam.compute.lu import invert
from cfbeam.compute.tensors import TINY, power, real_inner, scaled, side_by_side
from cfbeam.precoding.cooperative.problem import Cooperation
from cfbeam.precoding.cooperative.signals import costs


class Curvature(NamedTuple):
    """At precoders w of unit norm.

    Attributes:
        eased: Multiplies vectors [E, L, R, K] by H⁻¹, and gives 0 for a stream that is not sent.
        ease: `w^H H⁻¹ w` [E, L, 1, K].
        normal: `H⁻¹ w` [E, L, R, K], over that ease.
        reach: `Σ_l a²·G H⁻¹ G^H` [E, stream, K, K].
    """

    eased: Callable[[Tensor], Tensor]
    ease: Tensor
    normal: Tensor
    reach: Tensor


Model = Callable[[Cooperation, Tensor, Tensor, Tensor], Curvature]
"""Takes w, the users' prices c [E, K] of interference, and the stiffness [E, L, 1, K]."""


def as_a_matrix(problem: Cooperation, weights: Tensor, price: Tensor, stiffness: Tensor) -> Curvature:
    """H itself."""
    a, senders, G = problem.amplitude, problem.senders, problem.channel_of_senders
    B = costs(problem, price, torch.where(a > 0, a.square() / stiffness.clamp_min(1e-100), 1))
    inverse = invert(B[senders])
    H_inverse = scaled(B.index_put_(senders, inverse), problem.to_weights.square().mT.unsqueeze(-1))

    def eased(vectors: Tensor) -> Tensor:
        return (H_inverse @ vectors.mT.unsqueeze(-1)).squeeze(-1).mT

    along = eased(weights)
    ease = real_inner(weights, along).sum(-2, keepdim=True).clamp_min(TINY)
    return Curvature(eased, ease, scaled(along, 1 / ease), side_by_side(G) @ (inverse @ G.mH).flatten(2, 3))


def as_a_number(problem: Cooperation, weights: Tensor, price: Tensor, stiffness: Tensor) -> Curvature:
    """A multiple of I, which is far cheaper: what leaks on the worst chain counts in all directions."""
    a = problem.amplitude
    if problem.drift:
        leakage = (price[:, None, :, None] * power(problem.channel)).sum(-2).amax(-1)
        stiffness = stiffness + problem.drift * leakage[..., None, None] * a.square()
    stiffness = stiffness + problem.error_stiffness(price) * a.square()
    ease = (a > 0) / stiffness.clamp_min(1e-100)
    return Curvature(lambda vectors: scaled(vectors, ease), ease, weights, problem.covariance(ease * a.square()))
