"""The quick versions and the kernels of the centralized designs, each against what it stands for."""

from dataclasses import replace

import pytest
import torch
from cases import SCORED, cases, sampled

from cfbeam import CSI, Clusters, draw_channels, solve
from cfbeam.estimation.mmse import mmse, quick_mmse
from cfbeam.estimation.pilots import Pilots
from cfbeam.execution import batches
from cfbeam.kernels import entries
from cfbeam.precoding.cooperative import newton, signals
from cfbeam.precoding.cooperative.errors import WithCovariances, WithCovariancesCompiled
from cfbeam.precoding.cooperative.multipliers import Multipliers
from cfbeam.precoding.cooperative.problem import Cooperation
from cfbeam.search.efficient import reactions

pytestmark = pytest.mark.filterwarnings("ignore::cfbeam.InputWarning")

SHAPES = [(2, 3, 4, 5, 3, 0.1), (1, 9, 2, 2, 6, 0.0), (5, 1, 3, 1, 1, 0.3), (1, 4, 1, 4, 2, 1.0)]
"""Drops, blocks, APs, users, chains and the drift."""


def normal(generator, *shape):
    return torch.randn(*shape, dtype=torch.complex128, generator=generator)


def drawn(drops, blocks, aps, users, chains, drift):
    """A problem with chains that are off and links that do not send, and some multipliers."""
    generator, rows = torch.Generator().manual_seed(aps), drops * blocks

    def uniform(*shape):
        return torch.rand(*shape, dtype=torch.float64, generator=generator)

    on = uniform(drops, aps, 1, chains) < 0.8
    channel = normal(generator, rows, aps, users, chains) * on.repeat_interleave(blocks, 0)
    root = normal(generator, drops, aps, users, chains, 2) * on.unsqueeze(-1) / 3
    amplitude = (1 + uniform(rows, aps, 1, users)) * (uniform(rows, aps, 1, users) < 0.7)
    price, slope, ease = uniform(rows, users), uniform(rows, users), 0.1 + 5 * uniform(rows, aps, 1, users)
    problem = WithCovariances(channel, amplitude, None, drift, root @ root.mH)
    return problem, Multipliers(price, slope, None, ease, None, None), generator


