"""Three ways to improve cooperative precoders w [N, L, R, K], in the order in which they are used."""

from collections.abc import Iterator

import torch
from torch import Tensor

from cfbeam.precoding.cooperative.spheres import Spheres, prices
from cfbeam.rates import signal_and_interference
from cfbeam.tensors import TINY, power, real_inner

ROOT_STEPS = 12
CORRECTIONS = 2


def reweighted(spheres: Spheres, rounds: int) -> Iterator[Tensor]:
    """A centralized regularized inverse, reweighted each round so that every AP's share has unit norm.

    At an optimum `w_lj ∝ G_l^H z_j`. With the norms of these held from the round before, z_j follows
    from one K×K system (the push-through identity).
    """
    users = spheres.channel.shape[2]
    identity = torch.eye(users, dtype=spheres.channel.dtype, device=spheres.channel.device)
    norm = power(spheres.channel).sum(-1).sqrt().unsqueeze(-2)
    own = (spheres.amplitude * norm).sum((1, 2))  # [N, K]: what each user would get alone.
    slope = (own / (1 + own.square())).clamp_min(TINY)
    root_price = (own * slope).sqrt().clamp_min(1e-30)
    norm = norm * slope[:, None, None]
    for _ in range(rounds):
        system = spheres.covariance(spheres.amplitude / norm.clamp_min(TINY))
        system *= (root_price.unsqueeze(-1) * root_price.unsqueeze(-2)).unsqueeze(1)
        units = identity.expand(len(system), -1, -1).unsqueeze(-1)
        targets = torch.linalg.solve_ex(system + identity, units).result.squeeze(-1) * root_price.unsqueeze(1)
        targets = targets * (slope / targets.diagonal(dim1=1, dim2=2).real).unsqueeze(-1)
        weights = spheres.matched(targets.mT)
        norm = power(weights).sum(-2, keepdim=True).sqrt()
        yield spheres.normalize(weights)


def block_round(spheres: Spheres, weights: Tensor) -> Tensor:
    """One weighted-MMSE update of each AP in turn. None of them lowers the sum-rate."""
    weights, received = weights.clone(), spheres.received(weights)
    for ap in range(weights.shape[1]):
        channel, amplitude = spheres.channel[:, ap], spheres.amplitude[:, ap]
        price = prices(received)[0].unsqueeze(-1)
        wanted = received.diagonal(dim1=1, dim2=2) / (1 + signal_and_interference(received)[1])
        others = received - (channel @ weights[:, ap]) * amplitude
        pull = channel.mH @ (torch.diag_embed(wanted) - price * others) / amplitude.clamp_min(1e-100)
        curvature = channel.mH @ (price * channel)
        diagonal = curvature.diagonal(dim1=1, dim2=2)
        diagonal += ~spheres.live[:, ap] * (2 * diagonal.real.sum(-1, keepdim=True) + TINY)
        best = _minimize_on_sphere(curvature, pull) * spheres.live[:, ap].unsqueeze(-1)
        norm = power(best).sum(-2, keepdim=True).sqrt()
        weights[:, ap] = torch.where((amplitude > 0) & (norm > 0.5), best / norm, weights[:, ap])
        received = others + (channel @ weights[:, ap]) * amplitude
    return weights


def _minimize_on_sphere(curvature: Tensor, pull: Tensor) -> Tensor:
    """The unit vectors [N, R, K] that minimize `w^H A w − 2·Re(w^H b)`, for A [N, R, R] and each column b."""
    values, vectors = torch.linalg.eigh(curvature)
    gap, pull = (values - values[:, :1]).unsqueeze(-1), vectors.mH @ pull
    size = pull.abs()
    # w = (A − λ_min + shift)⁻¹ b. Newton's method on 1/‖w‖ rises to the root from any shift below it.
    shift = (size - gap).amax(1, keepdim=True).clamp_min(1e-100)
    for _ in range(ROOT_STEPS):
        spread = gap + shift
        shares = (size / spread).square()
        norm = shares.sum(1, keepdim=True)
        step = (norm.sqrt() - 1) * norm / (shares / spread).sum(1, keepdim=True).clamp_min(TINY)
        shift = shift + step.clamp_min(0)
    weights = pull / (gap + shift)
    # Where no shift gives unit norm, the rest goes along the direction that does least harm.
    missing = 1 - power(weights).sum(1)
    weights[:, 0] += torch.where(missing > 1e-9, missing, 0).sqrt()
    return vectors @ weights


def newton_step(spheres: Spheres, weights: Tensor, damping: Tensor) -> Tensor:
    """A Gauss-Newton step of all APs at once along their spheres, held back by `damping` [N].

    AP-by-AP updates crawl at high SNR, where one AP cannot move unless the others cancel what it adds.
    Here each stream's interference is a quadratic with its users' prices, and its step follows from
    one real 2K×2K system.
    """
    received = spheres.received(weights)
    price, slope = prices(received)
    amplitude, users = spheres.amplitude, weights.shape[-1]
    gradient = spheres.matched(slope) * amplitude
    outward = real_inner(weights, gradient).sum(-2, keepdim=True)  # The spheres' own curvature.
    heard = spheres.channel @ weights  # [N, L, user, stream]
    scale = amplitude * power(spheres.channel).sum(-1).sqrt().unsqueeze(-2)
    scale = scale * slope.diagonal(dim1=1, dim2=2).abs()[:, None, None]
    ease = 1 / (outward.clamp_min(0) + damping[:, None, None, None] * scale).clamp_min(1e-100) * (amplitude > 0)

    def along_spheres(vectors: Tensor) -> Tensor:
        return (vectors - weights * real_inner(weights, vectors).sum(-2, keepdim=True)) * ease

    # [N, stream, 2K]: the root of each stream's prices, for the real and the imaginary parts.
    root = torch.diagonal_scatter(price.sqrt().unsqueeze(1).repeat(1, users, 1), torch.zeros_like(price), 0, 1, 2)
    root = root.repeat(1, 1, 2)
    covariance = spheres.covariance(ease * amplitude.square())
    real, imaginary = covariance.real, covariance.imag
    system = torch.cat([torch.cat([real, -imaginary], -1), torch.cat([imaginary, real], -1)], -2)
    radial = _real_parts((heard * (ease.sqrt() * amplitude)).permute(0, 3, 1, 2))  # [N, stream, L, 2K]
    system = (system - radial.mT @ radial).mul_(root.unsqueeze(-1)).mul_(root.unsqueeze(-2))
    system.diagonal(dim1=-2, dim2=-1).add_(1)
    factors, pivots, _ = torch.linalg.lu_factor_ex(system)

    def cancel(change: Tensor) -> Tensor:
        """The step [N, L, R, K] that best offsets a `change` [N, user, stream] of the amplitudes."""
        solved = torch.linalg.lu_solve(factors, pivots, (root * _real_parts(change.mT)).unsqueeze(-1))
        push = -root * solved.squeeze(-1)
        return along_spheres(spheres.matched(torch.complex(push[..., :users], push[..., users:]).mT) * amplitude)

    step = along_spheres(gradient)
    step += cancel(spheres.received(step))
    planned = received + spheres.received(step)
    moved = spheres.normalize(weights + step)
    # Returning to the spheres upsets the cancellation, at second order but at a high price.
    for _ in range(CORRECTIONS):
        moved = spheres.normalize(moved + cancel(spheres.received(moved) - planned))
    return moved


def _real_parts(vectors: Tensor) -> Tensor:
    return torch.cat([vectors.real, vectors.imag], -1)
