"""From received amplitudes to rates: equation (6), and the ergodic rates of many blocks."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from cfbeam.compute.tensors import power
from cfbeam.settings import Part, Parts


def shannon(ratio: Tensor) -> Tensor:
    """`log2(1 + SINR)` in bit/s/Hz."""
    return torch.log1p(ratio) / math.log(2)


def sinr(received: Tensor) -> Tensor:
    """Each user's SINR [..., K], linear.

    `received` [..., K, K] is T: user k receives stream j with amplitude `T[k, j]`, at unit noise.
    """
    powers = power(received)
    own = powers.diagonal(dim1=-2, dim2=-1)
    signal = own.clone()
    own.fill_(1)
    return signal / powers.sum(-1)


def reception(received: Tensor) -> tuple[Tensor, Tensor]:
    """From the same T: each user's own amplitude [..., K], and the power [..., K] of the noise and the interference."""
    powers = power(received)
    powers.diagonal(dim1=-2, dim2=-1).fill_(1)
    return received.diagonal(dim1=-2, dim2=-1).clone(), powers.sum(-1)


def band_rates(received: Tensor) -> Tensor:
    """Rates [..., K] in bit/s/Hz from amplitudes T [..., F, K, K]: the mean over the subcarriers.

    >>> band_rates(torch.tensor([[[3**0.5, 0], [1, 2**0.5]]], dtype=torch.complex128)).round(decimals=9)
    tensor([2., 1.], dtype=torch.float64)
    """
    return shannon(sinr(received)).mean(-2)


def sum_rate(received: Tensor) -> Tensor:
    """The network sum-rate [...] in bit/s/Hz from amplitudes T [..., F, K, K]."""
    return sinr(received).log1p().flatten(-2).sum(-1) / (math.log(2) * received.shape[-3])


def direct_power(received: Tensor) -> Tensor:
    """`Σ_k |T[k, k]|²` [...] from amplitudes T [..., F, K, K]: equation (8), over the noise power."""
    return power(received.diagonal(dim1=-2, dim2=-1)).sum(-1).mean(-1)


@dataclass(frozen=True)
class Rate(Part):
    """What the users know of their channel, and so which rate they reach.

    Attributes:
        of: Gives the rates [N, K] in bit/s/Hz from the `reception` [N, F, K] in all blocks or subcarriers.
        scaling: The one that suits it.
        least_blocks: The fewest for which it can be trusted; 0 if it needs none.
    """

    of: Callable[[Tensor, Tensor], Tensor]
    scaling: str = "block"
    least_blocks: int = 0


def instantaneous(own: Tensor, rest: Tensor) -> Tensor:
    """The mean of equation (6). Each user knows its effective channel, which is also called genie-aided."""
    return shannon(power(own) / rest).mean(1)


def hardening(own: Tensor, rest: Tensor) -> Tensor:
    """The use-and-then-forget bound. Each user knows only its mean amplitude, and takes the rest of it for noise."""
    mean = own.mean(1)
    return shannon(power(mean) / (rest + power(own - mean.unsqueeze(1))).mean(1))


RATES = Parts(instantaneous=Rate(instantaneous), hardening=Rate(hardening, "average", least_blocks=20))
