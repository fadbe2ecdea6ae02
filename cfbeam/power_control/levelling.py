"""The factors x on the streams' powers that give the worst user the greatest rate, under linear limits.

At the optimum all users have the same rate, and the tightest limit is just met. This iteration finds it:

    x_k ← x_k / (2^rate_k − 1)^0.8,     then scale all of x until the tightest limit is just met

It slows down without end where groups of users hardly hear each other, so a step of Newton's follows each of its steps.
"""

import math

import torch
from torch import Tensor

from cfbeam.compute.lu import solve
from cfbeam.compute.tensors import RESOLUTION, TINY, any_true, pick
from cfbeam.errors import warn
from cfbeam.rates.coupling import Coupling, weighted_by

DAMPING = 0.8

AGREEMENT = 1e-8
"""The share by which the rates may differ in the end."""

MOST_STEPS = 100
"""Five to ten are usual."""


def level(coupling: Coupling, shares: Tensor) -> Tensor:
    """x [N, K], with 0 for a user who is not reached. This waits for the device.

    Stream k takes `x_k·shares[j, k]` of limit j, for `shares` [N, J, K].
    """
    x = within_limits(reached(coupling, shares).double(), shares)
    for _ in range(MOST_STEPS):
        rates = coupling.rates(x)
        unequal = rates.amax(-1) > (1 + AGREEMENT) * worst(rates, x)
        if not any_true(unequal):
            return x
        stepped = fixed_point_step(x, rates, shares)
        stepped = newton_step(stepped, coupling, shares)
        x = torch.where(unequal.unsqueeze(-1), stepped, x)
    warn("power control could not make the users' rates equal in some realizations; check them in `rates`")
    return x


def fixed_point_step(x: Tensor, rates: Tensor, shares: Tensor) -> Tensor:
    """The next x [N, K], from the `rates` [N, K] at this one."""
    sinr = torch.expm1(rates * math.log(2))
    step = torch.exp(DAMPING * sinr.clamp_min(TINY).log())  # torch's own power rounds by the place in the batch.
    return within_limits(x / step, shares)


def within_limits(x: Tensor, shares: Tensor) -> Tensor:
    """The multiple of x [N, K] that just meets the tightest limit."""
    loads = weighted_by(x, shares)
    return x / loads.amax(-1, keepdim=True).clamp_min(TINY)


def reached(coupling: Coupling, shares: Tensor) -> Tensor:
    """Whether each user [N, K] would get more than rounding, if its stream had all the power to itself."""
    snr = (coupling.signal / coupling.noise.clamp_min(TINY)).amax(1)
    return snr > RESOLUTION * shares.amax(1)


def worst(rates: Tensor, among: Tensor) -> Tensor:
    """The least [N] of the `rates` [N, K] of the users whose entry in `among` is not 0, or else the greatest."""
    return rates.where(among > 0, rates.amax(-1, keepdim=True)).amin(-1)


# What makes it quick.


def newton_step(x: Tensor, coupling: Coupling, shares: Tensor) -> Tensor:
    """The next x [N, K], as in Noda's iteration for a Perron vector (1971).

    Let J hold the rates' slopes by `ln x`, with all of x scaled to keep to the limit that is now the tightest. Then
    `x ← x·z` with `(J + diag(rate − least rate))·z = 1`. That is an M-matrix, so z is positive however far off x is.
    """
    disturbance = coupling.disturbance(x)
    sinr = x.unsqueeze(1) * coupling.signal / disturbance
    rates = sinr.log1p().mean(1)

    by_signal = sinr / (1 + sinr)
    by_disturbance = by_signal / disturbance
    by_streams = (by_disturbance.unsqueeze(-1) * coupling.leaks).mean(1) * x.unsqueeze(1)
    by_noise = (by_disturbance * coupling.noise).mean(1)
    of_tightest = x * pick(shares, weighted_by(x, shares).argmax(-1))
    J = torch.diag_embed(by_signal.mean(1)) - by_streams - by_noise.unsqueeze(-1) * of_tightest.unsqueeze(1)

    lead = rates - (1 - 1e-11) * worst(rates, x).unsqueeze(-1)  # Without any lead the matrix would be singular.
    z = solve(J + torch.diag_embed(lead.where(x > 0, 1)), torch.ones_like(x).unsqueeze(-1)).squeeze(-1)
    usable = (z.isfinite() & (z > 0)).all(-1, keepdim=True)
    return within_limits(x * z.where(usable, 1), shares)
