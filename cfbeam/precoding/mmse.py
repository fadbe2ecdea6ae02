"""Local MMSE: the paper's, and the two of the cell-free literature, which weigh the users otherwise."""

from functools import partial

import torch
from torch import Tensor

from cfbeam.channels.links import Links
from cfbeam.channels.pilots import noise_and
from cfbeam.compute.tensors import any_true, scaled
from cfbeam.precoding.catalog import PRECODERS, local_precoder
from cfbeam.precoding.local import Local
from cfbeam.precoding.pseudoinverse import pseudo_inverse


def regularized_inverse(effective: Tensor, priority: Tensor) -> tuple[Tensor, Tensor]:
    """MMSE [..., R, D] for H [..., D, R] and the weights S [..., D], and where its factorization failed, [...].

    Equation (10) up to a scale: `H^H (S H H^H + I)⁻¹ = (H^H S H + I)⁻¹ H^H`. The smaller system is solved.
    """
    weighted, wide = scaled(effective, priority.unsqueeze(-1)), effective.shape[-1] > effective.shape[-2]
    gram = weighted @ effective.mH if wide else effective.mH @ weighted
    gram.diagonal(dim1=-2, dim2=-1).add_(1)
    weights, failed = torch.linalg.solve_ex(gram.mH, effective) if wide else torch.linalg.solve_ex(gram, effective.mH)
    return weights.mH.resolve_conj() if wide else weights, failed


def _solve(links: Links, effective: Tensor, priority: Tensor) -> Tensor:
    weights, failed = regularized_inverse(effective, priority)
    if any_true(failed):  # Only at an SNR so high that rounding loses the identity, where MMSE is ZF.
        weights = torch.where((failed != 0)[..., None, None], pseudo_inverse(effective), weights)
    return weights.contiguous()


def whitener(links: Links, counted: Tensor) -> Tensor:
    """W [N, L, J, R, R] with `W W^H = (I + p·Σ_i C_i)⁻¹`, for J sets of users i who are `counted` [N, L, J, K]."""
    assert links.error_covariance is not None and links.uplink_snr is not None
    noise = noise_and(links.error_covariance.squeeze(2), counted * links.uplink_snr[..., None, None])
    identity = torch.eye(noise.shape[-1], dtype=noise.dtype, device=noise.device)
    return torch.linalg.solve_triangular(torch.linalg.cholesky_ex(noise).L.mH, identity, upper=True)


def _solve_with_errors(links: Links, effective: Tensor, priority: Tensor, all_users: bool) -> Tensor:
    """Where the errors are matrices, a change of basis turns them and the noise into the identity."""
    if links.error_covariance is None:
        return _solve(links, effective, priority)
    white = whitener(links, (links.served | all_users).unsqueeze(-2))
    return white @ _solve(links, effective @ white, priority)


def _uplink_priority(links: Links, all_users: bool) -> Tensor:
    """`p·Σ_i (g_i^H g_i + c_i·I) + I` is MMSE's matrix with the weights `p/(1 + p·Σ_i c_i)`, up to a scale."""
    assert links.uplink_snr is not None
    snr = links.uplink_snr[..., None, None]
    counted = torch.ones_like(links.served) if all_users else links.served
    if links.error is not None:
        snr = snr / (1 + snr * (links.error * counted.unsqueeze(-2)).sum(-1, keepdim=True))
    return snr * (counted.unsqueeze(-2) & (links.channel_gain > 0))


def _by_uplink(all_users: bool) -> Local:
    solve, priority = (partial(function, all_users=all_users) for function in (_solve_with_errors, _uplink_priority))
    return Local(solve, priority, "mmse", all_users=all_users, in_basis=True)


MMSE = Local(_solve, lambda links: links.designed * links.snr.unsqueeze(-2), "mmse")
LP_MMSE, L_MMSE = (_by_uplink(all_users) for all_users in (False, True))

PRECODERS["mmse"] = local_precoder(MMSE)
PRECODERS["l_mmse"] = local_precoder(L_MMSE, "csi.power_dbm")
PRECODERS["lp_mmse"] = local_precoder(LP_MMSE, "csi.power_dbm")
