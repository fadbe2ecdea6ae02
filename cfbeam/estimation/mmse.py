"""The MMSE estimator of the channel behind an AP's beams, with h and R in an orthonormal basis of those.

    Z   = I + e·Σ_i R_i, over the other users i on user k's pilot
    ĥ_k = A y,   with   A = √e·R_k (Z + e·R_k)⁻¹
    C_k = (I − √e·A) R_k (I − √e·A)^H + A Z A^H

The error's covariance C is what is missed of the channel, plus what is let in of the other users and the noise. That
equals `R_k (Z + e·R_k)⁻¹ Z`, but stays positive despite rounding. No covariance is inverted.
"""

import torch
from torch import Tensor

from cfbeam.compute.lu import solve
from cfbeam.compute.tensors import plus_noise, weighted_sums
from cfbeam.estimation.effective import Errors
from cfbeam.estimation.pilots import Pilots


def mmse(root: Tensor, pilots: Pilots) -> tuple[Tensor, Errors]:
    """The matrices A [N, L, K, R, R] and the errors, from each link's `root` [N, L, K, R, P] of `R = root·root^H`."""
    e = pilots.energy[:, None, None, None]
    sqrt_e = e.sqrt().unsqueeze(-1)
    same_pilot = pilots.same()
    others = same_pilot - torch.eye(same_pilot.shape[-1], device=same_pilot.device)

    R = root @ root.mH
    Z = plus_noise(weighted_sums(e * others, R))
    heard = plus_noise(weighted_sums(e * same_pilot, R))  # Z + e·R
    A = sqrt_e * solve(heard, R).mH

    missed = root - sqrt_e * (A @ root)
    C = missed @ missed.mH + A @ Z @ A.mH
    return A, Errors(covariance=C.unsqueeze(1))
