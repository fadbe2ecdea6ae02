"""Partial MMSE: a central unit precodes each stream over the stacked chains of its user's APs.

For user k, let G stack the rows of the users who share an AP with it, in orthonormal bases of its APs' beams. With
the users' power p and the errors' covariances C, `v_k = (p·G^H G + Z)⁻¹ g_k^H`, where Z is `I + p·Σ_i C[l, i]` on AP
l's chains. That is `Z⁻¹ G^H (I + p·G Z⁻¹ G^H)⁻¹ e_k`, whose system is K×K however many chains there are.
"""

import torch
from torch import Tensor

from cfbeam.channels.links import Links
from cfbeam.compute.tensors import RESOLUTION, TINY, inverse_root, power, scaled, true_first
from cfbeam.precoding.catalog import PRECODERS, Precoder, Request
from cfbeam.precoding.mmse import L_MMSE, errors_and_noise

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
    """The same where Z is a matrix, so that each stream has a G·Z^-½ of its own."""
    assert links.uplink_snr is not None
    counted = links.in_order(shares_an_ap.unsqueeze(1).expand(-1, channel.shape[1], -1, -1), links.streams, -2)
    roots = (serves * links.uplink_snr.unsqueeze(-1)).sqrt()
    lower = torch.linalg.cholesky_ex(errors_and_noise(links, counted)).L
    identity = torch.eye(channel.shape[-1], dtype=channel.dtype, device=channel.device)
    white = scaled(
        links.by_user(torch.linalg.solve_triangular(lower.mH, identity, upper=True), -3), roots[..., None, None]
    )
    if links.solve_streams is None:
        return solve_streams(links, channel, white, serves > 0, shares_an_ap > 0)
    weights = links.solve_streams(channel.transpose(1, 2), white, serves > 0, shares_an_ap > 0)
    return links.in_order(weights.transpose(1, 2), links.streams)


def solve_streams(links: Links, channel: Tensor, white: Tensor, serves: Tensor, shares_an_ap: Tensor) -> Tensor:
    """V, stream by stream and on its user's APs alone. `white` [N, L, stream, R, R] is `√p·Z^-½`, and triangular.

    This waits for the device.
    """
    count, aps, slices, users, chains = channel.shape
    columns, weights = channel.movedim(-1, 2).flatten(3), channel.new_zeros(count, aps, users, chains, slices)
    drops, clusters = torch.arange(count, device=channel.device).unsqueeze(-1), true_first(serves.mT)
    widths = [aps] * users if serves.is_meta else serves.sum(1).amax(0).clamp_min(1).tolist()
    identity, floor = torch.eye(users, dtype=white.dtype, device=white.device), 1 + LEFT_OUT * (~shares_an_ap).double()
    for user, width in enumerate(widths):
        cluster = drops, clusters[:, user, :width]  # Where a drop has fewer APs, `white` is 0 for the others.
        own = white[:, :, user][cluster]
        stacked = (own.mT @ columns[cluster]).view(count, -1, slices, users).movedim(1, -1)  # [N, F, K, width·R]
        system = stacked @ stacked.mH
        diagonal = system.diagonal(dim1=-2, dim2=-1)
        heard = (diagonal.real * shares_an_ap[:, user, None]).sum(-1, keepdim=True)
        diagonal += (RESOLUTION * heard).hypot(floor[:, user, None])
        targets = torch.cholesky_solve(identity[:, user, None], torch.linalg.cholesky_ex(system).L)
        weights[:, :, user][cluster] = own @ (stacked.mH @ targets).view(count, slices, width, chains).movedim(1, -1)
    return links.in_order(weights.permute(0, 1, 4, 3, 2), links.streams)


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
    kernel="p_mmse",
    reads=("csi.power_dbm",),
    splits_power=lambda settings: True,
    centralized=lambda settings: True,
    reads_gain=True,
    numbers=lambda sizes, settings: sizes.subcarriers * sizes.users**2 * (2 * sizes.aps + 4 * sizes.users),
)
