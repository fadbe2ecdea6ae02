"""The sum-rates that no design can pass: in the uplink, at fixed streams' powers, and with a free split of each AP's.

For the last: without interference, user k's amplitude is `A_k = Σ_l √q_lk·b_lk`, where q is the AP's share for it and
b² its SNR at the AP's whole power. The sum of `log(1 + A_k²)` is concave in q. For any prices `λ_l > 0` of the shares,
a user's cheapest way to `A²` costs `A²/γ_k`, with `γ_k = Σ_l b_lk²/λ_l`. So the dual function is

    Σ_l λ_l + Σ_k (log γ_k − 1 + 1/γ_k)   over the users with γ_k > 1,

and each of its values is a bound, however far the prices are from the best.

Over a drop's blocks, all are taken at the mean of `‖h‖²`. However an AP's power is spread over the blocks, Cauchy and
Schwarz put the mean amplitude at A or below, so Jensen's inequality bounds the mean rate by the concave hull of
`log(1 + A²)`. That is the function itself from `A² = KNEE` on, and its tangent through 0 below. It holds for the
hardening bound too, which is at most `log(1 + A²)`.
"""

import math

import torch
from torch import Tensor

from cfbeam.compute.tensors import TINY
from cfbeam.rates.sinr import shannon

ROUNDS = {False: 100, True: 25}
"""Of the search for the prices: for samples, and for drops, whose bound is the looser one anyway."""

KNEE = 3.921553634567505
SLOPE = 2 * math.sqrt(KNEE) / (1 + KNEE)


def uplink_bound(channel_gain: Tensor, user_snr: Tensor) -> Tensor:
    """`Σ_k log2(1 + p·Σ_l ⟨‖h_lk‖²⟩)` [N], from `‖h‖²` [N, F, L, K] and p [N, 1]: all antennas, and no interference."""
    return shannon(user_snr * channel_gain.mean(1).sum(-2)).sum(-1)


def fixed_power_bound(channel_gain: Tensor, stream_snr: Tensor, ergodic: bool = False) -> Tensor:
    """The sum-rate [N] that no design can pass: full coherent gain and no interference.

    `channel_gain` [N, F, L, K] is `‖h‖²`, or if `ergodic` its mean, and `stream_snr` is [N, L, K].
    """
    amplitude = (stream_snr.unsqueeze(1) * channel_gain).sqrt().sum(-2)
    rates = shannon(amplitude.square())
    if ergodic:
        rates = torch.where(amplitude.square() < KNEE, amplitude * (SLOPE / math.log(2)), rates)
    return rates.sum(-1).mean(-1)


def free_split_bound(channel_gain: Tensor, stream_snr: Tensor, ergodic: bool = False) -> Tensor:
    """The same where each AP may split its power freely."""
    # A stream without power stays silent: its precoder is multiplied by zero.
    snr = channel_gain * (stream_snr.sum(-1, keepdim=True) * (stream_snr > 0)).unsqueeze(1)
    shares, bound = torch.full_like(snr, 1 / snr.shape[-1]), torch.full_like(snr[:, :, 0, 0], torch.inf)
    for _ in range(ROUNDS[ergodic]):
        # The best shares are in proportion to the squared slopes by √q, and the prices are those slopes' norms.
        amplitude = (shares * snr).sqrt().sum(-2, keepdim=True)
        amplitude = amplitude.clamp_min(KNEE**0.5) if ergodic else amplitude  # The hull's slope is the knee's below it.
        slopes = snr * (amplitude / (1 + amplitude.square())).square()
        price = slopes.sum(-1, keepdim=True).sqrt().clamp_min(TINY**0.5)
        shares = (shares * slopes / price.square()).sqrt()
        shares /= shares.sum(-1, keepdim=True).clamp_min(TINY)
        worth = (snr / price).sum(-2)  # γ
        excess = (worth - 1).clamp_min(0)
        gains = excess.log1p() - excess / (1 + excess)
        if ergodic:
            gains = torch.where(excess < KNEE, worth * (SLOPE**2 / 4), gains)
        bound = torch.minimum(bound, price.sum((-2, -1)) + gains.sum(-1))
    return (bound * (snr.sum((-2, -1)) > 0)).mean(-1) / math.log(2)
