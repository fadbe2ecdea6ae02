"""What a central unit's combiners let in of the estimates' errors, which `rate=estimated` counts as interference."""

import torch
from torch import Tensor

from cfbeam.compute.tensors import column_power, parts
from cfbeam.estimation.effective import Effective
from cfbeam.serving.allocation import Allocation


def missed_in_all(known: Effective, allocation: Allocation, combiners: Tensor) -> Tensor | None:
    """`Σ_l v_lk^H (Σ_i q_i·C_li) v_lk` on the diagonal of [N, F, K, K]; `None` if the estimates have no errors."""
    if known.errors.covariance is None:
        return None
    v = allocation.from_chains(combiners)
    at_each_ap = column_power(v, known.summed_errors(allocation.snr) @ v)
    return torch.diag_embed(at_each_ap.sum(-2))


def missed_by_user(known: Effective, allocation: Allocation, combiners: Tensor) -> Tensor | None:
    """Its terms `q_i·Σ_l v_lk^H C_li v_lk` [N, F, k, i], which power control needs. They take longer."""
    if known.errors.covariance is None:
        return None
    v = allocation.from_chains(combiners).movedim(-1, 2).contiguous()  # [N, F, K, L, R]
    C = known.errors.covariance.transpose(2, 3)  # [N, 1, K, L, R, R]

    # v^H C v is the inner product of v v^H and C. One row of them at a time takes no more memory than v.
    total = v.real.new_zeros(*v.shape[:3], v.shape[2])
    for row in range(allocation.chains):
        outer = v[..., row, None] * v.conj()
        total += parts(outer.flatten(-2)) @ parts(C[..., row, :].flatten(-2).contiguous()).mT
    return total * allocation.snr[:, :, :1]
