"""Centralized precoding for coherent joint transmission: all APs' digital precoders, optimized together.

One optimizer serves all options:

1. It starts from the better of local ZF and local MMSE. A fair design starts from the one for the sum-rate.
2. `fixed_point.py` makes the objective's rounds.
3. `newton.py` makes damped Gauss-Newton steps at those norms, until they stop gaining.

A step is kept only where it raises the expected objective, so with perfect CSI no realization falls below the local
precoders on the same beams. Under pilots the design starts from the channel's conditional mean given β, and an AP that
hardly knows a link sends that stream weaker, even with `power=stream`.

The result is a local optimum at best. On small networks, a test checks that autograd, started from it, gains under
0.1%.
"""

from collections.abc import Iterator
from dataclasses import replace

import torch
from torch import Tensor

from cfbeam.channels.network import Sizes
from cfbeam.compute.tensors import any_true, inverse_root, power, rows_where, scaled
from cfbeam.estimation.effective import Effective
from cfbeam.precoding.catalog import PRECODERS, Precoder
from cfbeam.precoding.cooperative.fixed_point import iterate
from cfbeam.precoding.cooperative.frame import Frame
from cfbeam.precoding.cooperative.newton import polish
from cfbeam.precoding.cooperative.objectives import Best, Objective
from cfbeam.precoding.cooperative.options import Cooperative
from cfbeam.precoding.cooperative.signals import Solver
from cfbeam.precoding.p_mmse import CENTRAL_MMSE
from cfbeam.precoding.quick.groups import Quick
from cfbeam.precoding.zf import ZF, zf_kernels
from cfbeam.serving.allocation import Allocation
from cfbeam.settings import Values, build

NEWTON = {False: (20, 1e-6), True: (150, 1e-7)}
"""In a large and in a small network: the most steps, and the relative gain at which they stop."""

NUMBERS_AT_ONCE = 2**21
"""For the slices of a realization that are optimized together."""

SHORTFALL = 0.01
SMALL = 8
"""With at most this many users, steps are cheap enough to go on until they stop gaining."""


def design(known: Effective, allocation: Allocation, settings: Values, quick: Quick | None = None) -> Tensor:
    """V [N, F, L, R, K]. By the expected objective, they are never worse than local MMSE on the same beams."""
    return torch.cat([_precode(frame)[0] for frame in _frames(known, allocation, settings, quick)], 1)


def expected(known: Effective, allocation: Allocation, settings: Values, quick: Quick | None) -> Tensor:
    """The objective [N] that those precoders are expected to reach."""
    return torch.cat([_precode(frame)[1] for frame in _frames(known, allocation, settings, quick)], 1).mean(1)


def combiners(known: Effective, allocation: Allocation, settings: Values, quick: Quick | None = None) -> Tensor:
    """V [N, F, L, R, K] in the uplink: centralized MMSE, or L-MMSE in the drops for which `efficient` chose that."""
    if allocation.centralized is None or not any_true(~allocation.centralized):
        return CENTRAL_MMSE.weights(known, allocation, quick)
    central, local = (one.weights(known, allocation, quick) for one in (CENTRAL_MMSE, PRECODERS["l_mmse"]))
    return torch.where(allocation.centralized[..., None, None, None], central, local)


def _apart(settings: Values, blocks: int | None) -> bool:
    """Whether each slice is a problem of its own. Subcarriers share a fair objective, but no block knows another."""
    return bool(blocks) or settings["cooperative.objective"] == "sum_rate"


