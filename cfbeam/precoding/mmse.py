"""Local MMSE: that of Yetis et al., and the two of the cell-free literature, which weigh the users otherwise."""

from dataclasses import replace
from functools import partial

import torch
from torch import Tensor

from cfbeam.compute.lu import solve
from cfbeam.compute.tensors import plus_noise, scaled
from cfbeam.estimation.effective import Effective
from cfbeam.precoding.catalog import PRECODERS, local_precoder
from cfbeam.precoding.local import Local, quickly
from cfbeam.precoding.quick.groups import Quick
from cfbeam.precoding.quick.regularized import errors_and_noise, regularized
from cfbeam.precoding.quick.streams import Streams
from cfbeam.serving.allocation import Allocation
from cfbeam.settings import Values


def mmse(known: Effective, allocation: Allocation, settings: Values) -> Tensor:
    """`V = H^H (diag(snr) H H^H + I)⁻¹` [N, F, L, R, K], equation (10), over the users that each AP serves."""
    H = known.channel * allocation.served.unsqueeze(-1)
    matrix = plus_noise(allocation.snr.unsqueeze(-1) * H @ H.mH)
    return solve(matrix.mH, H).mH.resolve_conj()


def l_mmse(known: Effective, allocation: Allocation, settings: Values) -> Tensor:
    """Local MMSE: each AP spares all users."""
    return _against(torch.ones_like(allocation.served), known, allocation)


def lp_mmse(known: Effective, allocation: Allocation, settings: Values) -> Tensor:
    """Local partial MMSE: each AP spares the users that it serves."""
    return _against(allocation.served, known, allocation)


def _against(users: Tensor, known: Effective, allocation: Allocation) -> Tensor:
    """V [N, F, L, R, K] with `v_k = (p·Σ_i (g_i^H g_i + C_i) + I)⁻¹ g_k^H`, over some `users` i [N, 1, L, K]."""
    assert allocation.uplink_snr is not None
    p = allocation.uplink_snr[..., None, None, None]
    G = allocation.in_basis(known.channel)
    rows = G * users.unsqueeze(-1)
    matrix = plus_noise(p * (rows.mH @ rows + known.summed_errors(users)))
    V = solve(matrix, G.mH)
    return allocation.on_chains(V) * allocation.served.unsqueeze(-2)


# The quick versions, which searches score too.


def _uplink_priority(streams: Streams, uplink_snr: Tensor | None, variance: Tensor | None, all_users: bool) -> Tensor:
    """`p·Σ_i (g_i^H g_i + c_i·I) + I` is MMSE's matrix with the weights `p/(1 + p·Σ_i c_i)`, up to a scale."""
    assert uplink_snr is not None
    p, counted = uplink_snr[..., None, None], (streams.served | all_users).unsqueeze(-2)
    if variance is not None:
        p = p / (1 + p * (variance * counted).sum(-1, keepdim=True))
    return p * counted


def _quick(local: Local, known: Effective, allocation: Allocation, settings: Values, quick: Quick) -> Tensor:
    assert allocation.uplink_snr is not None
    counted, errors = allocation.served | local.all_users, known.errors
    if errors.covariance is not None:
        noise = errors_and_noise(known, allocation, counted[:, 0].unsqueeze(-2)).unsqueeze(1)
        local = replace(local, solve=partial(regularized, noise=noise))
    V = quickly(local, known, allocation, quick)
    if errors.variance is None:
        return V
    left_out = 1 + allocation.uplink_snr.unsqueeze(-1) * (errors.variance * counted).sum(-1)  # The priorities' scale.
    return scaled(V, 1 / left_out[..., None, None])


MMSE = Local(regularized, lambda streams, uplink_snr, variance: (streams.served * streams.snr).unsqueeze(-2), "mmse")
L_MMSE = Local(regularized, partial(_uplink_priority, all_users=True), "mmse", all_users=True, in_basis=True)
LP_MMSE = Local(regularized, partial(_uplink_priority, all_users=False), "mmse", in_basis=True)

PRECODERS["l_mmse"] = local_precoder(
    L_MMSE, "csi.power_dbm", design=l_mmse, quick=partial(_quick, L_MMSE), tunable=True
)
PRECODERS["lp_mmse"] = local_precoder(
    LP_MMSE, "csi.power_dbm", design=lp_mmse, quick=partial(_quick, LP_MMSE), tunable=True
)
PRECODERS["mmse"] = local_precoder(MMSE, design=mmse, combiner=PRECODERS["lp_mmse"], tunable=True)
