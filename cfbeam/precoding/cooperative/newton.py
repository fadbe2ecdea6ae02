"""Gauss-Newton steps that finish the work where every norm is fixed.

An AP with few chains may have to send a stream that it would rather not. Its multiplier is then negative, which the
fixed point cannot reach. These steps move along the limits themselves, so they need no multiplier.
"""

import torch
from torch import Tensor

from cfbeam.compute.lu import factorize
from cfbeam.compute.tensors import real_inner, rows_where, scaled
from cfbeam.compute.threads import check_stop
from cfbeam.precoding.cooperative.curvature import Model, as_a_matrix, as_a_number
from cfbeam.precoding.cooperative.errors import WithCovariances
from cfbeam.precoding.cooperative.objectives import Best, Objective

CORRECTIONS = 2

FREE = 0.1
"""Below this damping, it is not what holds the steps back."""


def polish(objective: Objective, best: Best, steps: int, tolerance: float) -> None:
    """Improve `best`, each row for as long as it gains. This waits for the device at each step.

    An error with a covariance is costly in some directions and almost free in others, above all where users share a
    pilot. Steps that took its curvature for a number would be far too short, so only the first does, which is often
    the last. The others also carry Nesterov's momentum, since a rate is less curved than the interference within it.
    """
    damping, streak, earlier = torch.ones_like(best.value), torch.zeros_like(best.value), best.weights.clone()
    rows, part = torch.arange(len(damping), device=damping.device), objective
    for index in range(steps):
        check_stop()
        present = Best(best.weights[rows], best.value[rows])
        start, model, momentum = present.weights, as_a_number, torch.zeros_like(present.value)
        if index and isinstance(objective.problem, WithCovariances):
            model, momentum = as_a_matrix, streak[rows] / (streak[rows] + 3) * (damping[rows] < FREE)
            start = part.problem.normalize(start + scaled(start - earlier[rows], momentum[:, None, None, None]))
            earlier[rows] = present.weights
        weights = _step(part, start, damping[rows], model)
        value = part.value(weights)
        gain = value - present.value
        gained = present.offer(weights, value)
        best.weights[rows], best.value[rows] = present.weights, present.value
        # A step that fails loses its momentum, or if it had none, is damped more.
        damping[rows] = torch.where(gained, damping[rows] * 0.4, damping[rows] * torch.where(momentum > 0, 1, 5))
        streak[rows] = (streak[rows] + 1) * gained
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


def _step(objective: Objective, weights: Tensor, damping: Tensor, model: Model) -> Tensor:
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
    curvature = model(problem, weights, price, stiffness)

    def along_spheres(vectors: Tensor) -> Tensor:
        return curvature.eased(vectors - scaled(weights, real_inner(curvature.normal, vectors).sum(-2, keepdim=True)))

    # [E, stream, 2K]: the root of each stream's prices, for the real and the imaginary parts.
    root = ((1 - problem.drift) * price).sqrt().unsqueeze(1).repeat(1, users, 1)
    root = torch.diagonal_scatter(root, torch.zeros_like(price), 0, 1, 2).repeat(1, 1, 2)
    real, imaginary = curvature.reach.real, curvature.reach.imag
    system = torch.cat([torch.cat([real, -imaginary], -1), torch.cat([imaginary, real], -1)], -2)
    heard = scaled(problem.channel @ curvature.normal, curvature.ease.sqrt() * amplitude)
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