def _slices_at_once(sizes: Sizes, settings: Values) -> int:
    """Those that are `apart` go in fours, as the kernels take them."""
    fitting = max(1, NUMBERS_AT_ONCE // (4 * _a_slice(sizes, settings))) * 4
    return min(sizes.subcarriers, fitting) if _apart(settings, sizes.blocks) else sizes.subcarriers


def _a_slice(sizes: Sizes, settings: Values) -> int:
    aps, users, chains = sizes.aps, sizes.users, sizes.chains
    each = aps * (users * (16 * chains + 4 * users) + 3 * sizes.antennas * chains) + 14 * users**3
    each += aps * users**2 * (chains + 3) * bool(settings["phase_error_deg"])
    return each + 4 * aps * users * chains**2 * bool(sizes.blocks)


def _numbers(sizes: Sizes, settings: Values) -> int:
    """Where fewer chains are on, more slices fit."""
    each = _a_slice(sizes, settings)
    return max(each * _slices_at_once(sizes, settings), min(each * sizes.subcarriers, NUMBERS_AT_ONCE))


def _plain_numbers(sizes: Sizes) -> int:
    """For each link's matrices in `link_by_link`."""
    return (
        sizes.subcarriers
        * sizes.aps
        * sizes.users
        * (4 * sizes.chains**2 + 2 * sizes.users * (sizes.users + sizes.chains))
    )


def _has_compiled_rounds(settings: Values) -> bool:
    has_covariances = settings.get("csi.estimator") == "mmse" and settings["cooperative.robust"]
    return has_covariances or settings.get("algo.name") == "efficient"


def _kernels(settings: Values, sizes: Sizes) -> list[str]:
    return zf_kernels(settings, sizes) + ["cooperative", "powers"] * _has_compiled_rounds(settings)


def _frames(known: Effective, allocation: Allocation, settings: Values, quick: Quick | None) -> Iterator[Frame]:
    """For a few slices at a time."""
    options, phase_error_deg = build(Cooperative, settings), settings["phase_error_deg"]
    (_, slices, aps, users, chains), blocks = known.channel.shape, known.at_antennas.blocks or 0
    antennas, beams = allocation.codebook.matrix.shape
    sizes = Sizes(aps, users, antennas, beams, slices, chains, enforce_bcc=False, serves_all=False, blocks=blocks)
    step, apart = _slices_at_once(sizes, settings), _apart(settings, blocks)
    for first in range(0, slices, step):
        part = known.in_slices(slice(first, first + step))
        yield Frame(part, allocation, quick, options=options, phase_error_deg=phase_error_deg, apart=apart)


def _precode(frame: Frame) -> tuple[Tensor, Tensor]:
    """V [N, F, L, R, K], and its objective in each slice or over all of them, [N, F]."""
    if frame.allocation.centralized is not None:
        return _at_a_price(frame, frame.rows(frame.allocation.centralized)[:, None, None, None])
    objective, problem = frame.objective, frame.problem
    mmse, zf = frame.local(PRECODERS["mmse"]), frame.local(PRECODERS["zf"])
    weights = _optimize(objective, frame.solver, [mmse, zf])
    # The optimizer fears the estimate's error more than it need, so local MMSE gets a second hearing.
    best = Best(weights, objective.value(weights, problem.hoped(weights)))
    if frame.has_errors:
        best.offer(mmse, objective.value(mmse, problem.hoped(mmse)))
    if problem.budget is None:  # A stream without power is still given a direction.
        best.weights = torch.where(frame.rows(frame.allocation.snr).unsqueeze(-2) > 0, best.weights, mmse)
    return frame.on_chains(best.weights), frame.by_slice(best.value)


def _at_a_price(frame: Frame, centralized: Tensor) -> tuple[Tensor, Tensor]:
    """The same where power has a price. Rows that are not `centralized` [E, 1, 1, 1] use L-MMSE at the given powers."""
    best = priced_weights(frame) if any_true(centralized) else Best.none(frame.problem)
    weights = best.weights
    if any_true(~centralized):
        weights = weights.where(centralized, frame.local(PRECODERS["l_mmse"]))
    return frame.on_chains(weights), frame.by_slice(best.value)


def priced_weights(frame: Frame) -> Best:
    """The cooperative precoders w [E, L, R, K] where power has a price."""
    best = Best.none(frame.problem)
    iterate(frame.objective, frame.solver, best, frame.objective.rounds)
    return best


def _optimize(objective: Objective, solver: Solver, starts: list[Tensor]) -> Tensor:
    """Precoders w [E, L, R, K], by way of the simpler designs that they must not lose to.

    A fair design starts from the one for the sum-rate. Among few users, a free split of the power starts from the
    design at unit norms too.
    """
    problem = objective.problem
    sum_rate = Objective(problem, objective.reached, objective.group)
    designs: list[Tensor] = []
    for stage in [objective] if type(objective) is Objective else [sum_rate, objective]:
        if problem.budget is not None and _is_small(stage):
            at_unit_norms = replace(stage, problem=replace(problem, budget=None))
            starts = [_improve(at_unit_norms, solver, starts)]
            designs = [_improve(stage, solver, designs + starts)]
        else:
            designs = [_improve(stage, solver, designs or starts)]
    return designs[0]


def _improve(objective: Objective, solver: Solver, starts: list[Tensor]) -> Tensor:
    """Precoders w [E, L, R, K] that are at least as good as all of the `starts`."""
    best = Best(starts[0], objective.value(starts[0]))
    for start in starts[1:]:
        best.offer(start, objective.value(start))
    best_start = replace(best)
    iterate(objective, solver, best, objective.rounds)
    polished = _polished(objective, best)
    # Where the fixed point fell short there are many local optima, and a small network can afford a second try.
    if _is_small(objective) and len(rows := rows_where(polished.value > (1 + SHORTFALL) * best.value)):
        second = _polished(objective.select(rows), Best(best_start.weights[rows], best_start.value[rows]))
        second.offer(polished.weights[rows], polished.value[rows])
        polished.weights[rows] = second.weights
    return polished.weights


def _polished(objective: Objective, start: Best) -> Best:
    """Better directions for the precoders. Their norms stay as they are, so they count as part of the amplitudes."""
    norms = power(start.weights).sum(-2, keepdim=True).sqrt()
    best = Best(scaled(start.weights, inverse_root(norms.square())), start.value.clone())
    at_these_norms = replace(objective.problem, amplitude=objective.problem.amplitude * norms, budget=None)
    steps, tolerance = NEWTON[_is_small(objective)]
    polish(replace(objective, problem=at_these_norms), best, steps, tolerance)
    return Best(scaled(best.weights, norms), best.value)


def _is_small(objective: Objective) -> bool:
    return objective.reached.shape[-1] <= SMALL


PRECODERS["cooperative"] = Precoder(
    design,
    quick=design,
    kernels=_kernels,
    score=ZF,
    options=Cooperative,
    reads=("power.name", "phase_error_deg"),
    splits_power=lambda settings: settings["cooperative.power"] == "ap",
    centralized=lambda settings: True,
    reads_posterior=lambda settings: settings["cooperative.robust"],
    short_steps=_has_compiled_rounds,
    numbers=_numbers,
    plain_numbers=_plain_numbers,
    expected=expected,
    combiner=replace(CENTRAL_MMSE, design=combiners, quick=combiners),
)
