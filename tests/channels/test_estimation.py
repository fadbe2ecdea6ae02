import math
from dataclasses import replace

import numpy as np
import pytest
import torch
from helpers import HARD, with_blocked_links

from cfbeam import (
    CSI,
    RF,
    Array,
    Channels,
    Cooperative,
    dft_codebook,
    draw_channels,
    evaluate,
    load_model,
    solve,
    user_rates,
)
from cfbeam.estimation.sample import estimate_channels


def errors(channels, array=None, **settings):
    """The measured and the stated error variance."""
    estimate = estimate_channels(channels, CSI("pilots", **settings), 0, array=array)
    return (estimate.channels.h - channels.h).abs().square().mean().item(), estimate.errors.variance.mean().item()


@pytest.mark.parametrize(("length", "power"), [(None, 23), (16, 10)])
def test_the_ls_error_has_its_variance(length, power):
    noise_dbm = -174 + 10 * math.log10(850e6)
    variance = 10 ** ((noise_dbm - power) / 10) / (length or 4)
    measured, stated = errors(draw_channels("L4K4M8", 300), estimator="ls", length=length, power_dbm=power)
    assert measured / variance == pytest.approx(1, abs=0.02) and stated / variance == pytest.approx(1)


@pytest.mark.parametrize("length", [2, 1])
def test_the_shrunk_ls_estimate_is_the_conditional_mean_and_has_its_stated_error(length):
    gain = torch.tensor([1.0, 4.0], dtype=torch.float64)
    h = torch.randn(2000, 1, 2, 16, dtype=torch.complex128, generator=torch.Generator().manual_seed(0))
    channels = Channels(h * gain.sqrt()[:, None], 0.5, path_loss_db=-10 * gain.log10()[None], tx_power_dbm=23)
    known = estimate_channels(channels, CSI("pilots", estimator="ls", length=length), 0)
    # The pilots' noise has the variance 1/τ, and on one pilot each user's channel is noise to the other.
    wanted = torch.tensor([1 / 3, 4 / 9] if length == 2 else [5 / 6, 4 / 3], dtype=torch.float64)
    error = known.channels.h * known.errors.shrinkage[:, 0, ..., None] - channels.h
    torch.testing.assert_close(error.abs().square().mean((0, 1, 3)), wanted, rtol=0.02, atol=0)
    torch.testing.assert_close(known.errors.posterior_variance[0, 0, 0], wanted)
    torch.testing.assert_close(known.errors.shrinkage[0, 0, 0], 1 - wanted / gain if length == 2 else 5 / 6 + 0 * gain)


def test_sparse_removes_most_of_the_noise_and_says_how_much_is_left():
    for channel, share in [("paper", 0.07), ("multipath", 0.25)]:
        channels = draw_channels("L4K20M32", 10, channel)
        measured, stated = errors(channels)
        assert measured < share * errors(channels, estimator="ls")[0] and 0.6 < stated / measured < 1.4


def test_sparse_follows_the_arrays_shape():
    rows, columns = (draw_channels(f"L4K4M{size}", 20, seed=size).h for size in (4, 8))
    planar = (rows.sgn().unsqueeze(-1) * columns.unsqueeze(-2)).flatten(-2)
    channels = Channels(torch.cat([planar, 0.5j * planar], -1), 1e12)
    right = errors(channels, Array(4, 2))[0]
    by_csi = solve(channels, "disjoint_linear_dl", csi=CSI("pilots", rows=4, polarizations=2)).h_estimate
    assert torch.equal(by_csi, estimate_channels(channels, CSI("pilots"), 0, array=Array(4, 2)).channels.h)
    assert right < 0.08 * errors(channels, estimator="ls")[0] and right < 0.4 * errors(channels)[0]


def test_sparse_does_no_harm_to_a_rich_channel():
    h = torch.randn(50, 2, 2, 16, dtype=torch.complex128, generator=torch.Generator().manual_seed(0))
    channels = Channels(1e-5 * h, 1e12)
    assert errors(channels)[0] < 1.02 * errors(channels, estimator="ls")[0]


def test_drift_turns_each_ap_as_a_whole():
    channels = draw_channels("L4K2M4", 2000, subcarriers=2)
    phase = (solve(channels, "disjoint_linear_dl", "mrt", phase_error_deg=5).h / channels.h).angle().rad2deg()
    torch.testing.assert_close(phase, phase[:, :1, :, :1, :1].expand_as(phase))
    assert torch.cov(phase[:, 0, :, 0, 0].T).numpy() == pytest.approx(25 * np.eye(4), abs=2.5)


@pytest.mark.parametrize("estimator", ["ls", "sparse"])
@pytest.mark.parametrize(("precoder", "rf"), [("zf", "all"), ("cooperative", "all"), ("cooperative", RF("pooled", 2))])
def test_noiseless_pilots_and_no_drift_give_the_ideal_results(estimator, precoder, rf):
    channels = draw_channels("L4K3M8", 10)
    ideal = solve(channels, "refine", precoder, rf=rf)
    assert solve(channels, "refine", precoder, rf=rf, phase_error_deg=0.0) == ideal
    real = solve(channels, "refine", precoder, rf=rf, csi=CSI("pilots", 300, estimator=estimator))
    assert torch.equal(real.beams, ideal.beams)
    torch.testing.assert_close(real.sum_rate, ideal.sum_rate, rtol=1e-5, atol=0)


