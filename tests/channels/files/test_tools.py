"""Files as the field's tools save them. Each is read right, or its doubt is named."""

import re
import warnings

import h5py
import numpy as np
import pytest
import scipy.io
import torch
from helpers import opened

from cfbeam import InputError, InputWarning, dft_codebook, draw_channels, load_channels, solve
from cfbeam.channels.files import arrays, channel_file

CLEAN = draw_channels("L3K2M8", 5)
H, SNR = CLEAN.h.numpy(), CLEAN.stream_snr.numpy() * np.arange(1.0, 31).reshape(5, 3, 2)
RECEIVERS = H.conj().swapaxes(1, 2).reshape(10, 3, 8)
CFR = RECEIVERS[:, None, :, :, None, None]
SHARES = np.array([0.5, 0.75, -0.25])
CIR = CFR * SHARES[:, None]
PHY = CFR.reshape(5, 2, 1, 3, 8, 1, 1)
SIONNA = {"format": "sionna", "users": 2}


def parts(values, axis=0):
    return np.stack([values.real, values.imag], axis)


def compound(values, names):
    return np.rec.fromarrays([values.real, values.imag], names=names)


def cells(values, outer):
    held = np.empty(values.shape[:outer], object)
    for index in np.ndindex(held.shape):
        held[index] = values[index]
    return held


def npy(values):
    return lambda path: numpy_file(path, lambda file: np.save(file, values))


def npz(**named):
    return lambda path: numpy_file(path, lambda file: np.savez(file, **named))


def numpy_file(path, save):
    with path.open("wb") as file:
        save(file)


def mat(**named):
    return lambda path: scipy.io.savemat(path, named, appendmat=False, do_compression=True)


def pt(content, **options):
    return lambda path: torch.save(content, path, **options)


def hdf5(named):
    def save(path):
        with h5py.File(path, "w") as file:
            file.update(named)

    return save


def octave(**named):
    def write(parent, name, value):
        group = parent.create_group(name)
        group.attrs["OCTAVE_NEW_FORMAT"] = np.uint8(1)
        if isinstance(value, dict):
            group["type"], inside = np.bytes_("scalar struct"), group.create_group("value")
            for key, field in value.items():
                write(inside, key, field)
        elif value.dtype == object:
            group["type"], group["value/dims"] = np.bytes_("cell"), value.shape[::-1]
            for index, cell in enumerate(value.ravel("F")):
                write(group["value"], f"_{index}", cell)
        else:
            group["type"] = np.bytes_("complex matrix" if np.iscomplexobj(value) else "matrix")
            group["value"] = compound(value.T, "real,imag") if np.iscomplexobj(value) else value.T

    def save(path):
        with h5py.File(path, "w") as file:
            for name, value in named.items():
                write(file, name, value)

    return save


def v73_cells(values):
    def save(path):
        with h5py.File(path, "w") as file:
            references = file.create_dataset("H", values.shape[::-1], h5py.ref_dtype)
            references.attrs["MATLAB_class"] = np.bytes_("cell")
            for index in np.ndindex(values.shape):
                cell = file.create_dataset(f"#refs#/{index}", data=compound(values[index].T, "real,imag"))
                cell.attrs["MATLAB_class"], references[index[::-1]] = np.bytes_("double"), cell.ref

    return save


