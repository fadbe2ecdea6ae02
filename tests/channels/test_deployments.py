import errno
import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
import torch

from cfbeam import Array, InputError, Radio, dft_codebook, draw_channels, load_channels, solve
from cfbeam.channels.array import LINEAR
from cfbeam.channels.models import deployments, drop_cache, scenario, tr38901
from cfbeam.channels.network import Network
from cfbeam.runs.store.folder import DROPS

pytest.importorskip("sionna", reason="needs the extra [sionna]")


@pytest.mark.slow
def test_the_streets_statistics():
    channels = draw_channels("L16K12M32", 12, "umi")
    gains = 10 * np.log10(channels.h.abs().square().mean(-1).numpy())
    assert np.percentile(gains, [5, 50, 95]) == pytest.approx([-139.9, -119.7, -90.9], abs=1.5)
    assert np.median(gains + channels.path_loss_db.numpy()) == pytest.approx(0, abs=1.5)
    assert channels.stream_snr[0, 0, 0] == Radio(35, 400e6, noise_figure_db=9).stream_snr(12)


@pytest.mark.parametrize("aps", [1, 5, 12, 16])
def test_places(aps):
    street, office = (scenario.place(Network(aps, 200, 1), scenario.PRESETS[name], 0, 0) for name in ("umi", "office"))
    assert len({tuple(place) for place in street.aps}) == aps and (street.aps[:, :2] % 50 == 25).all()
    assert np.linalg.norm(street.users[:, None, :2] - street.aps[:, :2], axis=-1).min() >= 10
    assert (street.aps[:, 2] == 10).all() and (street.users[:, 2] == 1.5).all() and not street.indoor.any()
    assert (office.aps[:, 2] == 3).all() and office.users.max(0) == pytest.approx([120, 50, 1], rel=0.05)
    assert aps != 12 or (set(office.aps[:, 0]) == {10, 30, 50, 70, 90, 110})


@pytest.mark.parametrize("channel", ["umi", "office"])
def test_the_angle_names_the_strongest_beam_in_line_of_sight(channel):
    channels = draw_channels("L4K6M16", 3, channel, line_of_sight=True, azimuth_deg=0)
    strongest, named = (
        (h.conj() @ dft_codebook(16)).abs().argmax(-1) for h in (channels.h, LINEAR.steering(channels.angle, 16))
    )
    assert (strongest == named).double().mean() > 0.85
    # The array lies along y, and the conjugation mirrors the angle.
    towards = torch.nn.functional.normalize(
        channels.user_positions[:, None] - channels.ap_positions[:, :, None], dim=-1
    )
    assert (channels.angle.sin() + towards[..., 1]).abs().median() < 0.01
    assert solve(channels, "geometry").sum_rate.mean() > 0.9 * solve(channels, "disjoint_linear_dl").sum_rate.mean()


def test_a_drop_depends_on_its_index_and_the_seed_alone():
    whole = draw_channels("L2K2M4", 3, "umi", subcarriers=3)
    assert draw_channels("L2K2M4", 1, "umi", subcarriers=3, first=2) == whole[2:]
    assert torch.equal(draw_channels("L2K2M4", 1, "umi").h, whole.h[:1, 1])
    assert not torch.equal(draw_channels("L2K2M4", 1, "umi", seed=1).h, whole.h[:1, 1])


def test_a_fixed_area_stays_as_the_aps_grow():
    model = replace(scenario.PRESETS["umi"], area_m=(300, 200))
    assert model.layout(6)[0][:, :2].tolist() == [[x, y] for y in (50, 150) for x in (50, 150, 250)]
    for aps in (2, 24):
        assert scenario.place(Network(aps, 500, 1), model, 0, 0).users.max(0)[:2] == pytest.approx([300, 200], rel=0.02)


def test_with_wrap_around_a_link_is_that_of_the_nearest_image():
    same = {"line_of_sight": True, "azimuth_deg": 30, "user_positions": [[195, 190]]}
    wrapped = draw_channels("L1K1M8", 2, "umi", ap_positions=[[10, 20]], area_m=200, wrap_around=True, **same)
    moved = draw_channels("L1K1M8", 2, "umi", ap_positions=[[210, 220]], **same)
    for name in ("h", "path_loss_db", "angle", "elevation"):
        torch.testing.assert_close(getattr(wrapped, name), getattr(moved, name), rtol=1e-4, atol=0)
    assert wrapped.ap_positions[0, 0].tolist() == [10, 20, 10]


def test_a_sweep_over_aps_says_so_if_the_area_grows(command):
    line = "-m channel=umi network=L1K1M2 realizations=1 algo=geometry network.aps=1,2"
    growing = command(line)
    assert "channel.area_m" in growing.err and "channel.area_m" in (growing.folder / "report.html").read_text("utf-8")
    assert "channel.area_m" not in command(f"{line} channel.area_m=100").err


