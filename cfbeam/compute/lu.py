"""Batched linear systems. A singular one gives values that are not finite, so nothing waits for the device.

All LU factorizations go through here. Once `torch.set_num_threads` has been called, torch's own can hang, fail or give
wrong numbers on the CPU for a batch of matrices with 150 rows or more (pytorch/pytorch#142815). One at a time is safe.
"""

import torch
from torch import Tensor

MOST_ROWS = 128
"""Of the matrices that torch's threads may factorize side by side."""


def factorize(matrices: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The factors, the pivots and the status of `matrices` [..., J, J], as `torch.linalg.lu_factor_ex` gives them."""
    if _is_safe(matrices):
        return torch.linalg.lu_factor_ex(matrices)
    each = [torch.linalg.lu_factor_ex(matrix) for matrix in matrices.flatten(0, -3)]
    factors, pivots, status = (
        torch.stack(values).unflatten(0, matrices.shape[:-2]) for values in zip(*each, strict=True)
    )
    return factors, pivots, status


def solve_with_status(matrices: Tensor, right: Tensor) -> tuple[Tensor, Tensor]:
    """`A⁻¹ B` for `matrices` A [..., J, J] and B [..., J, C], and a status [...] that is 0 unless A is singular."""
    if _is_safe(matrices):
        return torch.linalg.solve_ex(matrices, right)
    factors, pivots, status = factorize(matrices)
    return torch.linalg.lu_solve(factors, pivots, right), status


def solve(matrices: Tensor, right: Tensor) -> Tensor:
    """`A⁻¹ B` alone."""
    return solve_with_status(matrices, right)[0]


def invert(matrices: Tensor) -> Tensor:
    """`A⁻¹` [..., J, J]."""
    if _is_safe(matrices):
        return torch.linalg.inv_ex(matrices).inverse
    identity = torch.eye(matrices.shape[-1], dtype=matrices.dtype, device=matrices.device)
    return solve(matrices, identity.expand_as(matrices))


def inverse_of_positive(matrices: Tensor) -> Tensor:
    """The same in half the time, if they are positive definite."""
    lower, failed = torch.linalg.cholesky_ex(matrices)
    # torch would refuse the whole batch for a zero on one diagonal.
    lower.diagonal(dim1=-2, dim2=-1).masked_fill_(failed.unsqueeze(-1) != 0, torch.nan)
    return torch.cholesky_inverse(lower)


def _is_safe(matrices: Tensor) -> bool:
    few = matrices.shape[-1] <= MOST_ROWS or matrices.shape[:-2].numel() < 2
    return few or not matrices.is_cpu or torch.get_num_threads() == 1
