"""Files that are read as drops with blocks."""

import numpy as np
import pytest
import scipy.io
import torch

from cfbeam import InputError, InputWarning, draw_channels, load_channels

DROPS = draw_channels("L2K3M4", 5, "multipath", blocks=20)
H, R = DROPS.h.numpy(), DROPS.covariance.numpy()


def as_parts(values):
    return np.stack([values.real, values.imag], -1)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("h", "covariance", "layout"),
    [
        (H, R, {}),
        (H.conj() * 100, R.conj() * 1e4, {"convention": "hx", "gain_db": -40}),
        (H.transpose(4, 3, 2, 1, 0), R.transpose(3, 4, 2, 1, 0), {"axes": "MKLTN"}),
        (H.transpose(4, 3, 2, 1, 0), R, {"axes": "MKLTN"}),
        (as_parts(H), as_parts(R), {"axes": "NTLKMC"}),
        (H.transpose(2, 4, 1, 3, 0).reshape(8, 20, 3, 5), R.transpose(3, 4, 1, 2, 0), {"axes": "STKN", "aps": 2}),
        (
            H.transpose(0, 3, 2, 4, 1).reshape(15, 2, 4, 20),
            R.transpose(0, 2, 1, 3, 4).reshape(15, 2, 4, 4),
            {"axes": "RLMT", "users": 3},
        ),
    ],
)
@pytest.mark.parametrize("suffix", ["npz", "mat"])
def test_layouts(tmp_path, h, covariance, layout, suffix):
    path, arrays = tmp_path / f"drops.{suffix}", {"h": h, "covariance": covariance}
    scipy.io.savemat(path, arrays) if suffix == "mat" else np.savez(path, **arrays)
    for blocks, count in (("all", 20), (7, 7)):
        read = load_channels(path, blocks=blocks, **layout)
        np.testing.assert_allclose(read.h, H[:, :count], rtol=1e-12)
        np.testing.assert_allclose(read.covariance, R, rtol=1e-12)


def test_one_drop_as_the_books_programs_hold_it(tmp_path):
    h, covariance = H[0].transpose(1, 3, 0, 2).reshape(8, 20, 3), R[0].transpose(2, 3, 0, 1)
    scipy.io.savemat(tmp_path / "drop.mat", {"H": h, "covariance": covariance})
    read = load_channels(tmp_path / "drop.mat", axes="STK", aps=2, blocks="all")
    assert torch.equal(read.h, DROPS.h[:1]) and torch.equal(read.covariance, DROPS.covariance[:1])


def test_files_that_each_hold_some_drops(tmp_path):
    for name, part in (("a1", slice(2)), ("a2", slice(2, 5))):
        np.savez(tmp_path / name, h=H[part], covariance=R[part])
    read = load_channels(tmp_path / "a*.npz", blocks="all")
    assert torch.equal(read.h, DROPS.h) and torch.equal(read.covariance, DROPS.covariance)


def test_without_a_covariance_it_is_that_of_all_the_files_blocks(tmp_path, recwarn):
    np.save(tmp_path / "h.npy", H)
    read = load_channels(tmp_path / "h.npy", blocks=3)
    np.testing.assert_allclose(read.covariance, np.einsum("ntlkm,ntlkj->nlkmj", H, H.conj()) / 20)
    assert not recwarn
    np.save(tmp_path / "h.npy", H[:, :19])
    with pytest.warns(InputWarning, match="only 19 blocks .* at least 20"):
        load_channels(tmp_path / "h.npy", blocks="all")


def test_a_covariance_is_never_left_unused_in_silence(tmp_path):
    np.savez(tmp_path / "drops.npz", h=H, covariance=R)
    for layout in ({"axes": "NTLKM"}, {"subcarrier": "all"}):
        with pytest.warns(InputWarning, match="covariance .* is not used.*blocks=all"):
            assert load_channels(tmp_path / "drops.npz", **layout).blocks is None


@pytest.mark.parametrize(
    ("arrays", "layout", "message"),
    [
        ({"h": H}, {}, "blocks=all for blocks"),
        ({"h": H}, {"blocks": 21}, "has 20; give at most"),
        ({"h": H}, {"blocks": "every"}, "whole number, or all"),
        ({"h": H}, {"blocks": 2, "time": 1}, "give only one"),
        ({"h": H}, {"blocks": 2, "subcarrier": "all"}, "piece of the band"),
        ({"h": H[:, 0]}, {"blocks": "all"}, "name their axis T"),
        ({"h": H, "covariance": R[:, :1]}, {"blocks": 2}, r"give \[5, 2, 3, 4, 4\]"),
        ({"h": H, "covariance": np.tril(R)}, {"blocks": 2}, "not Hermitian"),
    ],
)
def test_refusals(tmp_path, arrays, layout, message):
    np.savez(tmp_path / "drops.npz", **arrays)
    with pytest.raises(InputError, match=message):
        load_channels(tmp_path / "drops.npz", **layout)


