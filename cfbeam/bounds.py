"""The sum-rates that no design can pass: with each stream's power fixed, and with a free split of each AP's.

For the second: without interference, user k's amplitude is `A_k = Σ_l √q_lk·b_lk`, where q is the AP's share for it and
b² its SNR at the AP's whole power. The sum of `log(1 + A_k²)` is concave in q. For any prices `λ_l > 0` of the shares,
a user's cheapest way to `A²` costs `A²/γ_k`, with `γ_k = Σ_l b_lk²/λ_l`. So the dual function is

    Σ_l λ_l + Σ_k (log γ_k − 1 + 1/γ_k)   over the users with γ_k > 1,

and each of its values is a bound, however far the prices are from the best.
"""

import math

import torch
from torch import Tensor

from cfbeam.compute.tensors import TINY
from cfbeam.rates import shannon

ROUNDS = 100


def fixed_power_bound(channel_gain: Tensor, stream_snr: Tensor) -> Tensor:
    """The sum-rate [N] that no design can pass: full coherent gain and no interference.

    `channel_gain` [N, L, F, K] is `‖h‖²`, and `stream_snr` is [N, L, K].
    """
    amplitude = (stream_snr.unsqueeze(-2) * channel_gain).sqrt().sum(1)
    return shannon(amplitude.square()).sum(-1).mean(-1)


def free_split_bound(channel_gain: Tensor, stream_snr: Tensor) -> Tensor:
    """The sum-rate [N] that no design can pass, from `‖h‖²` [N, L, F, K] and `stream_snr` [N, L, K]."""
    # A stream without power stays silent: its precoder is multiplied by zero.
    snr = (channel_gain * (stream_snr.sum(-1, keepdim=True) * (stream_snr > 0)).unsqueeze(-2)).transpose(1, 2)
    shares, bound = torch.full_like(snr, 1 / snr.shape[-1]), torch.full_like(snr[:, :, 0, 0], torch.inf)
    for _ in range(ROUNDS):
        # The best shares are in proportion to the squared slopes by √q, and the prices are those slopes' norms.
        amplitude = (shares * snr).sqrt().sum(-2, keepdim=True)
        slopes = snr * (amplitude / (1 + amplitude.square())).square()
        price = slopes.sum(-1, keepdim=True).sqrt().clamp_min(TINY**0.5)
        shares = (shares * slopes / price.square()).sqrt()
        shares /= shares.sum(-1, keepdim=True).clamp_min(TINY)
        excess = ((snr / price).sum(-2) - 1).clamp_min(0)
        bound = torch.minimum(bound, price.sum((-2, -1)) + (excess.log1p() - excess / (1 + excess)).sum(-1))
    return (bound * (snr.sum((-2, -1)) > 0)).mean(-1) / math.log(2)
