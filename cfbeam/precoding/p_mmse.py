"""Partial MMSE: a central unit precodes each stream over the stacked chains of its user's APs.

For user k, let G stack the rows of the users who share an AP with it, in orthonormal bases of its APs' beams. With
the users' power p and the errors' covariances C, `v_k = (p·G^H G + Z)⁻¹ g_k^H`, where Z is `I + p·Σ_i C[l, i]` on AP
l's chains. That is `Z⁻¹ G^H (I + p·G Z⁻¹ G^H)⁻¹ e_k`, whose system is K×K however many chains there are.
"""

import torch
from torch import Tensor

from cfbeam.channels.links import Links
from cfbeam.channels.pilots import RESOLUTION
from cfbeam.compute.tensors import TINY, inverse_root, power, scaled, true_first
from cfbeam.precoding.catalog import PRECODERS, Precoder, Request
from cfbeam.precoding.mmse import L_MMSE, whitener

LEFT_OUT = 1e100
"""On the system's diagonal, this takes a user out of it."""


def design(request: Request) -> Tensor:
    """V [N, L, F, R, S], before it is scaled."""
    links, serves = request.links, _serves(request)
    channel, to_chains = links.codebook.in_basis(request.beams, links.effective(request.beams))
    solve = _with_variances if links.error_covariance is None else _with_covariances
    return to_chains(solve(links, channel, serves, ((serves.mT @ serves) > 0).double()))


def _with_variances(links: Links, channel: Tensor, serves: Tensor, shares_an_ap: Tensor) -> Tensor:
    """V in the bases, where Z is a multiple of I at each AP, so that all streams share its `G G^H`.

    `channel` is [N, L, F, K, R], `serves` [N, L, K] and `shares_an_ap` [N, stream, user].
    """
    assert links.uplink_snr is not None
    channel, shares_an_ap, snr = channel.transpose(1, 2), shares_an_ap.unsqueeze(1), links.uplink_snr[:, :1, None, None]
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
    return links.in_order(weights, links.streams)


def _with_covariances(links: Links, channel: Tensor, serves: Tensor, shares_an_ap: Tensor) -> Tensor:
    """The same where Z is a matrix: stream by stream, on the rows and columns of G alone. This waits for the device."""
    assert links.uplink_snr is not None
    count, aps, slices, users, chains = channel.shape
    counted = links.in_order(shares_an_ap.unsqueeze(1).expand(-1, aps, -1, -1), links.streams, -2)
    roots = (serves * links.uplink_snr.unsqueeze(-1)).sqrt()
    white = scaled(links.by_user(whitener(links, counted), -3), roots[..., None, None]).flatten(0, 2)  # √p·Z^-½
    by_link, weights = channel.transpose(2, 3).flatten(0, 2), channel.new_zeros(count * aps * users, chains, slices)

    # Each stream's APs and users come first. A drop that has fewer than another is filled up with ones that count 0.
    clusters, rivals = true_first(serves.mT > 0), true_first(shares_an_ap > 0)
    starts = (clusters + aps * torch.arange(count, device=serves.device)[:, None, None]) * users
    floors = (1 + LEFT_OUT * (1 - shares_an_ap)).gather(-1, rivals)
    own = (rivals == torch.arange(users, device=serves.device).unsqueeze(-1)).to(channel.dtype)
    sizes = torch.stack([serves.sum(1), shares_an_ap.sum(-1)], -1).amax(0).clamp_min(1).long()
    for user, (width, height) in enumerate([(aps, users)] * users if sizes.is_meta else sizes.tolist()):
        start = starts[:, user, :width]
        rows = by_link.index_select(0, (start.unsqueeze(-1) + rivals[:, user, None, :height]).flatten())
        root = white.index_select(0, served := start.flatten() + user)
        rows = (rows.view(len(root), -1, chains) @ root).view(count, width, height, slices, chains)
        stacked = rows.permute(0, 3, 2, 1, 4).contiguous().flatten(3)  # [N, F, height, width·R]
        adjoint = stacked.conj_physical().mT
        system = stacked @ adjoint
        diagonal = system.diagonal(dim1=-2, dim2=-1)
        diagonal += (RESOLUTION * diagonal.real.sum(-1, keepdim=True)).maximum(floors[:, user, None, :height])
        targets = torch.cholesky_solve(own[:, user, None, :height, None], torch.linalg.cholesky_ex(system).L)
        weights[served] = root @ (adjoint @ targets).view(count, slices, width, chains).movedim(1, -1).flatten(0, 1)
    return weights.view(count, aps, users, chains, slices).permute(0, 1, 4, 3, 2).contiguous()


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
    in_order=True,
    reads=("csi.power_dbm",),
    splits_power=lambda settings: True,
    reads_gain=True,
    numbers=lambda sizes, settings: sizes.subcarriers * sizes.users**2 * (2 * sizes.aps + 4 * sizes.users),
)
