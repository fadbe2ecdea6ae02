"""Partial MMSE: a central unit precodes each stream over the stacked chains of its user's APs.

For user k, let G stack the rows of the users who share an AP with it, in orthonormal bases of its APs' beams. With
the users' power p and the error variances c, `v_k = (p·G^H G + Z)⁻¹ g_k^H`, where Z is `1 + p·Σ_i c[l, i]` on AP l's
chains. That is `Z⁻¹ G^H (I + p·G Z⁻¹ G^H)⁻¹ e_k`, whose system is K×K however many chains there are.
"""

import torch
from torch import Tensor

from cfbeam.channels.links import Links
from cfbeam.compute.tensors import TINY, inverse_root, power, scaled
from cfbeam.precoding.catalog import PRECODERS, Precoder, Request
from cfbeam.precoding.mmse import L_MMSE


def design(request: Request) -> Tensor:
    """V [N, L, F, R, K], whose norms carry the powers."""
    links, gain = request.links, request.channels.mean_gain()
    assert links.uplink_snr is not None
    channel, to_chains = links.codebook.in_basis(request.beams, links.effective(request.beams))
    channel = channel.transpose(1, 2)  # [N, F, L, user, R]
    serves, snr = (links.served & (links.snr > 0) & (gain > 0)).double(), links.uplink_snr[:, :1, None, None]
    shares_an_ap = ((serves.mT @ serves) > 0).double().unsqueeze(1)  # [N, 1, stream, user]
    ease = serves.unsqueeze(1).expand(channel.shape[:-1])  # Z⁻¹ [N, F, L, stream], and 0 outside the cluster.
    if links.error is not None:
        ease = ease / (1 + snr * (links.error.transpose(1, 2) @ shares_an_ap))

    users = serves.shape[-1]
    outer = torch.view_as_real(channel @ channel.mH).flatten(3)
    system = torch.view_as_complex(((ease * snr).mT @ outer).unflatten(-1, (users, users, 2)))
    system = scaled(system, shares_an_ap.unsqueeze(-1) * shares_an_ap.unsqueeze(-2))
    system.diagonal(dim1=-2, dim2=-1).add_(1)
    own = torch.eye(users, dtype=system.dtype, device=system.device).unsqueeze(-1).expand(*system.shape[:-1], 1)
    targets = torch.linalg.solve_ex(system, own).result.squeeze(-1).mT
    heard = (power(channel).sum(-1) * ease).sum(2, keepdim=True) > 0  # Rounding must not send a blocked user's stream.
    weights = scaled(channel.mH @ targets.unsqueeze(2), (ease * heard).unsqueeze(-2)).transpose(1, 2)

    weights = scaled(weights, inverse_root(power(weights).sum((1, 3), keepdim=True)))
    allocated = _powers(links, gain, serves, power(weights).sum(-2).amax(1, keepdim=True))
    return to_chains(scaled(weights, (allocated.sqrt() * inverse_root(links.snr).unsqueeze(2)).unsqueeze(-2)))


def _powers(links: Links, gain: Tensor, serves: Tensor, largest_share: Tensor) -> Tensor:
    """Each stream's power [N, 1, F, K] over all its APs, by a rule that keeps every AP within its own.

    `gain` [N, L, K] is β. `largest_share` [N, 1, F, K] is ω: of the stream's unit norm, the most that lies at one AP.
    """
    claim = inverse_root((gain * serves).sum(1))[:, None, None]
    load = (claim * largest_share.sqrt() * serves.unsqueeze(2)).sum(-1, keepdim=True)
    room = torch.where(serves.unsqueeze(2) > 0, links.ap_snr[..., None, None] / load.clamp_min(TINY), torch.inf)
    return torch.where(largest_share > 0, claim * inverse_root(largest_share) * room.amin(1, keepdim=True), 0)


PRECODERS["p_mmse"] = Precoder(
    design,
    score=L_MMSE,
    reads=("csi.power_dbm",),
    splits_power=lambda settings: True,
    reads_gain=True,
    numbers=lambda sizes, settings: sizes.subcarriers * sizes.users**2 * (2 * sizes.aps + 4 * sizes.users),
)
