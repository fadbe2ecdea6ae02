"""β, the large-scale gain: its value, who gets it, and the doubts about it."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
import torch

from cfbeam import CSI, RF, Array, Channels, Clusters, InputWarning, draw_channels, solve

CLEAN = draw_channels("L4K4M8", 20, distance_m=(10, 1000), exponent=3)
SMALL_CELLS = {"clusters": Clusters("user_centric", 1)}
SHARED = {"csi": CSI("pilots", length=2, estimator="ls")}
READERS = [
    SMALL_CELLS,
    {"clusters": "dcc"},
    {"power": "fractional"},
    {"precoder": "p_mmse"},
    SHARED,
    {"precoder": "cooperative", "csi": "pilots"},
    {"rf": RF("naive", 1)},
    {"rf": "smart"},
]


def doubts(channels, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        solve(channels, **{"algo": "disjoint_linear_dl"} | options)
    return " ".join(str(warning.message) for warning in caught if "path_loss_db" in str(warning.message))


@pytest.mark.parametrize("options", [*READERS[:5], *READERS[6:], SMALL_CELLS | {"csi": "pilots"}])
def test_the_path_loss_of_a_blocked_link_changes_nothing(options):
    blocked = CLEAN.path_loss_db == CLEAN.path_loss_db.amin(1, keepdim=True)
    blocked &= blocked.cumsum(-1) < 3
    stale = replace(CLEAN, h=CLEAN.h * ~blocked.unsqueeze(-1))
    torch.testing.assert_close(stale.mean_gain(), 10 ** (-CLEAN.path_loss_db / 10) * ~blocked, rtol=1e-12, atol=0)
    solution = solve(stale, **options)
    assert solution == solve(replace(stale, path_loss_db=CLEAN.path_loss_db + 30 * blocked), **options)
    assert solution.serves is None or not solution.serves[blocked].any()


@pytest.mark.parametrize("options", READERS)
def test_whatever_reads_the_path_loss_doubts_one_that_h_contradicts(options):
    few, loss = CLEAN[:6], CLEAN.path_loss_db[:6]
    assert doubts(few, **options) == ""
    assert "change its sign" in doubts(replace(few, path_loss_db=-loss), **options)
    assert "check its axes" in doubts(replace(few, path_loss_db=loss.mT), **options)
    assert ("one scale" in doubts(replace(few, path_loss_db=loss + 15), **options)) == ("rf" not in options)


@pytest.mark.parametrize("channel", ["paper", "wide", "multipath", "published", "published_wide"])
def test_the_drawn_channels_raise_no_doubt(channel):
    options = {"rf": "smart"} if "published" in channel else SMALL_CELLS
    assert not any(doubts(draw_channels("L3K2M8", count, channel, seed=count), **options) for count in range(1, 12))


def test_a_method_that_does_not_read_the_path_loss_does_not_doubt_it():
    assert doubts(replace(CLEAN, path_loss_db=-CLEAN.path_loss_db), csi="pilots", precoder="l_mmse") == ""


def test_under_pilots_a_gain_from_the_true_channel_is_pointed_out():
    bare, two_antennas = (Channels(h, CLEAN.stream_snr[:2]) for h in (CLEAN.h[:2], CLEAN.h[:2, :, :, :2]))
    assert "pilots should hide" in doubts(bare, **SHARED)
    assert "pilots should hide" in doubts(bare, csi="pilots", precoder="cooperative")
    assert "pilots should hide" in doubts(two_antennas, csi="pilots", rf="digital", **SMALL_CELLS)
    assert doubts(bare, csi="pilots") == doubts(two_antennas, rf="digital", **SMALL_CELLS) == ""


@pytest.mark.parametrize("with_loss", [True, False])
def test_under_pilots_a_function_gets_the_gain_of_the_rules(with_loss):
    channels, seen = CLEAN if with_loss else Channels(CLEAN.h, CLEAN.stream_snr), []

    def everyone(known):
        seen.append(known)
        return known.mean_gain() > 0

    assert solve(channels, clusters=everyone, csi=CSI("pilots", 0)).serves is None
    assert not seen[0].h.any(-1).all()  # The estimator has missed some links.
    wanted = 10 ** (-CLEAN.path_loss_db / 10) if with_loss else CLEAN.h.abs().square().mean(-1)
    torch.testing.assert_close(seen[0].mean_gain(), wanted, rtol=1e-12, atol=0)


@pytest.mark.parametrize(
    "antennas",
    [{"pattern": "38.901"}, {"array": Array(polarizations=2)}, {"downtilt_deg": 90}, {}],
    ids=["pattern", "two polarizations", "facing down", "plain"],
)
def test_a_deployments_gain_is_the_channels_mean_power(antennas):
    pytest.importorskip("sionna")
    channels = draw_channels("L9K6M8", 2, "office", subcarriers=16, **antennas)
    gaps_db = 10 * np.log10(channels.h.abs().square().mean((1, 4)).numpy() / channels.mean_gain().numpy())
    assert abs(gaps_db.mean()) < 0.5 and gaps_db.std() < 1.5
    assert (channels.element_gain_db is None) == (not antennas)
