import pickle
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io
import torch
from helpers import opened

from cfbeam import InputError, dft_codebook, draw_channels, load_channels, solve
from cfbeam.channels.files import arrays
from cfbeam.channels.files.channel_file import draw_receivers

CLEAN = draw_channels("L3K2M8", 5)
H, SNR = CLEAN.h.numpy(), np.arange(1.0, 31).reshape(5, 3, 2)


def save_hdf5(path, **named):
    with h5py.File(path, "w") as file:
        for name, values in named.items():
            file.create_dataset(name, data=values)


def save_v73(path, **named):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in named.items():
            if np.iscomplexobj(values):
                values = np.rec.fromarrays([values.real, values.imag], names="real,imag")
            file.create_dataset(name, data=values.T, compression="gzip").attrs["MATLAB_class"] = np.bytes_("double")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def numpy_saver(save):
    def saver(path, **named):
        with open(path, "wb") as file:
            save(file, **named)

    return saver


SAVERS = {
    "npz": numpy_saver(np.savez),
    "compressed": numpy_saver(np.savez_compressed),
    "v5": lambda path, **named: scipy.io.savemat(path, named, appendmat=False),
    "v7": lambda path, **named: scipy.io.savemat(path, named, appendmat=False, do_compression=True),
    "v7.3": save_v73,
    "hdf5": save_hdf5,
    "npy": numpy_saver(lambda file, **named: np.save(file, *named.values())),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "channels.dat"


@pytest.mark.parametrize("kind", SAVERS)
def test_files_as_people_save_them(path, kind, monkeypatch):
    monkeypatch.setattr(arrays, "SLAB", 2000)
    for named, layout, expected in [
        ({"h": H}, {}, H),
        ({"H": np.asfortranarray(H)}, {}, H),
        ({"mine": H.astype(np.complex64)}, {}, H.astype(np.complex64)),
        ({"h": H.real.astype(">f8")}, {}, H.real),
        ({"h": H.T}, {"axes": "MKLN"}, H),
        ({"h": H[0]}, {"axes": "l,k,m"}, H[:1]),
        ({"h": H.conj() / 10}, {"convention": "hx", "gain_db": 20}, H),
        ({"h": np.stack([0 * H, H], 1)}, {"axes": "NFLKM", "subcarrier": 1}, H),
    ]:
        SAVERS[kind](path, **named)
        np.testing.assert_allclose(load_channels(path, **layout).h, expected, rtol=1e-15)
        if len(expected) == 5:
            np.testing.assert_allclose(opened(path, **layout).read(1, 3).h, expected[1:4], rtol=1e-15)


@pytest.mark.parametrize("kind", list(SAVERS)[:-1])
def test_other_arrays_follow_the_axes_of_h(path, kind):
    starts = np.arange(30.0).reshape(5, 1, 3, 2) % 8
    SAVERS[kind](path, G=H.T, other=H, stream_snr=SNR.T, initial_beams=starts)
    channels = load_channels(path, variable="G", axes="MKLN")
    np.testing.assert_array_equal(channels.stream_snr, SNR)
    np.testing.assert_array_equal(channels.initial_beams, starts)
    with pytest.raises(InputError, match="variable=NAME"):
        load_channels(path)
    with pytest.raises(InputError, match=r"stream_snr .* give \[5, 3, 2\]"):
        load_channels(path, variable="other")


@pytest.mark.parametrize("kind", ["npz", "compressed", "v5", "hdf5"])
def test_one_number_serves_as_every_stream_snr(path, kind):
    SAVERS[kind](path, h=H, stream_snr=np.array(7.0))
    assert (load_channels(path).stream_snr == 7).all()


@pytest.mark.parametrize("kind", ["v5", "v7.3"])
def test_axes_that_matlab_dropped(path, kind):
    SAVERS[kind](path, h=H[0].T, stream_snr=SNR[0].T)
    with pytest.raises(InputError, match="MATLAB drops trailing axes"):
        load_channels(path)
    np.testing.assert_array_equal(load_channels(path, axes="MKLN").h, H[:1])
    SAVERS[kind](path, h=H[:, :, :1], stream_snr=SNR[:, :, 0])
    np.testing.assert_array_equal(load_channels(path).stream_snr, SNR[:, :, :1])


@pytest.mark.parametrize("kind", ["npy", "v7.3"])
def test_ray_tracers_layouts(path, kind):
    receivers = H.conj().swapaxes(1, 2).reshape(10, 3, 8)
    for layout, stored in [
        ("sionna", receivers[:, None, :, :, None, None]),
        ("deepmimo", receivers.swapaxes(0, 1)[:, :, None, :, None]),
    ]:
        SAVERS[kind](path, h=stored)
        np.testing.assert_array_equal(load_channels(path, format=layout, users=2).h, H)
        drawn = load_channels(path, 12, format=layout, users=3, draw="random", seed=4)
        np.testing.assert_array_equal(drawn.h, receivers[draw_receivers(10, 3, 4, 0, 12)].conj().swapaxes(1, 2))
        with pytest.raises(InputError, match="users=K"):
            load_channels(path, format=layout)


def test_random_users_are_distinct_and_uniform():
    drawn = draw_receivers(5, 3, 0, 0, 30000)
    orders, counts = np.unique(drawn, axis=0, return_counts=True)
    assert len(orders) == 60 and all(len(set(order)) == 3 for order in orders) and abs(counts - 500).max() < 100
    np.testing.assert_array_equal(draw_receivers(5, 3, 0, 17, 4), drawn[17:21])


@pytest.mark.parametrize("kind", SAVERS)
@pytest.mark.parametrize("share", [0, 0.1, 0.9])
def test_a_truncated_file_is_refused(path, kind, share):
    SAVERS[kind](path, h=H)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(InputError, match=r"truncated|empty"):
        load_channels(path)


def test_a_changed_byte_in_an_npz_is_noticed(path):
    SAVERS["npz"](path, h=np.tile(H, (9, 1, 1, 1)))
    content = bytearray(path.read_bytes())
    content[20000] ^= 1
    path.write_bytes(content)
    with pytest.raises(InputError, match="checksum"):
        load_channels(path)


def test_claims_of_more_data_than_there_is(path, monkeypatch):
    header = {"descr": "<c16", "fortran_order": False, "shape": (10**12, 3, 2, 8)}
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, header)
    with pytest.raises(InputError, match="header claims"):
        load_channels(path)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive, archive.open("h.npy", "w") as file:
        np.lib.format.write_array_header_1_0(file, header)
    with pytest.raises(InputError, match="header claims"):
        load_channels(path)
    with h5py.File(path, "w") as file:
        file.create_dataset("h", header["shape"], complex, chunks=(10, 3, 2, 8))
    with pytest.raises(InputError, match="past the limit"):
        load_channels(path)
    monkeypatch.setattr(arrays, "LOAD_LIMIT", 1000)
    for kind in ("compressed", "v7"):
        SAVERS[kind](path, h=H)
        with pytest.raises(InputError, match="past the limit"):
            load_channels(path)