LINK_CELLS = cells(H.transpose(1, 2, 3, 0), 2)
AP_STRUCTS = np.rec.fromarrays([cells(H.swapaxes(0, 1), 1)], names="H")
FILES = {
    "Octave": (octave(h=H), {}),
    "Octave's struct": (octave(sim={"H": H, "fc": np.ones((1, 1))}), {"variable": "sim.H"}),
    "Octave's cells": (octave(H=LINK_CELLS), {"axes": "LKMN"}),
    "parts last": (npy(parts(H, -1)), {"axes": "NLKMC"}),
    "parts inside": (npy(np.asfortranarray(parts(H, 2))), {"axes": "NLCKM"}),
    "parts apart": (mat(h_real=H.real, h_imag=H.imag), {"variable": ["h_real", "h_imag"]}),
    "Re and Im": (hdf5({"h": compound(H, "Re,Im")}), {}),
    "imag before real": (hdf5({"h": compound(1j * H.conj(), "imag,real")}), {}),
    "I and Q in NumPy": (npy(compound(H, "I,Q")), {}),
    "Sionna's pair": (npy(parts(CFR)), SIONNA),
    "Sionna's pair in torch": (pt((torch.tensor(CFR.real), torch.tensor(CFR.imag))), SIONNA),
    "Sionna's cir": (npz(a=CIR, tau=np.ones((10, 3, 3))), SIONNA),
    "Sionna's cir as a pair": (npz(a=parts(CIR), tau=np.ones((10, 3, 3))), SIONNA),
    "Sionna PHY": (npy(PHY), {"format": "sionna"}),
    "Sionna PHY's cir": (npz(a=PHY * SHARES[:, None], tau=np.ones((5, 2, 3, 3))), {"format": "sionna"}),
    "DeepMIMO's paths": (
        npy(RECEIVERS.swapaxes(0, 1)[:, :, None, :, None] * SHARES),
        {"format": "deepmimo", "users": 2, "axes": "LRAMP"},
    ),
    "stacked antennas": (mat(H=H.transpose(1, 3, 0, 2).reshape(24, 5, 2)), {"axes": "SNK", "aps": 3}),
    "struct": (mat(sim={"H": H, "h": 10.0, "note": "text"}), {}),
    "struct by its name": (mat(sim={"deep": {"G": H}}, other=H[0]), {"variable": "sim"}),
    "cells": (mat(H=LINK_CELLS), {"axes": "LKMN"}),
    "a row of cells": (mat(H=cells(H.swapaxes(0, 1), 1)), {"axes": "LNKM"}),
    "an array of structs": (mat(ap=AP_STRUCTS), {"axes": "LNKM"}),
    "cells in v7.3": (v73_cells(LINK_CELLS), {"axes": "LKMN"}),
    "a workspace": (mat(H=H, h=1.0, angle=np.arange(181.0), path_gain="high", tau=np.ones(3)), {}),
    "torch": (pt({"h": CLEAN.h, "note": "text"}), {}),
    "torch, lazily conjugated": (pt(CLEAN.h.conj().permute(3, 2, 1, 0)), {"axes": "MKLN", "convention": "hx"}),
    "torch's old format": (pt(CLEAN.h, _use_new_zipfile_serialization=False), {}),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "channels.dat"


@pytest.mark.parametrize("kind", FILES)
def test_it_is_read_right_and_without_a_doubt(path, kind, monkeypatch):
    for module in (arrays, channel_file):
        monkeypatch.setattr(module, "SLAB", 2000)
    save, layout = FILES[kind]
    save(path)
    with warnings.catch_warnings(action="error"):
        np.testing.assert_allclose(load_channels(path, **layout).h, H, rtol=1e-14)
    np.testing.assert_allclose(opened(path, **layout).read(1, 3).h, H[1:4], rtol=1e-14)


@pytest.mark.parametrize("kind", FILES)
def test_a_damaged_one_is_refused(path, kind):
    save, layout = FILES[kind]
    save(path)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 3])
    with pytest.raises(InputError, match=r"truncated|damaged"):
        load_channels(path, **layout)


@pytest.mark.parametrize(
    ("kind", "settings", "code"),
    [
        ("parts apart", "", 2),
        ("parts apart", "channel.variable=h_real", 0),
        ("parts apart", "channel.variable=h_imag", 0),
        ("parts apart", "channel.variable=[h_imag,h_real]", 2),
        ("parts last", "", 2),
        ("parts last", "channel.axes=NLKMF", 0),
        ("cells", "", 2),
        ("DeepMIMO's paths", "channel.format=deepmimo channel.users=2", 0),
        ("Sionna's cir", "channel.format=sionna channel.users=2 channel.axes=RALMTF", 0),
    ],
)
def test_the_advice_works_when_it_is_followed(command, path, kind, settings, code):
    FILES[kind][0](path)
    line = f"channel=file channel.path={path} {settings}"
    said = re.search(r"^(warning|error): .*", command(line, code=code).err, re.MULTILINE)[0]
    run = command(line, re.search(r"channel\.(axes|variable)=\S+", said)[0])
    assert "warning" not in run.err
    np.testing.assert_allclose(run.results["rates"], solve(CLEAN).rates)


