"""Equation (6), from received amplitudes to rates, and the scores that searches make of it."""

import math

import torch
from torch import Tensor

from cfbeam.channels.analog import Analog
from cfbeam.compute.tensors import power
from cfbeam.rates.reception import combined


def shannon(ratio: Tensor) -> Tensor:
    """`log2(1 + SINR)` in bit/s/Hz."""
    return torch.log1p(ratio) / math.log(2)


def sinr(received: Tensor) -> Tensor:
    """Each user's SINR [..., K], linear.

    `received` [..., K, K] is T: user k receives stream j with amplitude `T[k, j]`, at unit noise.
    """
    signal, interference = signal_and_interference(power(received))
    return signal / interference


def signal_and_interference(powers: Tensor) -> tuple[Tensor, Tensor]:
    """Each user's signal power, and its noise and interference, [..., K] each.

    The `powers` [..., user, stream] that the users receive are overwritten.
    """
    own = powers.diagonal(dim1=-2, dim2=-1)
    signal = own.clone()
    own.fill_(1)  # The noise.
    return signal, powers.sum(-1)


def band_rates(received: Tensor) -> Tensor:
    """Rates [..., K] in bit/s/Hz from amplitudes T [..., F, K, K]: the mean over the subcarriers.

    >>> band_rates(torch.tensor([[[3**0.5, 0], [1, 2**0.5]]], dtype=torch.complex128)).round(decimals=9)
    tensor([2., 1.], dtype=torch.float64)
    """
    return shannon(sinr(received)).mean(-2)


def uplink_rates(channel: Tensor, combiners: Tensor, analog: Analog, user_snr: Tensor) -> Tensor:
    """The same in the uplink, from H [N, F, L, K, R] and V [N, F, L, R, K] behind these beams, and q [N, 1, K]."""
    G = combined(channel, combiners)
    noise = analog.radiated(combiners).sum(-2)
    powers = power(G) * user_snr.unsqueeze(-2) / noise.where(noise > 0, 1).unsqueeze(-1)
    signal, interference = signal_and_interference(powers)
    return shannon(signal / interference).mean(-2)


def sum_rate(received: Tensor) -> Tensor:
    """The network sum-rate [...] in bit/s/Hz from amplitudes T [..., F, K, K]."""
    return sinr(received).log1p().flatten(-2).sum(-1) / (math.log(2) * received.shape[-3])


def direct_power(received: Tensor) -> Tensor:
    """`Σ_k |T[k, k]|²` [...] from amplitudes T [..., F, K, K]: equation (8), over the noise power."""
    return power(received.diagonal(dim1=-2, dim2=-1)).sum(-1).mean(-1)
