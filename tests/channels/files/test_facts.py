"""Saved channels come back with their power, their bandwidth and their array."""

import numpy as np
import pytest
from helpers import assert_same_results

from cfbeam import Array, Channels, InputError, InputWarning, Radio, draw_channels, load_channels, solve

RADIO = Radio(tx_power_dbm=20, bandwidth_hz=1e8, noise_figure_db=5)
DRAWN = draw_channels("L2K2M4", 3, radio=RADIO)


@pytest.mark.slow
@pytest.mark.parametrize(
    "channel",
    [
        "radio.tx_power_dbm=20 radio.bandwidth_hz=1e8 radio.noise_figure_db=5",
        "channel=umi array.rows=2 array.first=vertical",
        "channel=office array.polarizations=2 channel.pattern=38.901",
    ],
)
def test_a_run_on_saved_channels_is_the_same_run(command, channel):
    if "channel" in channel:
        pytest.importorskip("sionna")
    line = "method=user_centric clusters.aps=2 csi=pilots save_channels=true batch_size=2"
    first = command(f"{line} {channel} network=L4K3M8 realizations=3")
    again = command(f"{line} channel=file channel.path={first.folder}/results.npz")
    assert "warning" not in again.err and "tx_power_dbm=" in again.err
    assert_same_results(again.results, {name: first.results[name] for name in first.results if "positions" not in name})
    assert again.summary["energy_efficiency"] == first.summary["energy_efficiency"]
    assert again.summary["settings"]["array"] == first.summary["settings"]["array"]


def test_the_library_reads_them_from_matlabs_file_too(command):
    run = command("radio.tx_power_dbm=20 radio.bandwidth_hz=1e8 realizations=2 save_channels=true save_mat=true")
    for name in ("results.npz", "results.mat"):
        channels = load_channels(run.folder / name)
        assert (channels.tx_power_dbm, channels.bandwidth_hz, channels.array) == (20, 1e8, Array())


def test_saved_published_channels_still_have_no_watts(command, refused):
    first = command("channel=published realizations=2 save_channels=true")
    line = f"channel=file channel.path={first.folder}/results.npz"
    assert "power_w" not in command(line).results
    refused(f"{line} csi=pilots", "needs the path loss in h")


def test_settings_win_over_the_file_with_a_warning(command, tmp_path):
    np.savez(tmp_path / "h", h=DRAWN.h, stream_snr=DRAWN.stream_snr, tx_power_dbm=20, array_rows=2)
    run = command("channel=file channel.path=h.npz radio.tx_power_dbm=30 array.rows=1")
    assert "does not change it" in run.err and "leave out the array's settings" in run.err
    assert run.summary["settings"]["radio"]["tx_power_dbm"] == 30 and run.summary["settings"]["array"]["rows"] == 1


def test_watts_on_an_assumed_power_are_pointed_out_even_after_saving(command, tmp_path):
    np.savez(tmp_path / "h", h=DRAWN.h, stream_snr=DRAWN.stream_snr)
    first = command("channel=file channel.path=h.npz save_channels=true")
    assert first.err.count("watts") == 1
    assert "watts" in command(f"channel=file channel.path={first.folder}/results.npz").err
    assert "warning" not in command("channel=file channel.path=h.npz radio.tx_power_dbm=20").err
    with pytest.warns(InputWarning, match="watts"):
        solve(Channels(DRAWN.h, DRAWN.stream_snr))


def test_facts_that_cannot_be_used(tmp_path):
    for index, power in enumerate([20, 30]):
        np.savez(tmp_path / f"part{index}", h=DRAWN.h, stream_snr=1e9, tx_power_dbm=power)
    with pytest.raises(InputError, match="powers"):
        load_channels(tmp_path / "part*.npz")
    np.savez(tmp_path / "h", h=DRAWN.h, stream_snr=1e9, tx_power_dbm=[20, 30])
    with pytest.warns(InputWarning, match="tx_power_dbm is not used"):
        assert load_channels(tmp_path / "h.npz").power_assumed
    np.savez(tmp_path / "h", h=DRAWN.h, array_rows=1.5)
    with pytest.raises(InputError, match=r"in the channel file, array\.rows=1\.5"):
        load_channels(tmp_path / "h.npz")
    np.savez(tmp_path / "h", h=DRAWN.h, tx_power_dbm=20)
    with pytest.warns(InputWarning, match="radio.tx_power_dbm=20"):
        assert load_channels(tmp_path / "h.npz").tx_power_dbm == 43