@pytest.mark.parametrize("shape", SHAPES)
def test_the_powers_are_the_sums_over_every_link(shape):
    problem, _, generator = drawn(*shape)
    weights, drift = normal(generator, *problem.channel.mT.shape), problem.drift
    x, covariance = weights * problem.amplitude, problem.error_covariance.repeat_interleave(shape[1], 0)
    from_each_ap = torch.einsum("elkr,elrj->elkj", problem.channel, x)
    known = (1 - drift) * from_each_ap.sum(1).abs() ** 2 + drift * (from_each_ap.abs() ** 2).sum(1)
    missed = torch.einsum("elrj,elkrs,elsj->ekj", x.conj(), covariance, x).real
    others = (known + missed) * (1 - torch.eye(shape[3]))
    expected = known.diagonal(0, 1, 2), missed.diagonal(0, 1, 2), 1 + others.sum(-1)

    fields = problem.channel, problem.amplitude, None, drift, problem.error_covariance
    for kind in (WithCovariances, WithCovariancesCompiled):
        torch.testing.assert_close(kind(*fields).powers(weights), expected, rtol=1e-12, atol=1e-12)
        rows = torch.arange(len(weights)).flip(0)[::2]
        some = kind(*fields).select(rows).powers(weights[rows])
        torch.testing.assert_close(some, tuple(one[rows] for one in expected), rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize("has_errors", [True, False])
@pytest.mark.parametrize("shape", SHAPES)
def test_the_kernels_for_the_signals_and_the_reactions(shape, has_errors):
    problem, multipliers, generator = drawn(*shape)
    problem = problem if has_errors else Cooperation(problem.channel, problem.amplitude, None, problem.drift)
    plain = signals.link_by_link(problem, multipliers)
    torch.testing.assert_close(signals.in_a_kernel(problem, multipliers), plain, rtol=1e-10, atol=1e-12)

    new = normal(generator, *problem.channel.shape[:3], 3)
    links = (torch.rand(new.shape[:3], generator=generator) < 0.8).nonzero(as_tuple=True)
    found, plain = (way(problem, multipliers, new, links) for way in (reactions.in_a_kernel, reactions.reactions))
    torch.testing.assert_close(found, plain, rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize("snr", [0, 1e-12, 1e-3, 1, 1e3, 1e7, 1e12, 1e20])
@pytest.mark.parametrize("paths", [1, 6])
def test_the_quick_estimator(snr, paths):
    generator = torch.Generator().manual_seed(0)
    root = normal(generator, 2, 3, 2, 4, paths) * torch.tensor([1, 0.01, 0]).view(3, 1, 1, 1)
    pilots = Pilots(torch.arange(2).repeat(2, 1), 2, torch.tensor([snr, snr / 10], dtype=torch.float64))
    (A, errors), (plain_A, plain_errors) = quick_mmse(root, pilots), mmse(root, pilots)
    lost = 1e-14 * min(1e9, 10 + 30 * snr)  # A digit for each 10 dB, up to where the plain formula takes over.
    for found, plain in ((A, plain_A), (errors.covariance, plain_errors.covariance)):
        assert (torch.linalg.matrix_norm(found - plain) <= lost * torch.linalg.matrix_norm(plain)).all()


@pytest.mark.parametrize(
    ("clusters", "uses_kernel"), [(Clusters("user_centric", 2), True), ("dcc", False), ("all", False)]
)
def test_p_mmse_of_many_users_with_perfect_csi(clusters, uses_kernel, monkeypatch):
    drops, calls, kernel = draw_channels("L5K16M3", 2, "rayleigh", area_m=300, blocks=5), [], entries.solve_streams
    monkeypatch.setattr(entries, "solve_streams", lambda *given: calls.append(1) or kernel(*given))
    fast, direct = (
        solve(drops, precoder="p_mmse", rf="digital", clusters=clusters, engine=engine) for engine in ("fast", "direct")
    )
    torch.testing.assert_close(fast.precoders, direct.precoders, rtol=0, atol=1e-9)
    assert bool(calls) == uses_kernel


def test_wmmse_takes_the_same_steps_with_one_system_for_all_streams(monkeypatch):
    drops = draw_channels("L3K3M4", 2, "rayleigh", area_m=200, blocks=3)
    options = {"method": "wmmse", "csi": CSI("pilots", length=2), "phase_error_deg": 5, "wmmse": {"iters": 5}}
    shared = solve(drops, **options)
    monkeypatch.setattr(Cooperation, "clusters", property(lambda problem: problem.amplitude > 0))
    torch.testing.assert_close(shared.precoders, solve(drops, **options).precoders, rtol=0, atol=1e-9)


def test_newtons_steps_converge_under_shared_pilots(monkeypatch):
    seen, polish = [], newton.polish
    monkeypatch.setattr("cfbeam.precoding.cooperative.polish", lambda goal, best, *_: seen.append((goal, best)))
    drops = draw_channels("L4K3M8", 1, "rayleigh", area_m=200, blocks=8)
    solve(drops, method="cooperative", csi=CSI("pilots", length=2), phase_error_deg=3)
    objective, start = seen[0]

    def after(steps):
        best = replace(start, weights=start.weights.clone(), value=start.value.clone())
        polish(objective, best, steps, 0)
        return best.value

    with torch.inference_mode():
        few, many = after(12), after(40)
    assert (many - start.value).max() > 1e-2 and (many - few).max() < 1e-5


@sampled(12, 100, cases([*SCORED, "efficient"]))
def test_a_method_names_every_kernel_that_it_calls(case):
    """Otherwise a machine that cannot build it would fail, and not go on in torch."""
    loaded, called, entry = set(), set(), entries.entry
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(batches, "load_kernel", lambda name: loaded.add(name) or True)
        patch.setattr(entries, "entry", lambda name: called.add(name) or entry(name))
        case.solve()
    assert called <= loaded
