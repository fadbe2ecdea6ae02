"""The cooperative precoder's options."""

import math

import pytest
import torch
from helpers import transmitted, with_blocked_links
from scipy import stats

from cfbeam import CSI, RF, Channels, Clusters, Cooperative, draw_channels, evaluate, solve, user_rates
from cfbeam.precoding import cooperative
from cfbeam.precoding.cooperative.errors import WithCovariances, WithVariances
from cfbeam.precoding.cooperative.problem import Cooperation
from cfbeam.rates.bounds import free_split_bound

OURS = {"algo": "refine", "precoder": "cooperative"}


def test_expected_powers_are_those_of_a_monte_carlo():
    generator, deviation, draws = torch.Generator().manual_seed(0), 0.5, 100_000

    def normal(*shape, dtype=torch.complex128):
        return torch.randn(*shape, dtype=dtype, generator=generator)

    channel, weights = normal(1, 3, 2, 2), normal(1, 3, 2, 2)
    amplitude, error = normal(1, 3, 1, 2).abs(), normal(1, 3, 2).abs() / 4
    for variance in (None, error):
        true = channel if variance is None else channel + variance.sqrt().unsqueeze(-1) * normal(draws, 3, 2, 2)
        turns = torch.exp(1j * deviation * normal(draws, 3, 1, 1, dtype=torch.float64))
        powers = (turns * (true @ weights) * amplitude).sum(1).abs().square().mean(0)
        known = channel, amplitude, None, 1 - math.exp(-(deviation**2))
        problem = Cooperation(*known) if variance is None else WithVariances(*known, variance)
        signal, interference = problem.expected(weights)
        torch.testing.assert_close(interference[0], 1 + powers.flip(1).diagonal(), rtol=0.01, atol=0)
        if variance is None:
            torch.testing.assert_close(signal[0], powers.diagonal(), rtol=0.01, atol=0)


def test_an_errors_covariance_brings_the_interference_of_a_monte_carlo():
    def normal(*shape, generator=torch.Generator().manual_seed(1)):  # noqa: B008
        return torch.randn(*shape, dtype=torch.complex128, generator=generator)

    channel, weights, amplitude, roots = (
        normal(1, 3, 2, 2),
        normal(1, 3, 2, 2),
        normal(1, 3, 1, 2).abs(),
        normal(3, 2, 2, 1),
    )
    errors = (roots @ normal(100_000, 3, 2, 1, 1)).squeeze(-1)
    powers = ((channel + errors.conj()) @ weights * amplitude).sum(1).abs().square().mean(0)
    problem = WithCovariances(channel, amplitude, None, 0, (roots @ roots.mH)[None])
    torch.testing.assert_close(problem.expected(weights)[1][0], 1 + powers.flip(1).diagonal(), rtol=0.01, atol=0)


@pytest.mark.parametrize("pilots", [CSI("pilots", -5), CSI("pilots", 10, length=2)])
def test_knowing_the_errors_covariance_pays(pilots):
    drops, same = draw_channels("L6K4M4", 3, "rayleigh", area_m=300, blocks=8), {"csi": pilots, "rf": "digital"}
    robust, trusting = (
        solve(drops, **OURS, **same, cooperative=Cooperative("ap", robust=one)) for one in (True, False)
    )
    local = solve(drops, precoder="l_mmse", power="fractional", **same)
    assert (robust.sum_rate > torch.maximum(trusting.sum_rate, local.sum_rate)).all()


def test_the_design_expects_the_signal_that_phase_errors_leave(monkeypatch):
    problems = []
    monkeypatch.setattr(cooperative, "_optimize", lambda goal, _, starts: problems.append(goal.problem) or starts[0])
    solve(Channels(torch.full((1, 2, 1, 1), 1j), 1.0), precoder="cooperative", phase_error_deg=40)
    # Two unit amplitudes whose phases differ by a normal angle with the variance 2σ² give 2 + 2·E cos(angle).
    cosine = stats.norm(0, math.radians(40) * 2**0.5).expect(math.cos)
    signal, _ = problems[0].expected(torch.ones(1, 2, 1, 1, dtype=torch.complex128))
    assert signal.item() == pytest.approx(2 + 2 * cosine)


@pytest.mark.parametrize("scale", [1e-3, 1, 1e3])
def test_the_bound_for_each_aps_power_is_just_above_a_general_optimizers_best(scale):
    generator = torch.Generator().manual_seed(0)
    strength = scale * torch.randn(6, 3, 1, 4, dtype=torch.float64, generator=generator).mul(2).exp()
    strength[0, 1], strength[1, :, :, 2] = 0, 0
    snr = 0.5 + torch.rand(6, 3, 4, dtype=torch.float64, generator=generator)
    roots = torch.ones_like(snr, requires_grad=True)
    optimizer = torch.optim.Adam([roots], 0.02)
    for _ in range(500):
        amplitudes = (
            torch.nn.functional.normalize(roots, dim=-1) * (snr.sum(-1, keepdim=True) * strength[:, :, 0]).sqrt()
        )
        value = amplitudes.sum(1).square().log1p().sum(-1) / math.log(2)
        optimizer.zero_grad()
        (-value.log().sum()).backward()
        optimizer.step()
    excess = free_split_bound(strength.transpose(1, 2), snr) / value - 1
    assert excess.min() > -1e-12 and excess.max() < 2e-3


