"""Partial MMSE: a central unit precodes each stream over the stacked chains of its user's APs.

    v_k = (p·Σ_i (g_i^H g_i + C_i) + I)⁻¹ g_k^H

The sum is over the users i who share an AP with user k. The rows g_i hold their channels at k's APs side by side, in
orthonormal bases of the beams, and C_i has their errors' covariances at those APs on its diagonal.

With the sum over all users, it is the centralized MMSE combiner, which no linear combiner on those chains beats.
"""

from dataclasses import replace
from functools import partial

import torch
from torch import Tensor

from cfbeam.channels.network import Sizes
from cfbeam.compute.lu import solve
from cfbeam.compute.tensors import TINY, any_true, block_diagonal, inverse_root, plus_noise, side_by_side
from cfbeam.estimation.effective import Effective
from cfbeam.precoding.catalog import PRECODERS, Precoder
from cfbeam.precoding.mmse import L_MMSE
from cfbeam.precoding.quick.groups import Quick
from cfbeam.precoding.quick.p_mmse import by_users, has_many_systems
from cfbeam.serving.allocation import Allocation, share_an_ap
from cfbeam.settings import Values


def p_mmse(known: Effective, allocation: Allocation, settings: Values, everyone: bool = False) -> Tensor:
    """V [N, F, L, R, K], before it is scaled. The sum may be over `everyone`."""
    assert allocation.uplink_snr is not None
    p = allocation.uplink_snr[..., None, None]
    G = allocation.in_basis(known.channel)  # [N, F, L, K, R]
    D = _serves(allocation)  # [N, 1, L, K]
    aps, users, chains = G.shape[-3:]

    V = torch.zeros_like(G).mT
    for k in range(users):
        its_aps = D[..., k, None]
        near = (D & its_aps).any(-2, keepdim=True) | everyone  # The users who share an AP with k.
        cluster = [ap for ap in range(aps) if any_true(its_aps[:, :, ap])]  # All other APs would add only zeros.

        rows = side_by_side((G * (its_aps & near).unsqueeze(-1))[:, :, cluster])
        errors = block_diagonal(known.summed_errors(its_aps & near)[:, :, cluster])
        matrix = plus_noise(p * (rows.mH @ rows + errors))
        v = solve(matrix, rows.mH[..., k, None])
        V[:, :, cluster, :, k : k + 1] = v.unflatten(-2, (len(cluster), chains))
    return allocation.on_chains(V)


def scale(allocation: Allocation, norms: Tensor, settings: Values) -> Tensor:
    """The factors [N, F, L, K] that give each stream one power over all its APs, and keep every AP within its limit.

    With `ω_k` as the largest share of `‖v_k‖²` at one AP, and `b_k = (Σ_l β_lk)^−½` over its APs, stream k gets
    `b_k/√ω_k` times the least, over its APs, of `P_l / Σ_i b_i·√ω_i`. There i runs over the AP's users.
    """
    assert allocation.mean_gain is not None
    D = _serves(allocation)
    total = norms.sum(-2, keepdim=True)
    omega = norms.amax(-2, keepdim=True) / total.clamp_min(TINY)
    b = inverse_root((allocation.mean_gain * D).sum(-2, keepdim=True))

    load = (b * omega.sqrt() * D).sum(-1, keepdim=True)
    room = allocation.limit.unsqueeze(-1) / load.clamp_min(TINY)
    least_room = room.where(D, torch.inf).amin(-2, keepdim=True)
    stream_power = torch.where(omega > 0, b * inverse_root(omega) * least_room, 0)
    return stream_power.sqrt() * inverse_root(total) * inverse_root(allocation.snr)


def _serves(allocation: Allocation) -> Tensor:
    """D [N, 1, L, K]: whether an AP can send a user's stream."""
    assert allocation.mean_gain is not None
    return allocation.served & (allocation.snr > 0) & (allocation.mean_gain > 0)


def _quick(known: Effective, allocation: Allocation, settings: Values, quick: Quick, everyone: bool = False) -> Tensor:
    serves = _serves(allocation)
    near = share_an_ap(serves) | everyone
    return by_users(known, allocation, serves.double(), near.double(), quick)


def _kernels(settings: Values, sizes: Sizes) -> list[str]:
    is_exact = settings["csi.name"] == "perfect" and has_many_systems(sizes.blocks, sizes.users)
    return ["p_mmse"] * (is_exact or settings.get("csi.estimator") == "mmse")


PRECODERS["p_mmse"] = Precoder(
    p_mmse,
    quick=_quick,
    kernels=_kernels,
    score=L_MMSE,
    scale=scale,
    reads=("csi.power_dbm",),
    splits_power=lambda settings: True,
    centralized=lambda settings: True,
    reads_gain=True,
    tunable=True,
    numbers=lambda sizes, settings: sizes.subcarriers * sizes.users**2 * (2 * sizes.aps + 4 * sizes.users),
    plain_numbers=lambda sizes: sizes.subcarriers * 5 * (sizes.aps * sizes.chains) ** 2,
)

CENTRAL_MMSE = replace(PRECODERS["p_mmse"], design=partial(p_mmse, everyone=True), quick=partial(_quick, everyone=True))
