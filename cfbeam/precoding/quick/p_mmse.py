"""P-MMSE by a K×K system for each stream, however many chains its APs have.

Let G stack the rows of the users who share an AP with user k, and let Z be `I + p·Σ_i C[l, i]` on AP l's chains. Then

    v_k = (p·G^H G + Z)⁻¹ g_k^H = Z⁻¹ G^H (I + p·G Z⁻¹ G^H)⁻¹ e_k.
"""

import torch
from torch import Tensor
from torch.nn.functional import pad

from cfbeam.compute.lu import invert, solve
from cfbeam.compute.tensors import RESOLUTION, TINY, any_true, power, scaled, side_by_side, squared_norm, true_first
from cfbeam.estimation.effective import Effective
from cfbeam.precoding.quick.groups import Quick
from cfbeam.precoding.quick.regularized import errors_and_noise
from cfbeam.precoding.quick.streams import streams_of
from cfbeam.serving.allocation import Allocation

LEFT_OUT = 1e100
"""On the system's diagonal, this takes a user out of it."""


def by_users(known: Effective, allocation: Allocation, serves: Tensor, near: Tensor, quick: Quick) -> Tensor:
    """V [N, F, L, R, K] before it is scaled.

    `serves` [N, 1, L, K] is 1 at a stream's APs, and `near` [N, 1, stream, user] is 1 for the users in its sum.
    """
    if allocation.codebook.are_a_basis(allocation.beams):
        return _in_bases(known, allocation, known.channel, serves, near, quick)
    return allocation.on_chains(_in_bases(known, allocation, allocation.in_basis(known.channel), serves, near, quick))


def _in_bases(
    known: Effective, allocation: Allocation, channel: Tensor, serves: Tensor, near: Tensor, quick: Quick
) -> Tensor:
    """The same for the `channel` G, by the quickest way that the errors and the clusters allow."""
    if known.errors.covariance is not None:
        white, place = _whitening(known, allocation, serves, near, quick.streams)
    elif not any_true(serves != serves[..., :1]):
        return _in_one_cluster(known, allocation, channel, serves[..., :1])
    elif quick.compiled and known.errors.variance is None and _clusters_are_small(known, serves):
        white, place = _without_errors(allocation, serves)
    else:
        return _with_variances(known, allocation, channel, serves, near)
    solver = solve_streams
    if quick.compiled:
        from cfbeam.kernels import entries

        solver = entries.solve_streams
    p_times_v = solver(channel, white, place, near[:, 0] > 0)
    assert allocation.uplink_snr is not None
    return p_times_v.mul_(1 / allocation.uplink_snr.clamp_min(TINY)[..., None, None, None])


def has_many_systems(blocks: int | None, users: int) -> bool:
    """Whether the kernel is worth loading for perfect CSI."""
    return (blocks or 0) >= 4 and users >= 16


def _clusters_are_small(known: Effective, serves: Tensor) -> bool:
    """Whether the kernel, whose work grows with each cluster's chains, is quicker than `_with_variances`."""
    users, chains = known.channel.shape[-2:]
    return has_many_systems(known.at_antennas.blocks, users) and float(serves.mean()) * chains <= 4


def _in_one_cluster(known: Effective, allocation: Allocation, channel: Tensor, serves: Tensor) -> Tensor:
    """V in the bases, where Z is a multiple of I and the same APs [N, 1, L, 1] send all streams by one system."""
    assert allocation.uplink_snr is not None
    snr, ease = allocation.uplink_snr[..., None, None], serves
    if known.errors.variance is not None:
        ease = ease / (1 + snr * known.errors.variance.sum(-1, keepdim=True))
    stacked, eased = side_by_side(channel), side_by_side(scaled(channel, ease.unsqueeze(-1)))
    system = scaled(eased @ stacked.mH, snr)
    system.diagonal(dim1=-2, dim2=-1).add_(1)
    heard = squared_norm(eased).unsqueeze(-2) > 0  # Rounding must not send a blocked user's stream.
    return (eased.mH @ (invert(system) * heard)).unflatten(2, (channel.shape[2], -1))


