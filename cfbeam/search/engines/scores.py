"""The scores of rank-one changes to a precoder, without forming any candidate's K×K matrices.

With s the scale that gives each stream its power, and R what the other APs send, a candidate has

    T[k, j] = R[k, j] + (H·V)[k, j]·s[j] + e[k]·conj(y[j])·s[j].

Expanding `Σ_j |T[k, j]|²` leaves a few matrix products over all candidates at once. Everywhere y is
[E, C, K] and `step` [E, C, D], as `Precoder.change` gives them, and `amplitude` [E, 1, K] is the
root of the streams' SNRs.
"""

import torch
from torch import Tensor

from cfbeam.search.engines.kernels import Kernels
from cfbeam.search.engines.updates import Precoder
from cfbeam.tensors import inverse_root, power, real_inner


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
    heard, e = precoder.state[..., precoder.heard], step[..., precoder.heard]
    scale = stream_scale(precoder, y, step, amplitude)
    return scaled_sum_rates(precoder.kernels, heard, e, y, scale, others, floor)


def scaled_sum_rates(
    kernels: Kernels, heard: Tensor, e: Tensor, y: Tensor, scale: Tensor, others: Tensor, floor: Tensor
) -> Tensor:
    """`sum_rates` from H·V transposed, [E, stream, user], and e, y and s [E, C, K]."""
    complex_scale = scale.to(y.dtype)
    sent = y * complex_scale

    mixed = e * kernels.squared_norm(sent).to(y.dtype)
    kernels.add_product(mixed, sent, others, 2)
    kernels.add_product(mixed, sent * complex_scale, heard, 2)
    total = kernels.inner_plus_products(e, mixed, [(2 * scale, others, heard), (scale.square(), heard, heard)])
    total += floor

    own = torch.addcmul(_diagonal(others), _diagonal(heard), complex_scale).addcmul_(e, sent.conj_physical_())
    signal = power(own)
    return kernels.sum_rate(signal, total.sub_(signal).clamp_min_(1))


def _diagonal(matrices: Tensor) -> Tensor:
    return matrices.diagonal(dim1=-2, dim2=-1).unsqueeze(1).clone()