@pytest.mark.parametrize("rf", ["all", RF("pooled", 2), RF("naive", 2)])
def test_power_for_each_ap_keeps_its_limit_and_gains(rf):
    drawn = with_blocked_links(draw_channels("L4K3M8", 12, "wide"))
    channels = Channels(drawn.h, drawn.stream_snr * torch.tensor([1, 3, 0.2]))
    stream, shared = (solve(channels, rf=rf, cooperative=Cooperative(power), **OURS) for power in ("stream", "ap"))
    spent = (transmitted(channels, shared).abs().square().sum(-2) * channels.stream_snr).sum(-1)
    assert (spent <= channels.stream_snr.sum(-1) * (1 + 1e-9)).all()
    assert (stream.sum_rate <= shared.sum_rate + 1e-9).all() and (shared.sum_rate <= shared.upper_bound).all()
    assert stream.sum_rate.mean() < 0.98 * shared.sum_rate.mean()
    torch.testing.assert_close(shared.rates, user_rates(channels, shared.beams, shared.precoders))


@pytest.mark.parametrize(("power", "subcarriers"), [("stream", 1), ("ap", 1), ("ap", 3)])
def test_each_objective_is_best_by_its_own_measure(power, subcarriers):
    channels = draw_channels("L4K4M8", 8, "multipath", shadowing_db=12, subcarriers=subcarriers)
    beams, names = solve(channels, **OURS).beams, ["sum_rate", "proportional", "max_min"]
    rates = torch.stack(
        [evaluate(channels, beams, "cooperative", cooperative=Cooperative(power, n)).rates for n in names]
    )
    for index, measure in enumerate([rates.sum(-1), rates.log().mean(-1).exp(), rates.amin(-1)]):
        assert measure.mean(1)[index] >= measure.mean(1).max() * (1 - 1e-4)
    assert power == "stream" or rates[2].amin(-1).mean() > 1.05 * rates[0].amin(-1).mean()


def test_a_user_whom_nobody_reaches_does_not_spoil_fairness():
    drawn = draw_channels("L4K3M8", 4, shadowing_db=10)
    channels = Channels(drawn.h * torch.tensor([0, 1, 1]).view(3, 1), drawn.stream_snr)
    rates = solve(channels, cooperative=Cooperative("ap", "max_min"), **OURS).rates
    assert (rates[:, 0] == 0).all()
    greedy = solve(channels, cooperative=Cooperative("ap"), **OURS).rates
    gain = rates[:, 1:].amin(-1) - greedy[:, 1:].amin(-1)
    assert gain.min() > 0 and gain.mean() > 0.2


@pytest.mark.parametrize(
    ("settings", "share", "naive_share"),
    [
        ({"phase_error_deg": 5}, 322 / 373, 0.7),
        ({"phase_error_deg": 20}, 308 / 373, 0.5),
        ({"csi": "pilots"}, 305 / 373, 1),
        ({"csi": CSI("pilots", estimator="ls")}, 0.6, 1),
    ],
)
def test_the_robust_design_in_a_large_network(settings, share, naive_share):
    channels = draw_channels("L25K20M32", 3)
    robust, naive = (
        solve(channels, cooperative=Cooperative(robust=flag), **OURS, **settings) for flag in (True, False)
    )
    assert robust.sum_rate.mean() > share * robust.upper_bound.mean()
    assert naive.sum_rate.mean() < min(naive_share * naive.upper_bound.mean(), robust.sum_rate.mean())
    assert (transmitted(channels, robust).abs().square().sum(-2) < 1 + 1e-9).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("network", "options"),
    [
        ("L3K2M8", {"csi": CSI("pilots", -20, estimator="ls")}),
        ("L3K2M8", {"csi": CSI("pilots", -5)}),
        ("L4K4M8", {"csi": CSI("pilots", length=2, estimator="ls")}),
        ("L8K6M16", {"rf": RF("naive", 1)}),
        ("L8K6M16", {"rf": RF("naive", 1), "csi": CSI("pilots", -5)}),
        ("L8K6M16", {"rf": RF("pooled", 2), "phase_error_deg": 90}),
        ("L8K6M16", {"clusters": Clusters("user_centric", 2), "phase_error_deg": 10}),
    ],
)
def test_it_does_not_lose_to_local_mmse(network, options):
    channels = draw_channels(network, 40)
    central, local = (solve(channels, "refine", name, **options).sum_rate.mean() for name in ("cooperative", "mmse"))
    assert central >= 0.99 * local
