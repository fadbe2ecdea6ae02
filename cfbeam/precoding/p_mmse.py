"""Partial MMSE: a central unit precodes each stream over the stacked chains of its user's APs.

For user k, let G stack the rows of the users who share an AP with it, in orthonormal bases of its APs' beams. With
the users' power p and the error variances c, `v_k = (p·G^H G + Z)⁻¹ g_k^H`, where Z is `1 + p·Σ_i c[l, i]` on AP l's
chains. That is `Z⁻¹ G^H (I + p·G Z⁻¹ G^H)⁻¹ e_k`, whose system is K×K however many chains there are.
"""

import torch
from torch import Tensor

from cfbeam.compute.tensors import TINY, inverse_root, power, scaled
from cfbeam.precoding.catalog import PRECODERS, Precoder, Request
from cfbeam.precoding.mmse import L_MMSE


def design(request: Request) -> Tensor:
    """V [N, L, F, R, K], before it is scaled."""
    links = request.links
    assert links.uplink_snr is not None
    channel, to_chains = links.codebook.in_basis(request.beams, links.effective(request.beams))
    channel = channel.transpose(1, 2)  # [N, F, L, user, R]
    serves, snr = _serves(request), links.uplink_snr[:, :1, None, None]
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
    return to_chains(scaled(channel.mH @ targets.unsqueeze(2), (ease * heard).unsqueeze(-2)).transpose(1, 2))


def scale(request: Request, radiated: Tensor) -> Tensor:
    """The factors [N, L, F, K] that give each stream one power over all its APs, and keep every AP within its own."""
    links, serves, total = request.links, _serves(request), radiated.sum(1, keepdim=True)
    largest_share = radiated.amax(1, keepdim=True) / total.clamp_min(TINY)  # ω
    claim = inverse_root((request.channels.mean_gain() * serves).sum(1))[:, None, None]
    load = (claim * largest_share.sqrt() * serves.unsqueeze(2)).sum(-1, keepdim=True)
    room = torch.where(serves.unsqueeze(2) > 0, links.ap_snr[..., None, None] / load.clamp_min(TINY), torch.inf)
    allocated = torch.where(largest_share > 0, claim * inverse_root(largest_share) * room.amin(1, keepdim=True), 0)
    return allocated.sqrt() * inverse_root(total) * inverse_root(links.snr).unsqueeze(2)


def _serves(request: Request) -> Tensor:
    """[N, L, K]: 1 where an AP can send a user's stream, and 0 elsewhere."""
    return (request.links.served & (request.links.snr > 0) & (request.channels.mean_gain() > 0)).double()


PRECODERS["p_mmse"] = Precoder(
    design,
    score=L_MMSE,
    scale=scale,
    reads=("csi.power_dbm",),
    splits_power=lambda settings: True,
    reads_gain=True,
    numbers=lambda sizes, settings: sizes.subcarriers * sizes.users**2 * (2 * sizes.aps + 4 * sizes.users),
)
