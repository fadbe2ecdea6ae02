"""The MMSE estimator of the channel behind an AP's beams, with h and R in an orthonormal basis of those.

    Z   = I + e·Σ_i R_i, over the other users i on user k's pilot
    ĥ_k = A y,   with   A = √e·R_k (Z + e·R_k)⁻¹
    C_k = (I − √e·A) R_k (I − √e·A)^H + A Z A^H

The error's covariance C is what is missed of the channel, plus what is let in of the other users and the noise. That
equals `R_k (Z + e·R_k)⁻¹ Z`, but stays positive despite rounding. No covariance is inverted.
"""

import torch
from torch import Tensor

from cfbeam.compute.lu import inverse_of_positive, solve
from cfbeam.compute.tensors import any_true, plus_noise, scaled, weighted_sums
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


# The quick version.

MOST_SNR = 1e9
"""Of a pilot. Above it, rounding could leave the quick C far from positive."""


def quick_mmse(root: Tensor, pilots: Pilots) -> tuple[Tensor, Errors]:
    """The same. With a pilot for each user Z is I, so `C = (I + e·R)⁻¹ R` and `A = √e·C`. This waits for the device."""
    if pilots.shared:
        return mmse(root, pilots)
    e = pilots.energy[:, None, None, None, None]
    R = root @ root.mH
    snr = e * R.diagonal(dim1=-2, dim2=-1).real.sum(-1)[..., None, None]
    inverse = inverse_of_positive(plus_noise(scaled(R, e)))
    # C is also `(I − inverse)/e`, which rounds better for a strong link, and worse for a weak one.
    shift = torch.where(snr > 1, 1 / e, 0).squeeze(-1)
    C = _shifted(inverse @ _shifted(scaled(R, snr <= 1), -shift), shift)
    A = scaled(C, e.sqrt())

    if any_true(strong := snr > MOST_SNR):
        plain, errors = mmse(root, pilots)
        assert errors.covariance is not None
        A, C = plain.where(strong, A), errors.covariance[:, 0].where(strong, C)
    return A, Errors(covariance=C.unsqueeze(1))


def _shifted(matrices: Tensor, shift: Tensor) -> Tensor:
    """`A + shift·I`, in the place of the `matrices` A."""
    matrices.diagonal(dim1=-2, dim2=-1).add_(shift)
    return matrices
