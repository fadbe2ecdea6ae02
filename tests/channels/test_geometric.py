import math

import pytest
import torch

from cfbeam import Radio, dft_codebook, draw_channels
from cfbeam.channels.array import LINEAR
from cfbeam.channels.models.geometric import PRESETS


@pytest.mark.parametrize("channel", PRESETS)
def test_a_realization_depends_on_its_index_and_the_seed_alone(channel):
    whole, part = draw_channels("L3K2M8", 40, channel), draw_channels("L3K2M8", 7, channel, first=21)
    assert torch.equal(whole.h[21:28], part.h) and torch.equal(whole.stream_snr[21:28], part.stream_snr)
    assert not torch.equal(whole.h, draw_channels("L3K2M8", 40, channel, seed=1).h)


def test_the_papers_link_budget():
    assert 10 * math.log10(Radio().stream_snr(2)) == pytest.approx(43 + 174 - 89.294 - 3.010, abs=1e-3)
    channels = draw_channels("L2K2M4", 20000)
    assert channels.path_loss_db.mean() == pytest.approx(101.39, abs=0.05)
    assert channels.path_loss_db.std() == pytest.approx(4.0, abs=0.05)
    assert channels.angle.std() == pytest.approx(math.pi / math.sqrt(3), abs=0.02)
    assert channels.path_gain.square().mean() == pytest.approx(1, abs=0.02)
    rebuilt = LINEAR.steering(channels.angle, 4) * (channels.path_gain * 10 ** (-channels.path_loss_db / 20)).unsqueeze(
        -1
    )
    torch.testing.assert_close(channels.h / rebuilt, (channels.h / rebuilt)[..., :1].sgn().expand(-1, -1, -1, 4))


def test_paths_share_the_power_of_one():
    one, three = (
        draw_channels("L2K2M4", 20000, name, shadowing_db=0).link_snr().mean() for name in ("paper", "multipath")
    )
    assert three / one == pytest.approx(1, abs=0.02)
    assert PRESETS["multipath"].path_shares() == pytest.approx([10 / 11, 1 / 22, 1 / 22])


def test_the_published_channel_keeps_its_path_loss_in_the_stream_snr():
    channels = draw_channels("L3K2M8", 10000, "published")
    assert channels.h.abs().square().mean() == pytest.approx(1, abs=0.02)
    assert 0.08 < (channels.stream_snr == 0).double().mean() < 0.12


def test_the_published_link_budget_by_hand():
    # Free space to 5 m is 75.370 dB, and the shadowing exp(0) is 1 dB. The noise is 0.2 dB above the paper's.
    channels = draw_channels("L1K1M2", 1, "published", distance_m=50, exponent=3, shadowing_db=0)
    assert channels.path_loss_db.item() == pytest.approx(75.370 + 30 + 1, abs=1e-3)
    assert 10 * channels.stream_snr.log10().item() == pytest.approx(43 + 173.8 - 89.294 - 106.370, abs=1e-3)
    # Of three paths the weaker two are scaled to a tenth of the strongest, together.
    three = draw_channels("L1K1M2", 1, "published_multipath", distance_m=50, exponent=3, shadowing_db=0)
    assert (three.stream_snr / channels.stream_snr).item() == pytest.approx(1.1)


@pytest.mark.parametrize("oversampling", [1, 3])
def test_a_planar_codebook_holds_each_steering_vector_of_its_grid(oversampling):
    codebook = dft_codebook(8, rows=2, oversampling=oversampling)
    row, column = torch.arange(8).double() // 4, torch.arange(8).double() % 4
    wave = torch.exp(-2j * math.pi * (row / 2 + 3 * column / 4) / oversampling) / math.sqrt(8)
    torch.testing.assert_close(codebook[:, 4 * oversampling + 3], wave)
    assert codebook.shape == (8, 8 * oversampling**2)