def test_the_library_names_doubts_too(path):
    npy(CIR)(path)
    with pytest.warns(InputWarning, match="channel.axes=RALMPT"):
        load_channels(path, **SIONNA)


def test_a_file_for_each_ap_in_natural_order(tmp_path, command):
    channels = draw_channels("L11K2M4", 3)
    for ap in range(11):
        np.savez(tmp_path / f"ap{ap + 1}.npz", h=channels.h[:, ap], stream_snr=1e12 * (ap + 1))
    read = load_channels(tmp_path / "ap*.npz", axes="LNKM")
    assert torch.equal(read.h, channels.h) and read.stream_snr[2, :, 1].tolist() == [1e12 * ap for ap in range(1, 12)]
    line = "channel=file channel.path=ap*.npz"
    assert "channel.axes=LNKM" in command(line, code=2).err
    assert "ap1.npz, ap2.npz" in command(f"{line} channel.axes=LNKM").err
    np.savez(tmp_path / "ap7.npz", h=channels.h[:2, 6])
    assert "ap7.npz" in command(f"{line} channel.axes=LNKM", code=2).err


@pytest.mark.parametrize(
    "save",
    [
        hdf5({"data/h": H, "data/stream_snr": SNR, "stream_snr": 1.0}),
        hdf5({"data/h": H, "stream_snr": SNR}),
        mat(sim={"h": H, "stream_snr": SNR}),
        octave(sim={"h": H, "stream_snr": SNR}),
        pt({"data": {"h": CLEAN.h, "stream_snr": torch.tensor(SNR)}}),
    ],
)
def test_companions_beside_h(path, save):
    save(path)
    np.testing.assert_array_equal(load_channels(path).stream_snr, SNR)


def test_a_stream_snr_in_another_group_is_named(path):
    hdf5({"data/h": H, "radio/stream_snr": 5.0})(path)
    with pytest.warns(InputWarning, match="radio/stream_snr"):
        load_channels(path)


def test_ray_tracers_angles_are_mirrored_and_checked_against_the_channel(path):
    angle = -CLEAN.angle.numpy().swapaxes(1, 2).reshape(10, 3)
    npz(h=CFR, angle=angle)(path)
    with warnings.catch_warnings(action="error"):
        assert torch.equal(load_channels(path, **SIONNA).angle, CLEAN.angle)
    with pytest.warns(InputWarning, match="mirror_angles=true"):
        load_channels(path, axes="RALMTF", convention="hx", users=2)
    npz(h=CFR, angle=np.degrees(angle))(path)
    with pytest.warns(InputWarning, match="degrees"):
        load_channels(path, **SIONNA)


class Trap:
    def __init__(self, mark):
        self.mark = mark

    def __reduce__(self):
        return open, (str(self.mark), "w")


def test_a_torch_file_runs_no_code(path, tmp_path, monkeypatch):
    torch.save({"h": CLEAN.h, "trap": Trap(tmp_path / "sprung")}, path)
    with pytest.raises(InputError, match="only tensors"):
        load_channels(path)
    assert not (tmp_path / "sprung").exists()
    torch.save(CLEAN.h, path)
    monkeypatch.setattr(torch, "__version__", "2.5.1")
    with pytest.raises(InputError, match="upgrade to torch"):
        load_channels(path)


@pytest.mark.parametrize("alike", [False, True])
def test_two_polarizations(command, path, alike):
    other = CLEAN.h if alike else draw_channels("L3K2M8", 5, seed=1).h
    npy(np.concatenate([H, other], -1))(path)
    codebook = dft_codebook(16, polarizations=2)
    assert torch.equal(codebook, torch.block_diag(dft_codebook(8), dft_codebook(8)))
    run = command(f"channel=file channel.path={path} codebook.polarizations=2")
    np.testing.assert_allclose(
        run.results["rates"], solve(load_channels(path), codebook=codebook, engine="direct").rates
    )