def test_the_band_is_sionnas_own():
    model = scenario.PRESETS["umi"]
    drop = deployments.Drops(Network(2, 2, 4), model, LINEAR, 28e9, 0).draw(0)
    radio = scenario.RADIOS["umi"]
    from sionna.phy.channel import cir_to_ofdm_channel

    paths = torch.tensor(drop["paths"].conj()).transpose(0, 1)[None, :, None, ..., None]
    offsets, delays = torch.tensor(radio.offsets_hz(4)), torch.tensor(drop["delays"]).transpose(0, 1)[None]
    theirs = cir_to_ofdm_channel(offsets, paths, delays)[0, :, 0, :, :, 0].permute(3, 1, 0, 2).conj()
    assert (draw_channels("L2K2M4", 1, "umi", subcarriers=4).h[0] - theirs).norm() < 1e-3 * theirs.norm()


@pytest.mark.slow
def test_nothing_leaks_into_the_callers_state():
    script = """
import random, numpy, torch, cfbeam
state = lambda: (torch.get_rng_state().tolist(), numpy.random.get_state()[1].tolist(), random.getstate(),
    torch.get_default_dtype(), torch.get_num_threads(), torch.is_grad_enabled())
before, first = state(), cfbeam.draw_channels("L1K1M2", 1, "umi")
assert state() == before
from sionna.phy import config
config.precision, config.seed = "double", 7
before = state(), config.torch_rng().get_state().tolist()
assert cfbeam.draw_channels("L1K1M2", 1, "umi") == first
assert (state(), config.torch_rng().get_state().tolist()) == before and (config.precision, config.seed) == ("double", 7)
"""
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.fixture
def drawn(monkeypatch):
    """The indices of the drops that the command draws."""
    indices, draw = [], deployments.Drops.draw
    monkeypatch.setattr(deployments.Drops, "draw", lambda *arguments: indices.append(arguments[-1]) or draw(*arguments))
    return indices


def test_a_sweep_of_models_draws_its_training_set_once(command, drawn):
    sizes = "train.size=3 test.size=2 model=beamnet model.steps=2"
    sweep = command(f"-m task=train channel=umi +network=L2K2M4 {sizes} precoder=zf,mmse")
    assert (sweep.folder / "1/summary.json").exists() and sorted(drawn) == [0, 0, 1, 1, 2]


@pytest.mark.slow
@pytest.mark.drawn
def test_a_sweep_draws_each_drop_once_and_shows_a_map(command, drawn):
    sweep = command("-m channel=office +network=L2K2M4 realizations=3 algo=geometry,refine subcarriers=1,2 rf=smart")
    assert sorted(drawn) == [0, 1, 2] and not (sweep.folder / DROPS).exists()
    assert (sweep.folder / "report_map.pdf").read_bytes().startswith(b"%PDF")
    expected = solve(draw_channels("L2K2M4", 3, "office", subcarriers=2), "refine", rf="smart")
    np.testing.assert_array_equal(np.load(sweep.folder / "3/results.npz")["rates"], expected.rates)


def test_the_radio_is_the_deployments_unless_given(command):
    radio = command("channel=umi +network=L1K1M2 realizations=1 radio.tx_power_dbm=43").summary["settings"]["radio"]
    assert (radio["tx_power_dbm"], radio["bandwidth_hz"], radio["noise_figure_db"]) == (43, 400e6, 9)


def test_without_sionna_the_error_names_the_install_command(refused, monkeypatch):
    monkeypatch.setattr(tr38901, "find_spec", lambda name: None)
    refused("channel=umi", 'pip install ".[sionna]"')
    with pytest.raises(InputError, match="pip install"):
        draw_channels("L1K1M1", 1, "office")


@pytest.mark.parametrize("version", ["2.0.1", "2.20.0", "3.0.0"])
def test_another_version_of_sionna_is_named(refused, monkeypatch, version):
    monkeypatch.setattr("sionna.__version__", version)
    refused("channel=umi", f"Sionna 2.2, not {version}", "pip install")
    with pytest.raises(InputError, match=r"Sionna 2\.2"):
        draw_channels("L1K1M1", 1, "office")


def test_users_without_room():
    with pytest.raises(InputError, match="no room"):
        draw_channels("L4K2M2", 1, "umi", min_distance_m=40)


@pytest.mark.parametrize("array", [Array(4), Array(4, first="vertical"), Array(2, 2)])
def test_the_angles_name_the_strongest_beam_of_a_planar_array(array):
    channels = draw_channels(
        "L4K6M32", 2, "office", array=array, line_of_sight=True, azimuth_deg=0, ap_height_m=8, hall_m=(20, 20)
    )
    wave = array.steering(channels.angle, 32, channels.elevation)
    strongest, named = (
        (h.conj() @ dft_codebook(32, array)).abs().unflatten(-1, (array.polarizations, -1))[..., 0, :].argmax(-1)
        for h in (channels.h, wave)
    )
    assert (strongest == named).double().mean() > 0.85
    towards = torch.nn.functional.normalize(
        channels.user_positions[:, None] - channels.ap_positions[:, :, None], dim=-1
    )
    assert (channels.elevation.sin() - towards[..., 2]).abs().median() < 0.03
    assert ((channels.angle.sin() * channels.elevation.cos()) + towards[..., 1]).abs().median() < 0.03