@pytest.mark.parametrize("algo", ["linear_ii_rate", "semilinear_ii_rate", "exhaustive", "refine", "disjoint_linear_dl"])
def test_the_design_sees_only_the_estimate_and_the_rates_only_the_truth(algo):
    channels = draw_channels("L3K2M4", 20)
    real = solve(channels, algo, csi=CSI("pilots", 5), phase_error_deg=10)
    believed = solve(replace(channels, h=real.h_estimate), algo)
    assert torch.equal(real.beams, believed.beams) and not torch.equal(real.beams, solve(channels, algo).beams)
    assert torch.equal(real.precoders, believed.precoders)
    torch.testing.assert_close(real.rates, user_rates(replace(channels, h=real.h), real.beams, real.precoders))
    torch.testing.assert_close(real.h.abs(), channels.h.abs(), rtol=1e-12, atol=0)
    assert evaluate(channels, real.beams, csi=CSI("pilots", 5), phase_error_deg=10) == real


def test_a_users_function_sees_only_the_estimate():
    seen = []
    real = solve(draw_channels("L3K2M4", 3), lambda known: seen.append(known.h) or solve(known).beams, csi="pilots")
    assert torch.equal(seen[0], real.h_estimate) and not torch.equal(seen[0], real.h)


@pytest.mark.parametrize("with_angle", [True, False])
def test_a_users_function_gets_the_path_gain_of_the_estimate(with_angle):
    channels, seen = draw_channels("L3K2M4", 30), []
    channels = channels if with_angle else replace(channels, angle=None)
    for power in (-10, 300):
        csi = CSI("pilots", power, estimator="ls")
        solve(channels, power=lambda known: seen.append(known) or known.stream_snr, csi=csi)
    noisy, clean = seen
    torch.testing.assert_close(clean.path_gain, channels.path_gain)
    assert (noisy.path_gain - channels.path_gain).abs().mean() > 0.3
    amplitude = noisy.h.norm(dim=-1) / 2
    if with_angle:
        amplitude = (noisy.h * (-1j * math.pi * channels.angle.sin()[..., None] * torch.arange(4)).exp()).mean(-1).abs()
    torch.testing.assert_close(noisy.path_gain, amplitude * 10 ** (channels.path_loss_db / 20))


def test_a_model_learns_from_the_estimated_path_gain(command):
    line = "task=train model=beamnet model.gain=true model.steps=1 train.size=200 test.size=2"
    perfect, noisy = (command(f"{line} {csi}") for csi in ("", "csi=pilots csi.estimator=ls csi.power_dbm=-20"))
    perfect, noisy = (load_model(run.folder / "model").scaling.mean[2] for run in (perfect, noisy))
    assert perfect == pytest.approx(math.pi**0.5 / 2, rel=0.05) and noisy > 2 * perfect


@pytest.mark.parametrize("precoder", ["zf", "cooperative"])
def test_batches_draw_the_same_noise_and_drift(precoder):
    channels, settings = draw_channels("L3K5M8", 9, "multipath", subcarriers=2), {"csi": "pilots", "phase_error_deg": 5}
    whole = solve(channels, "refine", precoder, **settings)
    assert solve(channels, "refine", precoder, batch_size=2, **settings) == whole
    assert not torch.equal(solve(channels, seed=1, **settings).h_estimate, whole.h_estimate)


@pytest.mark.parametrize(("rf", "symbols"), [("all", 3 * 3), (RF("pooled", 2), 3 * 4)])
def test_sweeping_the_beams_costs_symbols(rf, symbols):
    channels = draw_channels("L2K3M8", 4)
    free, paid = (solve(channels, "refine", "cooperative", rf=rf, csi=CSI("pilots", coherence=c)) for c in (None, 50))
    torch.testing.assert_close(paid.rates, free.rates * (1 - symbols / 50))


@pytest.mark.parametrize("case", [case for case in HARD if case != "silent streams"])
@pytest.mark.filterwarnings("ignore:the channels have no path_loss_db")
def test_hard_cases_give_no_nan(case):
    for options in (Cooperative(), Cooperative("ap", "max_min"), Cooperative("stream", "proportional", False)):
        real = solve(HARD[case]()[:2], "refine", "cooperative", csi="pilots", phase_error_deg=5, cooperative=options)
        assert real.precoders.isfinite().all() and (real.sum_rate <= real.upper_bound * (1 + 1e-9)).all()


@pytest.mark.filterwarnings("ignore:the channels have no path_loss_db")
def test_oversampled_beams_and_blocked_links():
    channels, codebook = with_blocked_links(draw_channels("L3K3M4", 5)), dft_codebook(4, oversampling=2)
    real = solve(channels, "refine", "cooperative", codebook=codebook, csi="pilots")
    torch.testing.assert_close(real.rates, user_rates(channels, real.beams, real.precoders, codebook=codebook))


@pytest.mark.parametrize("band", ["", "channel.subcarrier=all"])
def test_the_same_search_on_the_saved_estimate(command, band):
    first = command(f"csi=pilots phase_error_deg=5 realizations=20 save_channels=true subcarriers={3 if band else 1}")
    again = command(f"channel=file channel.path={first.folder}/results.npz channel.variable=h_estimate {band}")
    np.testing.assert_array_equal(first.results["beams"], again.results["beams"])
    assert first.summary["worst_user_rate"]["mean"] == pytest.approx(first.results["rates"].min(1).mean())
    assert "worst user" in first.out and "h_estimate" not in command("realizations=2 save_channels=true").results


def test_impossible_pilots(refused):
    refused("csi=pilots channel=published", "path loss in h", "channel=paper")
    refused("csi=pilots csi.length=0", "at least 1")
    refused("csi=pilots csi.coherence=8", "8 symbols", "more than 8")
    refused("phase_error_deg=-1", "phase_error_deg=-1")
    refused("cooperative.power=user", "stream, ap")
