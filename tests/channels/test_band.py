import math
from dataclasses import replace

import pytest
import torch
from helpers import PAPER_SEARCHES

from cfbeam import InputError, Radio, draw_channels, evaluate, solve


def test_the_carrier_keeps_its_channel_and_the_beams_squint():
    narrow, band = (draw_channels("L2K2M8", 5, "multipath", subcarriers=count) for count in (1, 3))
    assert band.h.shape == (5, 3, 2, 2, 8) and torch.equal(band.h[:, 1], narrow.h)
    band = draw_channels("L2K2M8", 5, subcarriers=4, radio=Radio(bandwidth_hz=4e9))
    for index, offset in enumerate([-1.5e9, -0.5e9, 0.5e9, 1.5e9]):
        step = torch.exp(1j * math.pi * band.angle.sin() * (1 + offset / 28e9))
        torch.testing.assert_close(band.h[:, index, ..., 1] / band.h[:, index, ..., 0], step)
        assert torch.equal(band.h[:, index, ..., 0], band.h[:, 0, ..., 0])  # The first path has no delay.


def test_later_paths_have_exponential_delays():
    h = draw_channels(
        "L2K2M1", 5000, "multipath", k_factor_db=-100, shadowing_db=0, subcarriers=2, radio=Radio(bandwidth_hz=1e7)
    ).h
    expected = 1 / (1 + 2j * math.pi * 5e6 * 30e-9)
    assert ((h[:, 1] * h[:, 0].conj()).mean() / h.abs().square().mean()).item() == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("algo", [*PAPER_SEARCHES, "refine", "geometry"])
def test_a_flat_band_gives_the_narrowband_result(algo):
    narrow = draw_channels("L2K2M4", 8, "multipath")
    flat, expected = solve(replace(narrow, h=torch.stack([narrow.h] * 3, 1)), algo), solve(narrow, algo)
    assert torch.equal(flat.beams, expected.beams) and flat.precoders.shape == (8, 3, 2, 2, 2)
    torch.testing.assert_close(flat.rates, expected.rates)


@pytest.mark.parametrize("precoder", ["zf", "mmse", "cooperative"])
def test_rates_and_the_bound_are_means_over_the_subcarriers(precoder):
    band = draw_channels("L3K3M8", 4, "multipath", subcarriers=6)
    whole = solve(band, "refine", precoder)
    each = [evaluate(replace(band, h=band.h[:, index]), whole.beams, precoder) for index in range(6)]
    for name in ("rates", "upper_bound"):
        torch.testing.assert_close(getattr(whole, name), sum(getattr(one, name) for one in each) / 6)


def test_the_beams_are_chosen_for_the_mean_rate():
    band = draw_channels("L2K2M4", 30, "multipath", k_factor_db=0, subcarriers=3)
    best = solve(band, "exhaustive").sum_rate
    for index in range(3):
        gain = best - evaluate(band, solve(replace(band, h=band.h[:, index]), "exhaustive").beams).sum_rate
        assert gain.min() > -1e-7 and gain.mean() > 0.05


def test_a_band_that_cannot_fit(refused):
    refused("+network=L25K20M32 subcarriers=100000000", "fewer subcarriers")
    with pytest.raises(InputError, match="fewer subcarriers"):
        draw_channels("L25K20M32", 1, subcarriers=10**8)