def test_positions_downtilt_and_the_elements_gain(command, tmp_path):
    (tmp_path / "aps.csv").write_text("x;y;z\n0;0;20,5\n")
    line = "channel=umi channel.ap_positions=aps.csv channel.user_positions=[[20,0],[-20,0]] realizations=12"
    line += " save_channels=true channel.azimuth_deg=0 channel.pattern=38.901"
    line += " channel.line_of_sight=true channel.downtilt_deg="
    level, tilted = (command(f"{line}{degrees}") for degrees in (0, 45))
    assert level.summary["settings"]["network"]["name"] == "L1K2M8"
    assert level.results["ap_positions"][0].tolist() == [[0, 0, 20.5]]
    gains = []
    for run in (level, tilted):
        channels = load_channels(run.folder / "results.npz")
        gains.append(10 * channels.h.abs().square().mean(-1).log10())
        assert (gains[-1] - 10 * channels.mean_gain().log10())[:, 0, 0].mean().abs() < 2
    assert (gains[1] - gains[0])[:, 0, 0].mean() == pytest.approx(12 * (43.5 / 65) ** 2, abs=1.5)


def test_spatial_consistency_makes_neighbours_alike():
    def likeness(**options):
        h = draw_channels("L4K2M8", 3, "umi", user_positions=[[10, 60], [10.001, 60]], line_of_sight=False, **options).h
        return torch.nn.functional.cosine_similarity(*torch.fft.fft(h).abs().square().unbind(2), dim=-1).mean()

    assert likeness(spatial_consistency=True) > likeness() + 0.05


@pytest.mark.parametrize("setting", ["user_height_m=300", "cell_m=20000"])
def test_a_deployment_outside_the_standards_ranges(command, setting):
    assert "TR 38.901" in command(f"channel=umi realizations=1 channel.{setting}").err
    assert "warning" not in command("channel=umi realizations=1").err


@pytest.mark.parametrize("word", ["false", "None", "off"])
def test_a_cache_that_is_switched_off_makes_no_folder(command, refused, tmp_path, word):
    run = command(f"channel=umi network=L1K1M2 realizations=1 channel.cache={word}")
    draw_channels("L1K1M2", 1, "umi", cache=False)
    refused("channel=umi channel.cache=true", "names no folder")
    refused(f"channel=umi channel.cache={run.folder}/summary.json", "is a file")
    assert list(tmp_path.iterdir()) == [run.folder] and run.summary["settings"]["channel"]["cache"] is None


@pytest.mark.parametrize(("where", "number"), [("locked", errno.EROFS), ("atomic", errno.ENOSPC)])
def test_a_cache_that_cannot_be_written_serves_what_it_has(command, monkeypatch, drawn, where, number):
    def fail(path):
        raise OSError(number, os.strerror(number))

    line = f"channel=umi network=L1K1M2 channel.cache={where} realizations="
    command(f"{line}1")
    monkeypatch.setattr(drop_cache, where, fail)
    run = command(f"{line}3")
    assert sorted(drawn) == [0, 1, 2] and run.err.count("not kept") == 1
    np.testing.assert_array_equal(run.results["rates"], solve(draw_channels("L1K1M2", 3, "umi")).rates)


def test_the_cache(tmp_path, monkeypatch):
    wanted = draw_channels("L2K2M4", 3, "umi", subcarriers=2, radio={"tx_power_dbm": 20})
    drawn, draw = [], deployments.Drops.draw
    monkeypatch.setattr(deployments.Drops, "draw", lambda self, index: drawn.append(index) or draw(self, index))

    def misses(**options):
        drawn.clear()
        channels = draw_channels("L2K2M4", 3, "umi", cache=tmp_path, **options)
        assert "radio" not in options or channels == wanted
        return len(drawn)

    assert [misses(), misses(subcarriers=2, radio={"tx_power_dbm": 20})] == [3, 0]
    first, second, _ = sorted(tmp_path.glob("*/*.npz"))
    second.write_bytes(first.read_bytes())
    first.write_bytes(first.read_bytes()[:-99])
    assert misses(subcarriers=2, radio={"tx_power_dbm": 20}) == 2
    assert [misses(seed=1), misses(array=Array(2)), misses(downtilt_deg=5)] == [3, 3, 3]
    monkeypatch.setattr("sionna.__version__", "2.2.99")
    assert misses() == 3
