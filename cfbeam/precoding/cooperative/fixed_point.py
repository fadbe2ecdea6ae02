"""The optimizer: a fixed point of the conditions for a weighted sum of expected rates.

It keeps a multiplier λ for each limit on power, and for each user a price c of interference, a slope s and a weight
μ. With `C_j = diag(c)` less its entry j, and β the drift, a round solves for each stream's signal `x = a·w`:

    x_lj = B_lj⁻¹ G_l^H z_j,     B_lj = β·G_l^H C_j G_l + λ_lj·I,
    (I + (1 − β)·C_j Σ_l G_l B_lj⁻¹ G_l^H) z_j = s_j·e_j.

An estimate's errors add their covariances to B, at the prices in C_j. The code keeps the *ease* 1/λ, which is 0 for a
stream that is not sent.
"""

from collections.abc import Callable

import torch
from torch import Tensor

from cfbeam.compute.tensors import TINY, eigh, power, scaled, times, weighted_sums
from cfbeam.compute.threads import check_stop
from cfbeam.precoding.cooperative.options import priorities, utility
from cfbeam.precoding.cooperative.problem import Best, Cooperation

MAX_EASING = 1e10
"""A limit that does not bind lets λ fall without end. It stops at its start over this."""


def iterate(problem: Cooperation, best: Best, rounds: int) -> None:
    """Offer the precoders of each round to `best`."""
    amplitude, sends = problem.amplitude, problem.amplitude > 0
    reached = problem.reached[:: problem.group]
    slope = 1 / (amplitude * problem.gain).sum((1, 2)).clamp_min(1e-100)
    price, priority = torch.ones_like(slope), torch.ones_like(reached, dtype=slope.dtype)
    to_weights = sends / amplitude.clamp_min(TINY)
    ease = sends / problem.load(scaled(problem.channel.mH, slope[:, None, None] * to_weights)).clamp_min(1e-100)
    most_ease = ease * MAX_EASING
    for _ in range(rounds):
        check_stop()
        weights = scaled(_signals(problem, price, slope, ease), to_weights)
        interference = problem.expected(weights)[1]  # Before scaling, or the rounds would oscillate.

        load = problem.load(weights).clamp_min(1e-100)
        ease = torch.minimum(ease / load, most_ease)
        if problem.error is not None:
            # The error's interference is a cost of power as such. Where λ is no more than that, the limit is slack.
            slack_ease = 1 / (problem.error @ price.unsqueeze(-1)).unsqueeze(-1).clamp_min(TINY)
            load = torch.where(ease >= slack_ease, load.clamp_min(1), load)
            ease = torch.minimum(ease, slack_ease)
        elif problem.error_covariance is not None:
            # Here that cost is part of B, and the limit is slack where λ has fallen below it.
            cost = problem.error_cost(price).diagonal(dim1=-2, dim2=-1).real.mean(-1)[..., None, None]
            load = torch.where(ease * cost >= 1, load.clamp_min(1), load)
        weights = scaled(weights, 1 / load)
        signal, felt = problem.expected(weights)
        rates = problem.rates(signal, felt)
        best.offer(weights, problem.to_rows(utility(problem.objective, rates, reached)))

        # Both move only halfway, on a logarithmic scale, for the same reason.
        priority = priorities(problem.objective, rates, reached, priority)
        share = problem.to_rows(priority) / (interference + signal)
        price = (price * share * signal / interference).sqrt().nan_to_num(nan=0, posinf=0).clamp_min(1e-100)
        slope = (slope * share * signal.sqrt()).sqrt().nan_to_num(nan=0, posinf=0).clamp_min(1e-100)


def _signals(problem: Cooperation, price: Tensor, slope: Tensor, ease: Tensor) -> Tensor:
    """x [E, L, R, K], for c and s [E, K] and the ease [E, L, 1, K]."""
    if problem.error_covariance is not None:
        system, respond = _with_covariances(problem, price, ease)
    else:
        system, respond = _with_drift(problem, price, ease) if problem.drift else _without_drift(problem, ease)
    identity = torch.eye(price.shape[-1], dtype=price.dtype, device=price.device)
    system = scaled(system, ((1 - problem.drift) * price.unsqueeze(1) * (1 - identity)).unsqueeze(-1))
    system.diagonal(dim1=-2, dim2=-1).add_(1)
    targets = torch.linalg.solve_ex(system, torch.diag_embed(slope).to(system.dtype).unsqueeze(-1)).result
    return respond(targets.squeeze(-1).mT)


def _without_drift(problem: Cooperation, ease: Tensor) -> tuple[Tensor, Callable[[Tensor], Tensor]]:
    """`Σ_l G_l B_lj⁻¹ G_l^H` [E, stream, K, K], and the map from the columns z_j [E, K, K] to x."""
    return problem.covariance(ease), lambda targets: scaled(problem.matched(targets), ease)


def _with_drift(problem: Cooperation, price: Tensor, ease: Tensor) -> tuple[Tensor, Callable[[Tensor], Tensor]]:
    """The same where B is a matrix. All of an AP's streams share the eigenvectors of `G^H C G`, up to rank one."""
    cost = problem.drift * price[:, None, None]
    values, vectors = eigh(scaled(problem.channel.mH, cost) @ problem.channel)
    turned = problem.channel @ vectors
    diagonal = ease / (1 + ease * values.clamp_min(0).unsqueeze(-1))  # [E, L, R, stream]

    # Sherman and Morrison take the stream's own user out again: B⁻¹ = Δ + κ·(Δ g^H)(Δ g^H)^H.
    own = scaled(turned.mH, diagonal)
    kappa = cost / (1 - cost * (power(turned.mT) * diagonal).sum(-2, keepdim=True)).clamp_min(1e-14)
    heard = (turned @ own).permute(0, 3, 2, 1)  # [E, stream, user, L]
    columns = turned.mT.flatten(1, 2)
    outer = torch.view_as_real(columns.unsqueeze(-1) * columns.conj_physical().unsqueeze(-2)).flatten(2)
    system = torch.view_as_complex((diagonal.flatten(1, 2).mT @ outer).view(*heard.shape[:3], -1, 2))
    system += scaled(heard, kappa.permute(0, 3, 2, 1)) @ heard.mH

    def respond(targets: Tensor) -> Tensor:
        matched = turned.mH @ targets.unsqueeze(1)
        along_own = scaled(times(own.conj(), matched).sum(-2, keepdim=True), kappa)
        return vectors @ (scaled(matched, diagonal) + times(own, along_own))

    return system, respond


def _with_covariances(problem: Cooperation, price: Tensor, ease: Tensor) -> tuple[Tensor, Callable[[Tensor], Tensor]]:
    """The same where each stream's B is a matrix of its own."""
    others = price[:, None, None] * (1 - torch.eye(price.shape[-1], dtype=price.dtype, device=price.device))
    cost = weighted_sums(ease.mT * others, problem.leakage)  # [E, L, stream, R, R]
    cost.diagonal(dim1=-2, dim2=-1).add_(1)
    solved = scaled(torch.linalg.solve_ex(cost, problem.channel.mH.unsqueeze(2)).result, ease.mT.unsqueeze(-1))
    system = problem.stacked.unsqueeze(1) @ solved.transpose(1, 2).flatten(2, 3)
    return system, lambda targets: (solved @ targets.mT[:, None, :, :, None]).squeeze(-1).mT
