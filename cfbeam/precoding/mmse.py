"""Local MMSE: the paper's, and the two of the cell-free literature, which weigh the users otherwise."""

from functools import partial

import torch
from torch import Tensor

from cfbeam.channels.links import Links
from cfbeam.compute.tensors import any_true, scaled
from cfbeam.estimation.pilots import noise_and
from cfbeam.precoding.catalog import PRECODERS, local_precoder
from cfbeam.precoding.local import Local
from cfbeam.precoding.pseudoinverse import pseudo_inverse


def regularized_inverse(effective: Tensor, priority: Tensor, noise: Tensor | None = None) -> tuple[Tensor, Tensor]:
    """MMSE [..., R, D] for H [..., D, R] and the weights S [..., D], and where its factorization failed, [...].

    Equation (10) up to a scale: `H^H (S H H^H + I)⁻¹ = (H^H S H + I)⁻¹ H^H`. The smaller system is solved.
    A matrix `noise` [..., R, R] takes the place of the second I.
    """
    weighted, wide = (
        scaled(effective, priority.unsqueeze(-1)),
        noise is None and effective.shape[-1] > effective.shape[-2],
    )
    gram = weighted @ effective.mH if wide else effective.mH @ weighted
    if noise is None:
        gram.diagonal(dim1=-2, dim2=-1).add_(1)
    else:
        gram += noise
    weights, failed = torch.linalg.solve_ex(gram.mH, effective) if wide else torch.linalg.solve_ex(gram, effective.mH)
    return weights.mH.resolve_conj() if wide else weights, failed


def _solve(links: Links, effective: Tensor, priority: Tensor, noise: Tensor | None = None) -> Tensor:
    weights, failed = regularized_inverse(effective, priority, noise)
    if any_true(failed):  # Only at an SNR so high that rounding loses the identity, where MMSE is ZF.
        weights = torch.where((failed != 0)[..., None, None], pseudo_inverse(effective), weights)
    return weights.contiguous()


def errors_and_noise(links: Links, counted: Tensor) -> Tensor:
    """`I + p·Σ_i C_i` [N, L, J, R, R], for J sets of users i who are `counted` [N, L, J, K]."""
    assert links.error_covariance is not None and links.uplink_snr is not None
    return noise_and(links.error_covariance.squeeze(2), counted * links.uplink_snr[..., None, None])


def _solve_with_errors(links: Links, effective: Tensor, priority: Tensor, all_users: bool) -> Tensor:
    if links.error_covariance is None:
        return _solve(links, effective, priority)
    return _solve(links, effective, priority, errors_and_noise(links, (links.served | all_users).unsqueeze(-2)))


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
