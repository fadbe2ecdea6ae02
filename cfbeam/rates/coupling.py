"""How the users' rates depend on a factor x_i on the power of each stream, while the vectors stay as they are.

    rate_k = ⟨ log2(1 + x_k·S_k / (Σ_i x_i·I_ki + n_k)) ⟩

Every rate of `ergodic.py` has this form. The hardening bound takes its means inside, and so has a single slice.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from cfbeam.compute.tensors import TINY, TensorRecord, power
from cfbeam.rates.reception import Reception
from cfbeam.rates.sinr import shannon


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Coupling(TensorRecord):
    """The powers at the users' detectors in F slices of N realizations, at x = 1.

    Attributes:
        signal: S [N, F, K].
        leaks: I [N, F, user, stream]. Its diagonal holds what a user takes for noise of its own stream.
        noise: n [N, F, K].
    """

    signal: Tensor
    leaks: Tensor
    noise: Tensor

    def disturbance(self, x: Tensor) -> Tensor:
        """`Σ_i x_i·I_ki + n_k` [N, F, K], for x [N, K]."""
        return (weighted_by(x, self.leaks) + self.noise).clamp_min(TINY)

    def rates(self, x: Tensor) -> Tensor:
        """[N, K] in bit/s/Hz."""
        return shannon(x.unsqueeze(1) * self.signal / self.disturbance(x)).mean(1)


def in_each_slice(reception: Reception) -> Coupling:
    """For a detector that knows its own amplitude."""
    assert reception.leaks is not None
    return Coupling(signal=power(reception.own), leaks=reception.leaks, noise=reception.noise)


def in_the_mean(reception: Reception) -> Coupling:
    """For one that knows only its mean, and takes the rest for noise."""
    assert reception.leaks is not None
    mean = reception.own.mean(1, keepdim=True)
    variance = power(reception.own - mean).mean(1, keepdim=True)
    leaks = reception.leaks.mean(1, keepdim=True) + torch.diag_embed(variance)
    return Coupling(signal=power(mean), leaks=leaks, noise=reception.noise.mean(1, keepdim=True))


def weighted_by(x: Tensor, powers: Tensor) -> Tensor:
    """The sums [N, ...] of the streams' `powers` [N, ..., K] times x [N, K]. `@` would round by the batch's size."""
    return (powers.flatten(1, -2) * x.unsqueeze(1)).sum(-1).view(powers.shape[:-1])
