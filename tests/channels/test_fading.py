"""The statistics that drawn drops have, and the textbook's channel."""

import json
import math

import numpy as np
import pytest
import torch

from cfbeam import CSI, Array, InputError, InputWarning, draw_channels, solve
from cfbeam.channels.models.rayleigh import local_scattering


@pytest.mark.parametrize("channel", ["paper", "wide", "multipath", "rayleigh"])
def test_blocks_are_independent_rayleigh_fading_with_the_stated_covariance(channel):
    drop = draw_channels("L2K2M3", 1, channel, blocks=10_000)
    scale = drop.mean_gain()[0].sqrt().unsqueeze(-1)
    h = (drop.h[0] / scale).flatten(1)
    expected = torch.block_diag(*(drop.covariance[0] / scale.unsqueeze(-1) ** 2).flatten(0, 1))
    for found, wanted in ((h.T @ h.conj(), expected), (h.T @ h, 0), (h[1:].T @ h[:-1].conj(), 0)):
        assert (found / len(h) - wanted).abs().max() < 0.04
    assert (h.abs() ** 4).mean() == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("channel", ["multipath", "rayleigh"])
def test_a_block_depends_on_the_seed_the_drop_and_its_index_alone(channel):
    many, few = draw_channels("L2K2M4", 5, channel, blocks=40), draw_channels("L2K2M4", 2, channel, blocks=3, first=3)
    torch.testing.assert_close(few.h, many.h[3:, :3], rtol=1e-12, atol=0)
    assert not torch.isin(draw_channels("L2K2M4", 5, channel, blocks=40, seed=1).h.real, many.h.real).any()


def test_a_drop_of_the_papers_channel_has_the_samples_geometry():
    sample, drops = draw_channels("L2K3M4", 4), draw_channels("L2K3M4", 4, blocks=1)
    wave = np.exp(1j * np.pi * np.sin(sample.angle.numpy())[..., None] * np.arange(4))
    gain = 10 ** (-sample.path_loss_db.numpy() / 10)
    np.testing.assert_allclose(drops.covariance, np.einsum("nlk,nlkm,nlkj->nlkmj", gain, wave, wave.conj()))
    assert torch.equal(drops.angle, sample.angle) and (drops.path_gain == 1).all()


@pytest.mark.parametrize(("deviation_deg", "antennas"), [(15, 4), (2, 64), (40, 8), (0, 128)])
def test_local_scattering_is_its_integral(deviation_deg, antennas):
    nodes, weights = np.linspace(-8, 8, 601), np.exp(-(np.linspace(-8, 8, 601) ** 2) / 2)
    errors, weights = nodes * math.radians(deviation_deg), weights / weights.sum()
    steps = np.outer(np.sin(2.5 + errors), np.cos(0.4 + errors))
    found = local_scattering(*np.array([[2.5], [0.4]]), math.radians(deviation_deg), antennas)
    for m, n in [(0, 0), (1, 0), (1, 3), (antennas - 1, 0)]:
        assert complex(found[0, m, n]) == pytest.approx(
            weights @ np.exp(1j * np.pi * (m - n) * steps) @ weights, abs=1e-11
        )


@pytest.mark.parametrize(("wrap_around", "x"), [(True, -30), (False, 970)])
def test_the_textbooks_gain_shadowing_and_angles(wrap_around, x):
    places = {"ap_positions": [[10, 500]], "user_positions": [[980, 540], [980, 549], [500, 500]]}
    drops = draw_channels("L1K3M2", 600, "rayleigh", blocks=1, asd_deg=0, wrap_around=wrap_around, **places)
    distance, gains_db = math.hypot(x, 40, 10), 10 * drops.mean_gain()[:, 0].log10().numpy()
    assert gains_db[:, 0].mean() == pytest.approx(-30.5 - 36.7 * math.log10(distance), abs=0.5)
    assert np.cov(gains_db.T) == pytest.approx(np.array([[16, 8, 0], [8, 16, 0], [0, 0, 16]]), abs=2.5)
    assert drops.covariance[0, 0, 0, 1, 0].angle() == pytest.approx(math.pi * 40 / distance)
    assert drops.angle[0, 0, 0].sin() == pytest.approx(40 / distance)
    assert drops.stream_snr[0, 0].sum() == pytest.approx(200 / 10 ** ((-174 + 10 * math.log10(20e6) + 7) / 10))