def _with_variances(known: Effective, allocation: Allocation, channel: Tensor, serves: Tensor, near: Tensor) -> Tensor:
    """V in the bases, where Z is a multiple of I at each AP, so that all streams share its `G G^H`."""
    assert allocation.uplink_snr is not None
    snr, users = allocation.uplink_snr[..., None, None], serves.shape[-1]
    ease = serves.expand(channel.shape[:-1])  # Z⁻¹ [N, F, L, stream], and 0 outside the cluster.
    if known.errors.variance is not None:
        ease = ease / (1 + snr * (known.errors.variance @ near))

    outer = torch.view_as_real(channel @ channel.mH).flatten(3)
    system = torch.view_as_complex(((ease * snr).mT @ outer).unflatten(-1, (users, users, 2)))
    system = scaled(system, near.unsqueeze(-1) * near.unsqueeze(-2))
    system.diagonal(dim1=-2, dim2=-1).add_(1)
    own = torch.eye(users, dtype=system.dtype, device=system.device).unsqueeze(-1).expand(*system.shape[:-1], 1)
    targets = solve(system, own).squeeze(-1).mT
    heard = (power(channel).sum(-1) * ease).sum(2, keepdim=True) > 0  # Rounding must not send a blocked user's stream.
    matched = (side_by_side(channel).mH @ targets).unflatten(2, (channel.shape[2], -1))
    return scaled(matched, (ease * heard).unsqueeze(-2))


def _whitening(
    known: Effective, allocation: Allocation, serves: Tensor, near: Tensor, room: int
) -> tuple[Tensor, Tensor]:
    """The `white` and the `place` of `solve_streams`. This waits for the device."""
    assert allocation.uplink_snr is not None
    streams, sends = streams_of(allocation, room).rows((slice(None), 0)), serves[:, 0] > 0
    counted = streams.in_order(near.expand(-1, serves.shape[2], -1, -1), room, axis=-2)
    links = streams.in_order(sends, room).nonzero(as_tuple=True)
    lower = torch.linalg.cholesky_ex(errors_and_noise(known, allocation, counted)[links]).L
    identity = torch.eye(lower.shape[-1], dtype=lower.dtype, device=lower.device)
    white = torch.linalg.solve_triangular(lower.mH, identity, upper=True)
    place = sends.flatten().cumsum(0).view_as(sends) - 1  # Each AP's order keeps its users in theirs.
    return scaled(white, allocation.uplink_snr[links[0], :, None].sqrt()), place.where(sends, -1)


def _without_errors(allocation: Allocation, serves: Tensor) -> tuple[Tensor, Tensor]:
    """The same where Z is I."""
    assert allocation.uplink_snr is not None
    roots = allocation.uplink_snr.sqrt().expand(-1, allocation.chains)
    drops = torch.arange(len(serves), device=serves.device)[:, None, None]
    return torch.diag_embed(roots).to(torch.complex128), drops.where(serves[:, 0] > 0, -1)


def solve_streams(channel: Tensor, white: Tensor, place: Tensor, near: Tensor) -> Tensor:
    """p·V [N, F, L, R, K] in the bases, stream by stream and on its user's APs alone. This waits for the device.

    Args:
        channel: G [N, F, L, K, R].
        white: `√p·Z^-½` [J, R, R], which is upper triangular.
        place: [N, L, stream], each link's among those, and -1 outside the stream's cluster.
        near: [N, stream, user].
    """
    serves, white = place >= 0, pad(white, (0, 0, 0, 0, 0, 1))
    count, slices, aps, users, chains = channel.shape
    columns = channel.permute(0, 2, 4, 1, 3).flatten(3)  # [N, L, R, F·K]
    weights = channel.new_zeros(count, aps, users, chains, slices)
    drops, clusters = torch.arange(count, device=channel.device).unsqueeze(-1), true_first(serves.mT)
    widths = serves.sum(1).amax(0).clamp_min(1).tolist()
    identity, floor = torch.eye(users, dtype=white.dtype, device=white.device), 1 + LEFT_OUT * (~near).double()
    for user, width in enumerate(widths):
        cluster = drops, clusters[:, user, :width]  # Where a drop has fewer APs, `white` is 0 for the others.
        own = white[place[:, :, user][cluster]]
        stacked = (own.mT @ columns[cluster]).view(count, -1, slices, users).movedim(1, -1)  # [N, F, K, width·R]
        system = stacked @ stacked.mH
        diagonal = system.diagonal(dim1=-2, dim2=-1)
        heard = (diagonal.real * near[:, user, None]).sum(-1, keepdim=True)
        diagonal += (RESOLUTION * heard).hypot(floor[:, user, None])
        targets = torch.cholesky_solve(identity[:, user, None], torch.linalg.cholesky_ex(system).L)
        weights[:, :, user][cluster] = own @ (stacked.mH @ targets).view(count, slices, width, chains).movedim(1, -1)
    return weights.permute(0, 4, 1, 3, 2)
