"""The one inverse behind the three local MMSE precoders."""

import torch
from torch import Tensor

from cfbeam.compute.lu import solve_with_status
from cfbeam.compute.tensors import any_true, plus_noise, scaled, weighted_sums
from cfbeam.estimation.effective import Effective
from cfbeam.precoding.quick.pseudoinverse import pseudo_inverse
from cfbeam.precoding.quick.streams import Streams
from cfbeam.serving.allocation import Allocation


def regularized_inverse(effective: Tensor, priority: Tensor, noise: Tensor | None = None) -> tuple[Tensor, Tensor]:
    """MMSE [..., R, D] for H [..., D, R] and the weights S [..., D], and where its factorization failed, [...].

    Equation (10): `H^H (S H H^H + I)⁻¹ = (H^H S H + I)⁻¹ H^H`. The smaller system is solved.
    A matrix `noise` [..., R, R] takes the place of the second I.
    """
    weighted = scaled(effective, priority.unsqueeze(-1))
    wide = noise is None and effective.shape[-1] > effective.shape[-2]
    gram = weighted @ effective.mH if wide else effective.mH @ weighted
    if noise is None:
        gram.diagonal(dim1=-2, dim2=-1).add_(1)
    else:
        gram += noise
    weights, failed = solve_with_status(gram.mH, effective) if wide else solve_with_status(gram, effective.mH)
    return weights.mH.resolve_conj() if wide else weights, failed


def regularized(streams: Streams, effective: Tensor, priority: Tensor, noise: Tensor | None = None) -> Tensor:
    """The same as the `solve` of a `Local`. This waits for the device."""
    weights, failed = regularized_inverse(effective, priority, noise)
    if any_true(failed):  # Only at an SNR so high that rounding loses the identity, where MMSE is ZF.
        in_the_limit = scaled(pseudo_inverse(effective), 1 / priority.where(priority > 0, 1).unsqueeze(-2))
        weights = torch.where((failed != 0)[..., None, None], in_the_limit, weights)
    return weights.contiguous()


def errors_and_noise(known: Effective, allocation: Allocation, counted: Tensor) -> Tensor:
    """`I + p·Σ_i C_i` [N, L, J, R, R], for J sets of users i who are `counted` [N, L, J, K]."""
    assert known.errors.covariance is not None and allocation.uplink_snr is not None
    return plus_noise(weighted_sums(counted * allocation.uplink_snr[..., None, None], known.errors.covariance[:, 0]))
