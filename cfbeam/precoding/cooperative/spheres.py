"""The problem that the cooperative precoder solves: unit vectors that maximize the sum-rate."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from cfbeam.rates import signal_and_interference, sum_rate
from cfbeam.tensors import inverse_root, power


@dataclass(frozen=True)
class Spheres:
    """N networks in orthonormal bases of their APs' beams. Precoders w are [N, L, R, K].

    Attributes:
        channel: G [N, L, K, R].
        root_snr: [N, L, K], each stream's amplitude at unit noise.
        sends: [N, L, K], whether the AP sends the stream.
        live: [N, L, R], false for the dimensions that repeated beams and off chains leave empty.
    """

    channel: Tensor
    root_snr: Tensor
    sends: Tensor
    live: Tensor

    def __getitem__(self, rows: Tensor) -> "Spheres":
        return Spheres(self.channel[rows], self.root_snr[rows], self.sends[rows], self.live[rows])

    @cached_property
    def amplitude(self) -> Tensor:
        """a [N, L, 1, K]; 0 for a stream that is not sent."""
        return (self.root_snr * self.sends).unsqueeze(-2)

    @cached_property
    def stacked(self) -> Tensor:
        """All APs' channels side by side, [N, K, L·R]."""
        return self.channel.transpose(1, 2).flatten(2)

    @cached_property
    def _outer(self) -> Tensor:
        return torch.view_as_real(self.channel @ self.channel.mH).flatten(2)

    @cached_property
    def _matched(self) -> Tensor:
        return self.channel.mH * inverse_root(power(self.channel).sum(-1)).unsqueeze(-2)

    def covariance(self, weight: Tensor) -> Tensor:
        """`Σ_l weight[l, j]·G_l G_l^H` for each stream j: [N, stream, K, K] from `weight` [N, L, 1, K]."""
        users = weight.shape[-1]
        return torch.view_as_complex((weight.squeeze(2).mT @ self._outer).unflatten(-1, (users, users, 2)))

    def matched(self, targets: Tensor) -> Tensor:
        """`G_l^H z_j` [N, L, R, K] for the columns z_j of `targets` [N, K, K]."""
        return (self.stacked.mH @ targets).unflatten(1, (self.channel.shape[1], -1))

    def normalize(self, weights: Tensor) -> Tensor:
        """Put every stream that is sent on its sphere; where it is zero, along its user's channel."""
        scale = inverse_root(power(weights).sum(-2, keepdim=True))
        return torch.where(scale > 0, weights * scale, self._matched) * self.sends.unsqueeze(-2)

    def received(self, weights: Tensor) -> Tensor:
        """T [N, user, stream]."""
        return self.stacked @ (weights * self.amplitude).flatten(1, 2)

    def sum_rate(self, weights: Tensor) -> Tensor:
        """[N], in bit/s/Hz."""
        return sum_rate(self.received(weights).unsqueeze(1))


def prices(received: Tensor) -> tuple[Tensor, Tensor]:
    """The slopes of the sum-rate in nats at amplitudes T [N, K, K].

    Returns:
        c [N, K], the loss for each unit of interference power at each user, and z [N, K, K], the
        derivative by `conj(T)`.
    """
    signal, interference = signal_and_interference(received)
    total = 1 + interference + signal
    price = signal / (total * (1 + interference))
    slope = -price.unsqueeze(-1) * received
    slope.diagonal(dim1=1, dim2=2).copy_(received.diagonal(dim1=1, dim2=2) / total)
    return price, slope
