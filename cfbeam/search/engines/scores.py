"""The scores of rank-one changes to a precoder, without forming any candidate's K×K matrices.

With s the scale that gives each stream its power, and R what the other APs send, a candidate has

    T[k, j] = R[k, j] + (H·V)[k, j]·s[j] + e[k]·conj(y[j])·s[j].

Expanding `Σ_j |T[k, j]|²` leaves a few matrix products over all candidates at once. Everywhere y is
[E, C, K] and `step` [E, C, D], as `Precoder.change` gives them, and `amplitude` [E, 1, K] is the
root of the streams' SNRs.
"""

import torch
from torch import Tensor

from cfbeam.search.engines.kernels import parts
from cfbeam.search.engines.updates import Precoder
from cfbeam.tensors import TINY, inverse_root, power, real_inner


def stream_scale(precoder: Precoder, y: Tensor, step: Tensor, amplitude: Tensor) -> Tensor:
    """s [E, C, K]: the amplitude over the norm of each transmitted column after the change."""
    kernels = precoder.kernels
    columns, step = precoder.state[..., precoder.sent], step[..., precoder.sent]
    # Conjugated throughout, so that the small operand of the product is the one to conjugate.
    y = y.conj_physical()
    overlap = y * kernels.squared_norm(step).to(y.dtype)
    kernels.add_product(overlap, step.conj_physical(), columns.mT, 2)
    norm = real_inner(y, overlap).add_(kernels.squared_norm(columns).mT)
    return inverse_root(norm).mul_(amplitude)


def direct_powers(precoder: Precoder, y: Tensor, step: Tensor, amplitude: Tensor) -> Tensor:
    """The AP's own direct-link power [E, C] after each change."""
    own = torch.addcmul(_diagonal(precoder.state[..., precoder.heard]), step[..., precoder.heard], y.conj())
    return precoder.kernels.total(power(own) * stream_scale(precoder, y, step, amplitude).square()).squeeze(-1)


def sum_rates(precoder: Precoder, y: Tensor, step: Tensor, amplitude: Tensor, others: Tensor, floor: Tensor) -> Tensor:
    """The network sum-rate [E, C] in nats after each change.

    `others` [E, stream, user] is R transposed, and `floor` [E, 1, K] is `1 + Σ_j |R[k, j]|²`.
    """
    kernels = precoder.kernels
    heard, e = precoder.state[..., precoder.heard], step[..., precoder.heard]
    scale = stream_scale(precoder, y, step, amplitude)
    complex_scale = scale.to(y.dtype)
    sent = y * complex_scale

    mixed = e * kernels.squared_norm(sent).to(y.dtype)
    kernels.add_product(mixed, sent, others, 2)
    kernels.add_product(mixed, sent * complex_scale, heard, 2)
    total = kernels.inner_plus_products(e, mixed, [(2 * scale, others, heard), (scale.square(), heard, heard)])
    total += floor

    own = torch.addcmul(_diagonal(others), _diagonal(heard), complex_scale).addcmul_(e, sent.conj_physical_())
    signal = power(own)
    sinr = signal.div_(total.sub_(signal).clamp_min_(1))
    return kernels.total(sinr.log1p_()).squeeze(-1)


def full_rank_sum_rates(
    precoder: Precoder, gains: Tensor, repeats: Tensor, amplitude: Tensor, others: Tensor, floor: Tensor
) -> Tensor:
    """`sum_rates` for ZF on K − 1 distinct orthonormal beams, with all users served, at a fifth of the cost.

    One direction n is missing from the beams' span. A new beam with `gains` [E, C, K] completes it, so
    the AP adds no interference and only the norms of `V − (V·g − unit)·n^H/(n^H g)` matter. A candidate
    that `repeats` [E, C] another chain's beam leaves the precoder as it is.
    """
    kernels = precoder.kernels
    weights, heard = precoder.state[..., precoder.sent], precoder.state[..., precoder.heard]
    column_power = kernels.squared_norm(weights)
    own = _diagonal(others)

    # Every row of I − H·V is a multiple of n, and the one with the largest diagonal is the most accurate.
    row = _diagonal(heard).real.min(-1, keepdim=True).indices
    missing = kernels.zeros(own, *own.shape).scatter_(2, row, 1).sub_(heard.gather(1, row.expand(own.shape)))
    overlap = torch.linalg.vecdot(missing, gains).unsqueeze(-1)
    # Scaling each candidate to n^H g = 1 leaves only the unit vector's share depending on it.
    reciprocal = power(overlap).clamp_min_(TINY).reciprocal_()
    step = kernels.product(gains * (overlap.conj_physical() * reciprocal), weights)
    norm = torch.addcmul(column_power.mT, kernels.squared_norm(step).add_(reciprocal), power(missing))
    right = weights * missing.mT
    kernels.add_product(norm, parts(step), parts(right).mT, -2)
    scale = norm.clamp_min_(TINY).rsqrt_().mul_(amplitude)
    own_power = power(own)
    signal = (scale + 2 * own.real).mul_(scale).add_(own_power)
    completed = kernels.total(signal.div_((floor - own_power).clamp_min_(1)).log1p_())

    # As it is, the AP sends (I − n·n^H)·diag(s): one more rank-one term.
    missing = missing * kernels.squared_norm(missing).rsqrt_()
    scale = inverse_root(column_power.mT).mul_(amplitude)
    sent, share = missing * scale, power(missing)
    leak = missing * kernels.squared_norm(sent)
    kernels.add_product(leak, sent, others, -2)
    own_leak = scale * share
    interference = real_inner(missing, leak).add_(floor - own_power).sub_((own_leak - 2 * own.real) * own_leak)
    signal = power(own + (scale - own_leak))
    unchanged = kernels.total(signal.div_(interference.clamp_min_(1)).log1p_())
    return torch.where(repeats, unchanged.squeeze(-1), completed.squeeze(-1))


def _diagonal(matrices: Tensor) -> Tensor:
    return matrices.diagonal(dim1=-2, dim2=-1).unsqueeze(1).clone()
