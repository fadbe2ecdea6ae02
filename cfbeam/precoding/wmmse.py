"""The weighted MMSE iteration of Shi, Razaviyayn, Luo and He (2011), with a limit on each AP's power.

It raises the same expected sum-rate as the cooperative precoder, in that one's notation. Let user k expect the signal
power S, and the noise and interference I. With its MMSE receiver, and the weight `1 + S/I`, the weighted errors are a
quadratic in the signals x, in which it prices all that it hears at `c = S/(I·(S + I))`. With each AP's multiplier λ
and `D_l = Σ_k c_k·(β·g_lk^H g_lk + C_lk) + λ_l·I`, the signals x' of all APs that send stream j minimize that where

    D_l x'_lj + (1 − β)·G_l^H diag(c) Σ_m G_m x'_mj = (1 − β)·g_lj^H T[j, j]/I_j + (β·g_lj^H g_lj/I_j + c_j·C_lj) x_lj.

A stream's own error is no interference, so the last term takes it out again. The multipliers are carried from one
iteration to the next. Until they have settled, an iteration may fail to gain, and then it changes no precoder.

It keeps to the clusters, and no iteration lowers its objective.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from cfbeam.channels.network import Sizes
from cfbeam.compute.lu import solve
from cfbeam.compute.tensors import eigh, scaled, times
from cfbeam.compute.threads import check_stop
from cfbeam.estimation.effective import Effective
from cfbeam.precoding.catalog import PRECODERS, Precoder
from cfbeam.precoding.cooperative.frame import Frame
from cfbeam.precoding.cooperative.objectives import Best
from cfbeam.precoding.cooperative.options import Cooperative
from cfbeam.precoding.cooperative.problem import Cooperation
from cfbeam.precoding.mmse import MMSE
from cfbeam.precoding.p_mmse import CENTRAL_MMSE
from cfbeam.precoding.quick.groups import Quick
from cfbeam.serving.allocation import Allocation
from cfbeam.settings import Options, Values, integer, setting

STEPS = 3
"""Of the multipliers in an iteration. More gain nothing, and solving AP by AP instead loses 2% under pilots."""

LEAST_MULTIPLIER = 1e-6
"""Over an AP's power. It keeps D regular."""


@dataclass(frozen=True)
class WMMSE(Options):
    """The number of iterations."""

    section = "wmmse"
    iters: int = setting(30, integer(0, 10**6))


def design(known: Effective, allocation: Allocation, settings: Values, quick: Quick | None = None) -> Tensor:
    """V [N, F, L, R, K], from local MMSE at the power rule's powers. Only that start has a `quick` version."""
    frame = Frame(known, allocation, quick, options=Cooperative("ap"), phase_error_deg=settings["phase_error_deg"])
    problem, start = frame.problem, frame.local(PRECODERS["mmse"])
    assert problem.budget is not None
    expected, unit = problem.expected(start), 1 / problem.budget.clamp_min(1e-100)
    best, multipliers = Best(start, frame.objective.value(start, expected)), unit
    for _ in range(settings["wmmse.iters"]):
        check_stop()
        minimizer, basis = _minimizer(problem, best.weights, *expected)
        for _ in range(STEPS):
            turned = minimizer(multipliers)
            load = problem.load(turned)
            multipliers = (multipliers * load).clamp_min(LEAST_MULTIPLIER * unit)
        weights = basis @ scaled(turned, 1 / load.clamp_min(1))
        found = problem.expected(weights)
        better = best.offer(weights, frame.objective.value(weights, found)).unsqueeze(-1)
        expected = found[0].where(better, expected[0]), found[1].where(better, expected[1])
    return frame.on_chains(best.weights)


def _minimizer(
    problem: Cooperation, weights: Tensor, signal: Tensor, interference: Tensor
) -> tuple[Callable[[Tensor], Tensor], Tensor]:
    """For the receivers and the users' weights that suit `weights`, whose S and I [E, K] are given.

    Returns:
        The map from λ [E, L, 1, 1] to w [E, L, R, K] in D's eigenvectors, and those, [E, L, R, R].
    """
    price, coherent = signal / (interference * (signal + interference)), 1 - problem.drift
    channel, signals = problem.channel, scaled(weights, problem.amplitude)
    own = scaled((channel @ signals).diagonal(0, 2, 3), 1 / interference.unsqueeze(1))  # [E, L, K]
    pull = times(channel.mH, problem.drift * own.unsqueeze(-2))
    pull += problem.own_error(signals, price)
    cost = scaled(channel, problem.drift * price[:, None, :, None]).mH @ channel
    cost += problem.error_cost(price)

    # In D's eigenvectors its inverse is diagonal for any λ, and Woodbury's identity leaves a K×K system for a cluster.
    values, vectors = eigh(cost)
    turned = replace(problem, channel=channel @ vectors)
    pull, target, price = vectors.mH @ pull, torch.diag_embed(coherent * own.sum(1)), coherent * price.unsqueeze(-1)

    def minimize(multipliers: Tensor) -> Tensor:
        ease = problem.clusters / (values.clamp_min(0).unsqueeze(-1) + multipliers)
        system = scaled(turned.covariance_by_chain(ease), price.unsqueeze(1))
        system.diagonal(dim1=-2, dim2=-1).add_(1)
        wanted = target - scaled(turned.stacked @ scaled(pull, ease).flatten(1, 2), price)
        by_cluster = wanted.unflatten(-1, (ease.shape[-1], -1)).transpose(1, 2)
        solved = solve(system, by_cluster).transpose(1, 2).flatten(2)
        return scaled(scaled(turned.matched(solved).add_(pull), ease), problem.to_weights)

    return minimize, vectors


def _numbers(sizes: Sizes, settings: Values) -> int:
    users, chains = sizes.users, sizes.chains
    each = users * (12 * chains + (chains + 4) * users) + 4 * chains**2 + 4 * users * chains**2 * bool(sizes.blocks)
    return sizes.aps * (sizes.subcarriers * each + 3 * sizes.antennas * chains)


PRECODERS["wmmse"] = Precoder(
    design,
    quick=design,
    kernels=lambda settings, sizes: ["powers"] * (settings.get("csi.estimator") == "mmse"),
    score=MMSE,
    options=WMMSE,
    reads=("power.name", "phase_error_deg"),
    splits_power=lambda settings: True,
    centralized=lambda settings: True,
    reads_posterior=lambda settings: True,
    numbers=_numbers,
    combiner=CENTRAL_MMSE,
)
