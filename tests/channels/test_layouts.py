import re

import numpy as np
import pytest
import torch

from cfbeam import InputError, draw_channels
from cfbeam.channels.models.drawing import channel_model
from cfbeam.channels.models.layout_doubts import layout_doubts
from cfbeam.channels.network import Network

pytest.importorskip("sionna", reason="needs the extra [sionna]")

STREET = np.array([[12.3, 31.1, 5], [140.7, 22.2, 5], [35.4, 160.9, 7]])
ROOM = [[1, 1, 2.5], [9, 1, 2.5], [1, 5, 2.5]]


@pytest.mark.parametrize(
    ("channel", "settings", "words"),
    [
        ("umi", {"ap_positions": STREET}, None),
        ("umi", {"ap_positions": STREET[:, :2] / 111_000 + [50, 8]}, "degrees or kilometres"),
        ("umi", {"ap_positions": STREET[:, :2] / 100}, "degrees or kilometres"),
        ("umi", {"user_positions": STREET[:, :2] / 1000}, "all 3 users"),
        ("umi", {"ap_positions": [[0, 0], [90, 0], [0.002, 0]]}, "APs 1 and 3 .* 0.002 m"),
        ("umi", {"ap_positions": [[0, 0]] * 3, "azimuth_deg": [0, 120, 240]}, None),
        ("umi", {"azimuth_deg": [0, 2.09, 4.19]}, "radians"),
        ("office", {"ap_positions": ROOM}, r"channel.hall_m=\[10,6\]"),
        ("office", {"user_positions": ROOM}, r"channel.hall_m=\[10,6\]"),
        ("office", {"ap_positions": ROOM, "hall_m": [10, 6]}, None),
        ("office", {"ap_positions": [[20, 25], [60, 25], [100, 25]]}, None),
    ],
)
def test_a_layout_is_judged(channel, settings, words):
    doubts = layout_doubts(channel_model(channel, **settings), Network(3, 3, 4))
    assert [bool(words and re.search(words, doubt)) for doubt in doubts] == ([True] if words else []), doubts


def test_a_layout_far_from_the_origin_has_the_channels_of_the_same_one_near_it(tmp_path):
    users, far = np.array([[60.3, 70.2, 1.5], [90.6, 101.7, 1.5]]), np.array([512_000, 5_403_000, 0])
    near, moved = (
        draw_channels("L3K2M4", 2, "umi", ap_positions=STREET + shift, user_positions=users + shift, cache=tmp_path)
        for shift in (0, far)
    )
    assert torch.equal(near.h, moved.h)
    np.testing.assert_array_equal(moved.ap_positions[0], STREET + far)
    assert channel_model("umi", ap_positions=STREET + np.array([9_000, -9_000, 0])).origin() == (0, 0, 0)


def test_each_ap_faces_its_own_azimuth(command, tmp_path):
    (tmp_path / "aps.csv").write_text("x,y,azimuth\n0,0,30\n200,0,120\n")
    line = "channel=umi channel.user_positions=[[100,0]] network.antennas=16 realizations=3 save_channels=true"
    line += " channel.line_of_sight=true channel.ap_positions="
    run, typed = command(f"{line}aps.csv"), command(f"{line}[[0,0],[200,0]] channel.azimuth_deg=[30,120]")
    # The user is 30° to the right of the first AP's broadside, and 60° to the left of the second's.
    np.testing.assert_allclose(np.median(np.sin(run.results["angle"][..., 0]), 0), [0.5, -0.866], atol=0.03)
    np.testing.assert_array_equal(run.results["h"], typed.results["h"])
    assert run.summary["settings"]["channel"] == typed.summary["settings"]["channel"]
    assert "2 APs as given: x 0 to 200 m, y 0 m, height 10 m, azimuth 30 to 120°" in run.err
    assert "azimuths in aps.csv are not used" in command(f"{line}aps.csv channel.azimuth_deg=0").err


@pytest.mark.parametrize(
    ("angles", "words"), [([0, 90], "2 angles for 3 APs"), (1e308, "a number"), ([0, "a", 1], "valid")]
)
def test_azimuths_that_do_not_fit(angles, words):
    with pytest.raises(InputError, match=words):
        draw_channels("L3K1M2", 1, "umi", azimuth_deg=angles)