SQUARE = draw_channels("L4K4M4", 4, "rayleigh", blocks=30, area_m=200)


def sionnas(h):
    """[N, K, receive antenna, L, M, T, F] from [N, T, L, K, M]."""
    return h.numpy().conj().transpose(0, 3, 2, 4, 1)[:, :, None, ..., None]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("order", [(0, 1, 2), (0, 2, 1)], ids=["documented", "as h"])
def test_with_as_many_aps_as_users_h_tells_the_order_of_the_arrays_beside_it(tmp_path, order):
    beside = {name: getattr(SQUARE, name).numpy().transpose(order) for name in ("path_loss_db", "angle")}
    covariance = SQUARE.covariance.numpy().conj().transpose(*order, 3, 4)
    np.savez(tmp_path / "drops", h=sionnas(SQUARE.h), covariance=covariance, **beside)
    read = load_channels(tmp_path / "drops.npz", format="sionna", axes="NKALMTF", blocks="all", mirror_angles=False)
    for name in ("h", "covariance", *beside):
        assert torch.equal(getattr(read, name), getattr(SQUARE, name)), name


def test_where_h_cannot_tell_the_order_a_warning_names_both(tmp_path):
    snr = 1e10 * (1 + np.arange(64).reshape(4, 4, 4))
    np.savez(tmp_path / "one", h=sionnas(SQUARE.h[:, :1]), stream_snr=snr, tx_power_dbm=30)
    both = r"read as \[realizations, users, APs\].*also be \[realizations, APs, users\]"
    with pytest.warns(InputWarning, match=both):
        assert torch.equal(load_channels(tmp_path / "one.npz", format="sionna").stream_snr.mT, torch.tensor(snr))

    alike = np.eye(4) * (1 + 0.01 * np.arange(64).reshape(4, 4, 4, 1, 1))
    h = torch.from_numpy(np.random.default_rng(0).normal(size=(4, 30, 4, 4, 4, 2)) @ [1, 1j] * 0.8)
    np.savez(tmp_path / "drops", h=sionnas(h), covariance=alike)
    with pytest.warns(InputWarning, match=r"covariance .* is read as \[realizations, APs, users.*could also be"):
        read = load_channels(tmp_path / "drops.npz", format="sionna", axes="NKALMTF", blocks="all")
    np.testing.assert_array_equal(read.covariance, alike)


@pytest.mark.filterwarnings("error")
def test_a_covariance_is_read_in_the_order_that_makes_it_hermitian(tmp_path):
    h, covariance = SQUARE.h[0].numpy().transpose(1, 3, 0, 2).reshape(16, 30, 4), SQUARE.covariance[0].numpy()
    for stored in (covariance, covariance.transpose(2, 3, 0, 1), covariance.transpose(0, 2, 3, 1)):
        scipy.io.savemat(tmp_path / "drop.mat", {"H": h, "covariance": stored})
        read = load_channels(tmp_path / "drop.mat", axes="STK", aps=4, blocks="all")
        assert torch.equal(read.covariance, SQUARE.covariance[:1])


@pytest.mark.parametrize("stored", [R, R.transpose(3, 4, 2, 1, 0)])
def test_covariances_under_another_name_are_mentioned(tmp_path, stored):
    np.savez(tmp_path / "both", h=H, R=stored, weights=H[..., None] * H[..., None, :])
    with pytest.warns(InputWarning, match="looks like") as caught:
        load_channels(tmp_path / "both.npz", blocks="all")
    assert [str(one.message)[:5] for one in caught] == ["R in "]
    np.savez(tmp_path / "alone", R=stored[0] if stored is R else stored[..., 0])
    with pytest.warns(InputWarning, match="R in .* is read as the channel, but looks like covariances"):
        load_channels(tmp_path / "alone.npz")


def test_covariances_without_a_channel_are_refused_for_what_they_lack(tmp_path):
    scipy.io.savemat(tmp_path / "drop.mat", {"covariance": R[0].transpose(2, 3, 0, 1), "L": 2})
    with pytest.raises(InputError, match="holds covariance, but no channel h"):
        load_channels(tmp_path / "drop.mat", axes="STK", aps=2, blocks=10)
