"""From received amplitudes to rates: equation (6)."""

import math

import torch
from torch import Tensor

from cfbeam.tensors import power, squared_norm


def shannon(sinr: Tensor) -> Tensor:
    """`log2(1 + SINR)` in bit/s/Hz."""
    return torch.log1p(sinr) / math.log(2)


def signal_and_interference(received: Tensor) -> tuple[Tensor, Tensor]:
    """Each user's signal and interference power [..., K], over the noise power.

    `received` [..., K, K] is T: user k receives stream j with amplitude `T[k, j]`, at unit noise.
    """
    powers = power(received)
    own = powers.diagonal(dim1=-2, dim2=-1)
    signal = own.clone()
    own.zero_()
    return signal, powers.sum(-1)


def user_rates(received: Tensor) -> Tensor:
    """Rates [..., K] in bit/s/Hz from amplitudes T [..., K, K].

    >>> user_rates(torch.tensor([[3**0.5, 0], [1, 2**0.5]], dtype=torch.complex128)).round(decimals=9)
    tensor([2., 1.], dtype=torch.float64)
    """
    signal, interference = signal_and_interference(received)
    return shannon(signal / (1 + interference))


def sum_rate(received: Tensor) -> Tensor:
    """The network sum-rate [...] in bit/s/Hz from amplitudes T [..., K, K]."""
    return user_rates(received).sum(-1)


def direct_power(received: Tensor) -> Tensor:
    """`Σ_k |T[k, k]|²` [...] from amplitudes T [..., K, K]: equation (8), over the noise power."""
    return power(received.diagonal(dim1=-2, dim2=-1)).sum(-1)


def upper_bound(h: Tensor, stream_snr: Tensor) -> Tensor:
    """The sum-rate [N] that no design can pass: full coherent gain and no interference.

    `h` is [N, L, K, M] and `stream_snr` [N, L, K].
    """
    amplitude = (stream_snr * squared_norm(h)).sqrt().sum(-2)
    return shannon(amplitude.square()).sum(-1)