def test_aps_and_users_are_uniform_in_each_drop():
    drops = draw_channels("L50K50M1", 10, "rayleigh", area_m=(400, 100))
    for places, height in ((drops.ap_positions, 10), (drops.user_positions, 0)):
        assert places.mean((0, 1)).tolist() == pytest.approx([200, 50, height], rel=0.08)
        assert places.std(0).mean(0)[:2].tolist() == pytest.approx([400 / 12**0.5, 100 / 12**0.5], rel=0.08)


def test_the_textbooks_mean_rate():
    """The value is from an independent program. A drop's mean has a deviation of 0.35."""
    drops, pilots = draw_channels("L100K40M4", 6, "rayleigh", blocks=30), CSI("pilots", 20, 10, 200)
    options = {"rf": "digital", "clusters": "dcc", "power": "fractional", "rate": "hardening", "keep_blocks": False}
    assert solve(drops, precoder="lp_mmse", csi=pilots, **options).rates.mean() == pytest.approx(4.94, abs=0.4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"subcarriers": 2}, "no subcarriers"),
        ({"array": Array(2)}, "linear array"),
        ({"area_m": None}, "needs an area"),
        ({"area_m": [1, 2, 3]}, "channel.area_m"),
        ({"ap_positions": [[5, 5, 2]], "user_positions": [[5, 5, 2]]}, "very place"),
    ],
)
def test_what_the_textbooks_channel_refuses(options, message):
    with pytest.raises(InputError, match=message):
        draw_channels("L2K2M4", 1, "rayleigh", **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ap_positions": [[0, 0], [1500, 0]]}, "some APs stand outside the area"),
        ({"user_positions": [[0, -5], [50, 0]]}, "some users stand outside the area"),
        ({"downtilt_deg": 10}, "downtilt_deg has no effect"),
    ],
)
def test_what_it_doubts(options, message):
    with pytest.warns(InputWarning, match=message):
        draw_channels("L2K2M4", 1, "rayleigh", **options)


def test_a_k_factor_with_blocks_is_said_not_to_be_rician(command):
    depths = []
    for k_factor_db in (0, 20):
        with pytest.warns(InputWarning, match="no Rician factor.*channel=umi or channel=office"):
            drop = draw_channels("L2K2M16", 1, "multipath", blocks=2000, k_factor_db=k_factor_db)
        depths.append((drop.h.abs().square().mean(-1) / drop.mean_gain()).std())
    assert depths[0] < 0.75 and depths[1] == pytest.approx(1, abs=0.1)
    line = "channel=multipath realizations=2"
    assert "no Rician factor" in command(f"{line} blocks=2 channel.k_factor_db=10").err
    assert command(f"{line} blocks=2").err == command(f"{line} channel.k_factor_db=3").err == ""


def test_a_carrier_without_effect_is_pointed_out_and_is_no_part_of_a_run(command):
    with pytest.warns(InputWarning, match="carrier_hz has no effect"):
        draw_channels("L1K1M1", 1, "rayleigh", radio={"carrier_hz": 2e9})
    line = "channel=rayleigh realizations=2 radio.carrier_hz=2e9"
    run = command(line, into="run")
    assert "radio.carrier_hz has no effect" in run.err
    stored = json.loads((run.folder / "settings.json").read_text())
    stored["settings"]["radio"]["carrier_hz"] = 2e9  # As an earlier release recorded it.
    (run.folder / "settings.json").write_text(json.dumps(stored))
    assert "already finished" in command(line, into="run").err
