"""The manual's small formulas, each against a value that was worked out apart from the code."""

import math

import numpy as np
import pandas
import pytest
import torch
from scipy import stats

from cfbeam import RF, Channels, InputError, Radio, dft_codebook, draw_channels, evaluate, solve, user_rates
from cfbeam.records.metrics import METRICS, estimate


def test_every_figure_of_merit_by_hand():
    run = {
        "rates": np.array([[1.0, 3], [2, 10]]),
        "upper_bound": np.array([5.0, 15]),
        "beams": np.array([[[0, 1], [2, -1]], [[-1, -1], [3, -1]]]),
        "muted": np.arange(8).reshape(2, 2, 2) < 3,
        "conflict": np.array([True, False]),
        "centralized": np.array([False, True]),
        "power_w": np.array([2.0, 12]),
        "bandwidth_hz": 1e8,
    }
    assert {name: estimate(metric.of(run))["mean"] for name, metric in METRICS.items()} == pytest.approx(
        {
            "sum_rate": 8,
            "upper_bound": 10,
            "user_rate_5th_percentile": 1.15,  # 5% of the way through three steps, of which the first is from 1 to 2.
            "worst_user_rate": 1.5,
            "streams_muted": 3 / 8,
            "bcc_violations": 1 / 2,
            "rf_chains_on": 1 / 2,
            "chains_per_ap": 1,
            "centralized": 1 / 2,
            "power_w": 7,
            "energy_efficiency": (200 + 100) / 2,
        }
    )


@pytest.mark.parametrize(("copies", "independent"), [(1, 40_000), (4, 10_000)])
def test_woodruffs_interval_is_that_of_a_quantile_of_so_many_independent_rates(copies, independent):
    rates = np.random.default_rng(0).uniform(0, 20, (10_000, 4 // copies)).repeat(copies, 1)
    found = estimate(METRICS["user_rate_5th_percentile"].of({"rates": rates}))
    assert found["ci95"] == pytest.approx(1.96 * math.sqrt(0.05 * 0.95 / independent) * 20, rel=0.2)
    assert found["mean"] == pytest.approx(1, abs=1.5 * found["ci95"])


def test_a_sweep_reports_what_its_arrays_give(command):
    sweep = command("-m precoder=zf,mrt realizations=30 radio.bandwidth_hz=2e8")
    table, sums = pandas.read_csv(sweep.folder / "report.csv"), []
    for job, row in table.iterrows():
        with np.load(sweep.folder / f"{job}/results.npz") as run:
            rates, watts, bound = run["rates"], run["power_w"], run["upper_bound"]
        sums.append(rates.sum(1))
        assert row.sum_rate + row.ci95 == pytest.approx(stats.ttest_1samp(sums[-1], 0).confidence_interval().high)
        assert row.user_rate_5th_percentile == pytest.approx(np.quantile(rates, 0.05))
        assert row.energy_efficiency == pytest.approx(np.mean(200 * sums[-1] / watts))
        assert row.share_of_upper_bound == pytest.approx(sums[-1].mean() / bound.mean())
    paired = pandas.read_csv(sweep.folder / "report_differences.csv").iloc[0]
    interval = stats.ttest_rel(sums[1], sums[0]).confidence_interval()
    assert (paired.difference - paired.ci95, paired.difference + paired.ci95) == pytest.approx(interval)


def test_the_rates_and_the_bound_by_hand():
    # One antenna and MRT: each AP turns a stream to its user's phase, so |T| = [[6 + 2, 8 − 3], [2 − 1, 1 + 4]].
    channels = Channels(torch.tensor([[[[3j], [1j]], [[2], [-1]]]]), torch.tensor([[[4.0, 1], [1, 16]]]))
    solution = evaluate(channels, [[[0, 0], [0, 0]]], "mrt")
    assert solution.rates[0].tolist() == pytest.approx([math.log2(1 + 64 / 26), math.log2(1 + 25 / 2)])
    assert solution.upper_bound.item() == pytest.approx(math.log2(65 * 26))


def test_the_codebook_and_its_directions():
    torch.testing.assert_close(dft_codebook(4)[:, 1], torch.tensor([1, -1j, -1, 1j], dtype=torch.complex128) / 2)
    channels = draw_channels("L1K1M8", 50)
    beams = solve(channels, "disjoint_linear_dl").beams
    assert torch.equal(beams, (-4 * channels.angle.sin()).round().long() % 8)


def test_noise_and_path_loss_by_hand():
    radio = Radio(tx_power_dbm=30, bandwidth_hz=1e8, carrier_hz=3e9, noise_dbm_per_hz=-170, noise_figure_db=10)
    channels = draw_channels("L1K4M2", 1, radio=radio, distance_m=10, exponent=3.5, shadowing_db=0)
    assert channels.stream_snr.flatten().tolist() == pytest.approx([1e11 / 4] * 4)
    assert channels.path_loss_db.flatten().tolist() == pytest.approx([41.990 + 35] * 4, abs=1e-3)


@pytest.mark.parametrize(
    ("rf", "serves"),
    [
        (RF("naive", 2), [0, 1, 1, 0]),
        # The mean is 100 dB and the variance 81, whose fourth root is 3.
        (RF("smart", offset=-0.95), [0, 1, 1, 0]),
        (RF("smart", offset=-1.05), [0, 1, 0, 0]),
        (RF("smart", offset=1.05), [0, 1, 1, 1]),
    ],
)
def test_shutting_off_chains_by_hand(rf, serves):
    loss = 100 + torch.tensor([[[153**0.5, -(153**0.5), -3, 3]]], dtype=torch.float64)
    h = 10 ** (-loss[..., None] / 20) * dft_codebook(4).T
    assert solve(Channels(h, 1e11, path_loss_db=loss), rf=rf).serves.flatten().tolist() == serves


@pytest.mark.parametrize(("offset", "muted"), [(-1.95, [1, 0, 0]), (-2.05, [0, 0, 0]), (0.1, [1, 1, 0])])
def test_muting_streams_by_hand(offset, muted):
    # The amplitudes have the mean 5 and the sample variance 16, whose fourth root is 2.
    channels = Channels(dft_codebook(3).T[None, None], torch.tensor([[[1.0, 25, 81]]]))
    assert solve(channels, rf=RF("smart", offset=offset, rule="published")).muted.flatten().tolist() == muted


def test_rates_at_given_powers_and_their_gradient_by_hand():
    # One AP on two orthogonal beams, with gains 4 and 1 and no interference: the rates are log2(1 + gain·power).
    channels = Channels((dft_codebook(2).T * torch.tensor([[2.0], [1]]))[None, None], 5.0)
    beams, precoders = [[[0, 1]]], torch.tensor([[[[3j, 0], [0, -0.2]]]])
    power = torch.tensor([[[2.0, 7]]], requires_grad=True)
    rates = user_rates(channels, beams, precoders, power=power)
    rates.sum().backward()
    assert rates[0].tolist() == pytest.approx([math.log2(9), 3])
    assert power.grad.flatten().tolist() == pytest.approx([4 / 9 / math.log(2), 1 / 8 / math.log(2)])

    power = torch.tensor([[[10.0, 0]]], requires_grad=True)
    user_rates(channels, beams, precoders, power=power).sum().backward()
    assert power.grad.isfinite().all()
    for bad, words in [([[[6.0, 6]]], "1.2 times an AP's power"), ([[[1.0, -1]]], "negative"), ([1, 2, 3], "shape")]:
        with pytest.raises(InputError, match=words):
            user_rates(channels, beams, precoders, power=bad)
