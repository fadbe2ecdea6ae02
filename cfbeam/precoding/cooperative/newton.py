"""Gauss-Newton steps that finish the work where every norm is fixed.

An AP with few chains may have to send a stream that it would rather not. Its multiplier is then negative, which the
fixed point cannot reach. These steps move along the limits themselves, so they need no multiplier.
"""

import torch
from torch import Tensor

from cfbeam.compute.lu import factorize
from cfbeam.compute.tensors import power, real_inner, rows_where, scaled
from cfbeam.compute.threads import check_stop
from cfbeam.precoding.cooperative.objectives import Best, Objective

CORRECTIONS = 2


def polish(objective: Objective, best: Best, steps: int, tolerance: float) -> None:
    """Improve `best`, each row for as long as it gains. This waits for the device at each step."""
    damping = torch.ones_like(best.value)
    rows, part = torch.arange(len(damping), device=damping.device), objective
    for _ in range(steps):
        check_stop()
        present = Best(best.weights[rows], best.value[rows])
        weights = _step(part, present.weights, damping[rows])
        value = part.value(weights)
        gain = value - present.value
        present.offer(weights, value)
        best.weights[rows], best.value[rows] = present.weights, present.value
        damping[rows] = torch.where(gain > 0, damping[rows] * 0.4, damping[rows] * 5)
        going = rows_where(gain.abs() > tolerance * value)
        if len(going) == 0:
            break
        if len(going) < len(rows):
            rows, part = rows[going], part.select(going)


def _slopes(objective: Objective, weights: Tensor, received: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The users' prices c [E, K] of interference, the slopes [E, K] of their amplitudes, and the gradient by w."""
    problem = objective.problem
    signal, interference = problem.expected(weights)
    priority = objective.priorities(objective.rates(signal, interference))
    worth = objective.worth(priority, signal, interference)
    price = worth * signal / interference
    by_power = torch.diagonal_scatter(-price.unsqueeze(-1).repeat(1, 1, price.shape[-1]), worth, 0, 1, 2)
    gradient = problem.matched(scaled(received, (1 - problem.drift) * by_power))
    if problem.drift:
        apart = scaled(problem.channel @ weights, problem.drift * by_power.unsqueeze(1) * problem.amplitude)
        gradient += problem.channel.mH @ apart
    gradient += problem.error_pull(weights, price)
    return price, worth * signal.sqrt(), scaled(gradient, problem.amplitude)


def _step(objective: Objective, weights: Tensor, damping: Tensor) -> Tensor:
    """A step of all APs at once along their unit spheres, held back by `damping` [E].

    AP-by-AP updates would crawl at high SNR, where one AP cannot move unless the others cancel what it adds. Here
    each stream's interference is a quadratic with its users' prices, and its step follows from one real 2K×2K system.
    """
    problem = objective.problem
    received = problem.received(weights)
    price, slope, gradient = _slopes(objective, weights, received)
    amplitude, users = problem.amplitude, weights.shape[-1]
    stiffness = real_inner(weights, gradient).sum(-2, keepdim=True).clamp_min(0)  # The spheres' own curvature.
    stiffness += damping[:, None, None, None] * amplitude * problem.gain * slope[:, None, None]
    if problem.drift:
        leakage = (price[:, None, :, None] * power(problem.channel)).sum(-2).amax(-1)
        stiffness += problem.drift * leakage[..., None, None] * amplitude.square()
    stiffness += problem.error_stiffness(price) * amplitude.square()
    ease = (amplitude > 0) / stiffness.clamp_min(1e-100)

    def along_spheres(vectors: Tensor) -> Tensor:
        return scaled(vectors - scaled(weights, real_inner(weights, vectors).sum(-2, keepdim=True)), ease)

    # [E, stream, 2K]: the root of each stream's prices, for the real and the imaginary parts.
    root = ((1 - problem.drift) * price).sqrt().unsqueeze(1).repeat(1, users, 1)
    root = torch.diagonal_scatter(root, torch.zeros_like(price), 0, 1, 2).repeat(1, 1, 2)
    covariance = problem.covariance(ease * amplitude.square())
    real, imaginary = covariance.real, covariance.imag
    system = torch.cat([torch.cat([real, -imaginary], -1), torch.cat([imaginary, real], -1)], -2)
    heard = scaled(problem.channel @ weights, ease.sqrt() * amplitude)
    radial = _real_parts(heard.permute(0, 3, 1, 2))  # [E, stream, L, 2K]
    system = (system - radial.mT @ radial).mul_(root.unsqueeze(-1)).mul_(root.unsqueeze(-2))
    system.diagonal(dim1=-2, dim2=-1).add_(1)
    factors, pivots, _ = factorize(system)

    def cancel(change: Tensor) -> Tensor:
        """The step [E, L, R, K] that best offsets a `change` [E, user, stream] of the amplitudes."""
        solved = torch.linalg.lu_solve(factors, pivots, (root * _real_parts(change.mT)).unsqueeze(-1))
        push = -root * solved.squeeze(-1)
        return along_spheres(scaled(problem.matched(torch.complex(*push.split(users, -1)).mT), amplitude))

    step = along_spheres(gradient)
    step += cancel(problem.received(step))
    planned = received + problem.received(step)
    moved = problem.normalize(weights + step)
    # Returning to the spheres upsets the cancellation, at second order but at a high price.
    for _ in range(CORRECTIONS):
        moved = problem.normalize(moved + cancel(problem.received(moved) - planned))
    return moved


def _real_parts(vectors: Tensor) -> Tensor:
    return torch.cat([vectors.real, vectors.imag], -1)