def test_nothing_is_unpickled(path, monkeypatch):
    monkeypatch.setattr(pickle, "load", lambda *_, **__: pytest.fail("unpickled"))
    for kind in ("npy", "npz", "compressed"):
        SAVERS[kind](path, h=np.array([{"h": H}], dtype=object))
        with pytest.raises(InputError, match="never unpickled"):
            load_channels(path)


def test_the_command_says_what_it_understood(command, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    blocked = H.copy()
    blocked[0, :, 1] = 0
    np.savez(tmp_path / "Björn's run (2), final.npz", H=blocked)
    run = command("channel=file rf=smart", "channel.path=~/Björn's run (2), final.npz", into="my résultats")
    assert "H [5, 3, 2, 8] read as [realizations, APs, users, antennas]" in run.err
    assert "3 of 30 links blocked (10%), 1 of 10 users at every AP" in run.err and "warning" not in run.err
    assert run.results["rates"][0, 1] == 0


@pytest.mark.parametrize(("gain", "warning"), [(100, "seems to be missing"), (-100, "counted twice")])
def test_suspicious_snrs(command, path, gain, warning):
    SAVERS["npz"](path, h=H)
    assert warning in command(f"channel=file channel.path={path} channel.gain_db={gain}").err


def test_bad_files_on_the_command_line(refused, path):
    late_nan = H.copy()
    late_nan[4, 0, 0, 0] = np.nan
    for named, settings, words in [
        ({"h": late_nan}, "batch_size=1", ["NaN", "realization 4"]),
        ({"h": H[0]}, "", ["[3, 2, 8]", "channel.axes"]),
        ({"h": H[:0]}, "", ["[0, 3, 2, 8]"]),
        ({"h": H}, "channel.axes=NLK", ["channel.axes=NLK"]),
        ({"h": H}, "realizations=6", ["holds 5"]),
        ({"h": H}, "+network=L4K4M8", ["holds L3K2M8"]),
        ({"h": H}, "channel.subcarrier=1", ["channel.subcarrier=1"]),
        ({"h": H}, "channel.variable=G", ["no array G", "h [5, 3, 2, 8]"]),
        ({"h": H}, "algo=geometry", ["path_loss_db and angle"]),
        ({"h": H, "stream_snr": -SNR}, "", ["negative"]),
        ({"h": H, "initial_beams": np.ones((5, 1, 3, 2))}, "", ["algo.inits=1"]),
        ({"h": H, "initial_beams": np.full((5, 2, 3, 2), 8)}, "", ["count beams from 0"]),
    ]:
        SAVERS["npz"](path, **named)
        refused(f"channel=file channel.path={path} {settings}", *words)


def test_codebook_settings(command, path):
    matrix = dft_codebook(8, oversampling=2)[:, :11]
    SAVERS["v5"](path, W=3 * matrix.numpy())
    for settings, codebook in [
        (f"codebook.path={path}", matrix),
        ("codebook.rows=2 codebook.oversampling=2", dft_codebook(8, rows=2, oversampling=2)),
        ("codebook.rows=2 codebook.first=vertical", dft_codebook(8, rows=4)),
    ]:
        beams = command(f"realizations=5 {settings}").results["beams"]
        assert torch.equal(torch.from_numpy(beams), solve(CLEAN, codebook=codebook).beams)
