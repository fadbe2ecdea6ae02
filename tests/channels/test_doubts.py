"""Inputs that could be misread: each is read right or its doubt is named, and a clean one raises no alarm."""

import subprocess
import sys
import warnings
from dataclasses import replace

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.linalg
import torch

from cfbeam import (
    CSI,
    Array,
    Channels,
    Cooperative,
    InputError,
    InputWarning,
    dft_codebook,
    draw_channels,
    evaluate,
    load_channels,
    solve,
)

CLEAN = draw_channels("L3K4M8", 12, "multipath")
H = CLEAN.h.numpy()


@pytest.mark.parametrize(
    ("h", "line", "words"),
    [
        (H, "csi=pilots precoder=l_mmse power=fractional", None),
        (H, "codebook.path=weights.npy", None),
        (H, "codebook.path=signs.npy", None),
        (H, "codebook.path=phases.npy", "table of phases"),
        (abs(H), "", "channel is real"),
        (H * (np.arange(8) < np.array([8, 2, 4]).reshape(3, 1, 1)), "", "padded with zeros"),
    ],
)
def test_files_that_are_not_what_they_seem(command, tmp_path, h, line, words):
    arrays = {
        "h": h,
        "weights": dft_codebook(8),
        "phases": (1j * dft_codebook(8)).angle(),
        "signs": scipy.linalg.hadamard(8),
    }
    for name, values in arrays.items():
        np.save(tmp_path / name, values)
    said = command(f"channel=file channel.path=h.npy {line}").err
    assert said.count("warning") == (words is not None) and (words or "") in said


def test_channels_over_the_noise_need_their_power_for_pilots(command, tmp_path):
    noise_w = 10 ** ((43 - 30) / 10) / float(CLEAN.stream_snr[0, 0].sum())
    np.savez(tmp_path / "over", h=H / noise_w**0.5, stream_snr=0.2 / 4)
    np.save(tmp_path / "plain", H)
    line = "channel=file csi=pilots csi.estimator=ls channel.path"
    assert "radio.tx_power_dbm" in command(f"{line}=over.npz").err
    over, plain = (command(f"{line}={name} radio.tx_power_dbm=23.0103") for name in ("over.npz", "plain.npy"))
    assert "warning" not in over.err
    np.testing.assert_allclose(over.results["rates"], plain.results["rates"], rtol=1e-5)


def test_the_pilots_noise_is_the_same_at_aps_of_unequal_power():
    unequal = replace(CLEAN, stream_snr=CLEAN.stream_snr * torch.tensor([[1], [0.01], [0.01]]))
    estimates = [solve(channels, csi=CSI("pilots", estimator="ls")).h_estimate for channels in (CLEAN, unequal)]
    assert torch.equal(*estimates)


def test_a_broadcast_that_could_mean_aps_or_users():
    with pytest.warns(InputWarning, match="APs"):
        Channels(H[:, :, :3], [1e10, 1e11, 1e12])
    with warnings.catch_warnings(action="error"):
        Channels(H[:, :, :3], [[1e10], [1e11], [1e12]])
        Channels(H, [1e10, 1e11, 1e12, 1e12])


def test_geometry_follows_a_planar_array(command, refused, tmp_path):
    # The users are in the horizontal plane, so both rows hear the same.
    row = draw_channels("L3K2M4", 40)
    np.savez(tmp_path / "planar", h=row.h.repeat(1, 1, 1, 2), angle=row.angle, path_loss_db=row.path_loss_db)
    line = "channel=file channel.path=planar.npz array.rows=2 algo="
    geometry, disjoint = command(f"{line}geometry"), command(f"{line}disjoint_linear_dl")
    np.testing.assert_array_equal(geometry.results["beams"], disjoint.results["beams"])
    assert "horizontal" in geometry.err and "warning" not in disjoint.err
    library = solve(load_channels(tmp_path / "planar.npz", array=Array(2)), "disjoint_linear_dl")
    np.testing.assert_array_equal(library.rates, disjoint.results["rates"])
    assert "linear" in command("codebook.rows=4 realizations=2").err
    refused("array.rows=2", "linear array", "channel=umi")


def test_realizations_in_several_files(tmp_path):
    for index, part in enumerate(np.split(H, [5, 7])):
        np.save(tmp_path / f"part{index}", part)
    assert torch.equal(load_channels(tmp_path / "part*.npy").h, CLEAN.h)


def test_hdf5_files_whose_data_is_elsewhere_or_in_use(tmp_path):
    path = tmp_path / "h.h5"
    with h5py.File(path, "w") as file:
        file["h"] = h5py.ExternalLink("other.h5", "h")
    with pytest.raises(InputError, match=r"other\.h5"):
        load_channels(path)

    layout = h5py.VirtualLayout(H.shape, H.dtype)
    layout[:] = h5py.VirtualSource("gone.h5", "h", H.shape)
    with h5py.File(path, "w") as file:
        file.create_virtual_dataset("h", layout)
    with pytest.raises(InputError, match=r"gone\.h5"):
        load_channels(path)

    hold = "import h5py, sys; file = h5py.File(sys.argv[1], 'a'); print(flush=True); input()"
    with subprocess.Popen([sys.executable, "-c", hold, path], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        writer.stdout.readline()
        with pytest.raises(InputError, match="open for writing"):
            load_channels(path)
        writer.communicate(b"\n")


def test_a_matlab_file_with_an_unknown_type_does_not_reach_scipys_reader(tmp_path):
    cells = np.empty((3, 4), object)
    for index in np.ndindex(3, 4):
        cells[index] = H[:, *index].T
    scipy.io.savemat(path := tmp_path / "cells.mat", {"h": cells})
    assert torch.equal(load_channels(path, axes="LKMN").h, CLEAN.h)
    data = bytearray(path.read_bytes())
    data[data.index(np.array([9, 8 * 8 * 12], np.uint32).tobytes()) + 1] ^= 0x40
    path.write_bytes(data)
    with pytest.raises(InputError, match="damaged"):
        load_channels(path, axes="LKMN")


def test_evaluate_does_not_undo_a_power_allocation_in_silence():
    solution = solve(CLEAN, "refine", "cooperative", cooperative=Cooperative("ap"))
    with pytest.warns(InputWarning, match="normalize"):
        evaluate(CLEAN, solution.beams, solution.precoders)
    torch.testing.assert_close(
        evaluate(CLEAN, solution.beams, solution.precoders, normalize="none").rates, solution.rates
    )
    with pytest.warns(InputWarning, match="seen the true channel"):
        evaluate(CLEAN, solution.beams, solve(CLEAN).precoders, csi="pilots")


@pytest.mark.parametrize(
    ("options", "word"), [({"codebook": dft_codebook(8, oversampling=2)}, "codebook"), ({"rf": "naive"}, "serves")]
)
def test_a_search_that_is_not_told_what_it_needs(options, word):
    with pytest.warns(InputWarning, match=f"give it a parameter {word}"):
        solve(CLEAN, lambda channels: torch.arange(4).expand(len(channels), 3, 4), **options)
