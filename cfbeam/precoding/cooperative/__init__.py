"""All APs' digital precoders, designed together. docs/beyond.md states the problem and its options."""

import math
from dataclasses import replace

import torch
from torch import Tensor

from cfbeam.channels.links import Links
from cfbeam.compute.tensors import inverse_root, power, rows_where, scaled
from cfbeam.precoding.cooperative.fixed_point import iterate
from cfbeam.precoding.cooperative.newton import polish
from cfbeam.precoding.cooperative.options import Cooperative
from cfbeam.precoding.cooperative.problem import Best, Cooperation
from cfbeam.precoding.local import local_weights

ROUNDS = {"sum_rate": 12, "proportional": 30, "max_min": 80}
NEWTON = {False: (20, 1e-6), True: (150, 1e-7)}
"""In a large and in a small network: the most steps, and the relative gain at which they stop."""

SHORTFALL = 0.01
SMALL = 8
"""With at most this many users, steps are cheap enough to go on until they stop gaining."""


def subcarriers_at_once(options: Cooperative, subcarriers: int) -> int:
    """For the sum-rate each subcarrier is a problem of its own, so only a few need be held at a time."""
    return min(subcarriers, 4) if options.objective == "sum_rate" else subcarriers


def precode_cooperatively(links: Links, beams: Tensor, options: Cooperative, drift_rad: float) -> Tensor:
    """The precoders V [N, L, F, chain, stream]. By the objective, they are never worse than local ZF or MMSE.

    Args:
        links: [N, L], as the APs know them.
        beams: [N, L, K].
        options: What to design for.
        drift_rad: The deviation of the APs' phases.
    """
    subcarriers = links.channel_gain.shape[-2]
    if subcarriers > (most := subcarriers_at_once(options, subcarriers)):
        parts = (links.on_subcarriers(slice(first, first + most)) for first in range(0, subcarriers, most))
        return torch.cat([precode_cooperatively(part, beams, options, drift_rad) for part in parts], 2)
    analog, whitening = links.codebook.analog(beams).unsqueeze(2), links.codebook.whitening(beams).unsqueeze(2)
    channel = links.effective(beams) @ whitening
    sends = links.served.unsqueeze(-2) & (power(channel).sum(-1) > 0)

    def rows(values: Tensor) -> Tensor:
        return values.expand(-1, -1, subcarriers, *values.shape[3:]).transpose(1, 2).flatten(0, 1).contiguous()

    problem = Cooperation(
        rows(channel),
        rows(links.amplitude * sends.unsqueeze(-2)),
        budget=rows(links.snr.sum(-1)[..., None, None, None]) if options.power == "ap" else None,
        error=rows(links.error) if options.robust and links.error is not None else None,
        drift=-math.expm1(-(drift_rad**2)) if options.robust else 0.0,
        objective=options.objective,
        group=1 if options.objective == "sum_rate" else subcarriers,
        reached=(sends & (links.snr > 0).unsqueeze(-2)).flatten(1, 2).any(1).repeat_interleave(subcarriers, 0),
    )
    to_basis = (analog @ whitening).mH @ analog
    starts = [rows(to_basis @ local_weights(links, beams, name)) for name in ("mmse", "zf")]
    weights = _optimize(problem, starts).unflatten(0, (-1, subcarriers)).transpose(1, 2)

    # A stream without power is still given a direction, and rounding in the change of basis must not alter a norm.
    if problem.budget is None:
        weights = torch.where(links.amplitude > 0, weights, starts[0].unflatten(0, (-1, subcarriers)).transpose(1, 2))
    norms = power(weights).sum(-2, keepdim=True).sqrt()
    weights = whitening @ weights
    return scaled(weights, norms * inverse_root(power(analog @ weights).sum(-2, keepdim=True)))


def _optimize(problem: Cooperation, starts: list[Tensor]) -> Tensor:
    """Precoders w [E, L, R, K], by way of the simpler designs that they must not lose to.

    A fair design starts from the one for the sum-rate. Among few users, a free split of the power starts from the
    design at unit norms too.
    """
    small = problem.channel.shape[2] <= SMALL
    designs: list[Tensor] = []
    for objective in dict.fromkeys(("sum_rate", problem.objective)):
        stage = replace(problem, objective=objective)
        if problem.budget is not None and small:
            starts = [_improve(replace(stage, budget=None), starts, small)]
            designs = [_improve(stage, designs + starts, small)]
        else:
            designs = [_improve(stage, designs or starts, small)]
    return designs[0]


def _improve(problem: Cooperation, starts: list[Tensor], small: bool) -> Tensor:
    """Precoders w [E, L, R, K] that are at least as good as all of the `starts`."""
    best = Best(starts[0], problem.value(starts[0]))
    for start in starts[1:]:
        best.offer(start, problem.value(start))
    local = replace(best)
    iterate(problem, best, ROUNDS[problem.objective])
    polished = _polished(problem, best, *NEWTON[small])
    # Where the fixed point fell short there are many local optima, and a small network can afford a second try.
    if small and len(rows := rows_where(polished.value > (1 + SHORTFALL) * best.value)):
        second = _polished(problem.select(rows), Best(local.weights[rows], local.value[rows]), *NEWTON[small])
        second.offer(polished.weights[rows], polished.value[rows])
        polished.weights[rows] = second.weights
    return polished.weights


def _polished(problem: Cooperation, start: Best, steps: int, tolerance: float) -> Best:
    """Better directions for the precoders. Their norms stay as they are, so they count as part of the amplitudes."""
    norms = power(start.weights).sum(-2, keepdim=True).sqrt()
    best = Best(scaled(start.weights, inverse_root(norms.square())), start.value.clone())
    polish(replace(problem, amplitude=problem.amplitude * norms, budget=None), best, steps, tolerance)
    return Best(scaled(best.weights, norms), best.value)
