"""All APs' digital precoders designed together for the sum-rate, at unit norm for every (AP, stream).

The work is done in an orthonormal basis of each AP's beams: G [N, L, K, R] is the effective channel
there, w [N, L, R, K] the precoder, whose columns lie on unit spheres, and a [N, L, 1, K] the streams'
amplitudes. Then `T = Σ_l G_l w_l diag(a_l)`.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from cfbeam.links import Links
from cfbeam.precoding.cooperative.spheres import Spheres
from cfbeam.precoding.cooperative.steps import block_round, newton_step, reweighted
from cfbeam.precoding.local import precode
from cfbeam.rates import sum_rate as band_sum_rate
from cfbeam.tensors import inverse_root, power, rows_where

REWEIGHTINGS = 8
NEWTON_STEPS = 12
SMALL_NEWTON_STEPS = 150
SMALL = 8
"""With at most this many users, steps are cheap enough to go on until they stop gaining."""
CONVERGED = 1e-7


@dataclass
class _Best:
    """The best precoders [N, L, R, K] so far, and their sum-rates [N]."""

    weights: Tensor
    rate: Tensor

    def offer(self, weights: Tensor, rate: Tensor) -> None:
        better = rate > self.rate  # Never true of NaN.
        self.weights = torch.where(better[:, None, None, None], weights, self.weights)
        self.rate = torch.where(better, rate, self.rate)


def precode_cooperatively(links: Links, beams: Tensor) -> tuple[Tensor, Tensor]:
    """The precoders for `links` [N, L] and `beams` [N, L, K]; never worse than local ZF or MMSE.

    Returns:
        V [N, L, chain, stream] with `‖U v‖ = 1` (0 for a stream that is not sent), and the amplitudes
        T [N, user, stream].
    """
    weights, added = precode(links, beams, "mmse")
    local = _Best(weights.squeeze(2), band_sum_rate(added.sum(1)))
    weights, added = precode(links, beams, "zf")
    local.offer(weights.squeeze(2), band_sum_rate(added.sum(1)))

    effective, analog = links.effective(beams).squeeze(2), links.codebook.analog(beams)
    whitening = links.codebook.whitening(beams)
    sends = links.served & (power(effective).sum(-1) > 0)
    spheres = Spheres(effective @ whitening, links.snr.sqrt(), sends, power(whitening).sum(-2) > 0)
    start = spheres.normalize(whitening.mH @ (analog.mH @ (analog @ local.weights)))

    weights = whitening @ _optimize(spheres, start)
    weights = weights * inverse_root(power(analog @ weights).sum(-2, keepdim=True))
    amplitude = links.snr.sqrt().unsqueeze(-2)
    local.offer(weights, band_sum_rate(((effective @ weights) * amplitude).sum(1, keepdim=True)))
    return local.weights.unsqueeze(2), ((effective @ local.weights) * amplitude).sum(1, keepdim=True)


def _optimize(spheres: Spheres, start: Tensor) -> Tensor:
    """Better precoders w [N, L, R, K] than `start`."""
    best = _Best(start, spheres.sum_rate(start))
    for weights in reweighted(spheres, REWEIGHTINGS):
        best.offer(weights, spheres.sum_rate(weights))
    weights = block_round(spheres, best.weights)
    best.offer(weights, spheres.sum_rate(weights))

    damping = torch.ones_like(best.rate)
    rows, part = torch.arange(len(start), device=start.device), spheres
    for _ in range(SMALL_NEWTON_STEPS if start.shape[-1] <= SMALL else NEWTON_STEPS):
        weights = newton_step(part, best.weights[rows], damping[rows])
        rate = part.sum_rate(weights)
        gain = rate - best.rate[rows]
        better = rows_where(gain > 0)
        best.weights[rows[better]], best.rate[rows[better]] = weights[better], rate[better]
        damping[rows] = torch.where(gain > 0, damping[rows] * 0.4, damping[rows] * 5)
        going = rows_where(gain.abs() > CONVERGED * rate)
        if len(going) == 0:
            break
        if len(going) < len(rows):
            rows, part = rows[going], part[going]
    return best.weights
