"""What a user's precoder is told of the estimation error and of the users' power."""

import runpy
import sys
from pathlib import Path

import numpy as np
import pytest
import torch

from cfbeam import RF, InputError, InputWarning, dft_codebook, draw_channels, solve

robust = runpy.run_path(str(Path(__file__).resolve().parents[2] / "examples/mine.py"))["robust"]
DROPS = draw_channels("L4K3M8", 5, "rayleigh", area_m=200, blocks=6)


def seen_by_a_precoder(channels, **options):
    seen = {}

    def spy(channels, beams, effective, error, error_effective, uplink_snr):
        seen.update(error=error, error_effective=error_effective, uplink_snr=uplink_snr)
        return effective.mH

    return solve(channels, precoder=spy, **options), seen


@pytest.mark.filterwarnings("ignore::cfbeam.InputWarning")
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"csi": {"mode": "pilots", "length": 2, "power_dbm": 10}},
        {"csi": {"mode": "pilots", "estimator": "ls"}, "method": "user_centric", "clusters": {"aps": 2}},
        {"csi": "pilots", "rf": "digital", "rate": "hardening"},
        {"csi": "pilots", "rf": RF("pooled", 2), "power_control": "max_min"},
        {"csi": "pilots", "direction": "uplink"},
    ],
)
def test_the_manuals_robust_precoder_is_l_mmse(options):
    built_in, copy = (
        solve(DROPS, precoder="l_mmse", **options),
        solve(DROPS, precoder=robust, score="l_mmse", **options),
    )
    assert torch.equal(copy.beams, built_in.beams)
    torch.testing.assert_close(copy.rates, built_in.rates, rtol=1e-7, atol=1e-7)


def test_the_errors_covariance_is_that_of_many_blocks():
    drops, codebook = draw_channels("L2K3M4", 1, "rayleigh", blocks=20_000), dft_codebook(4, oversampling=3)
    options = {"csi": {"mode": "pilots", "length": 2}, "rf": RF("naive", 2), "codebook": codebook}
    solution, seen = seen_by_a_precoder(drops, **options)
    U = (codebook.T[solution.beams[0]] * (solution.beams[0] >= 0).unsqueeze(-1)).mT
    error = torch.einsum("lmr,tlkm->tlkr", U.conj(), (solution.h - solution.h_estimate)[0])
    sampled, stated = torch.einsum("tlkr,tlks->lkrs", error, error.conj()) / len(error), seen["error_effective"][0]
    assert (solution.beams < 0).any() and stated.shape == (2, 3, 3, 3)
    assert (torch.linalg.matrix_norm(sampled - stated) < 0.03 * torch.linalg.matrix_norm(stated)).all()


@pytest.mark.parametrize("subcarriers", [1, 2])
def test_without_blocks_the_error_is_white_at_the_antennas(subcarriers):
    channels = draw_channels("L2K3M4", 2, subcarriers=subcarriers)
    _, seen = seen_by_a_precoder(channels, csi={"mode": "pilots", "estimator": "ls", "power_dbm": 13})
    p = 10 ** ((13 + 174) / 10) / 850e6
    np.testing.assert_allclose(seen["uplink_snr"], [p, p])
    assert seen["error_effective"].shape == (*channels.h.shape[:-1], 3, 3)
    np.testing.assert_allclose(
        seen["error_effective"] * 3 * p, np.broadcast_to(np.eye(3), (*channels.h.shape[:-1], 3, 3)), atol=1e-12
    )


@pytest.mark.slow
def test_the_users_power_counts_only_for_a_function_that_asks_for_it(command, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "asking.py").write_text(
        "asks = lambda channels, beams, effective, uplink_snr=None: effective.mH * uplink_snr[0]\n"
        "keeps = lambda channels, beams, effective, uplink_snr=5: effective.mH * uplink_snr"
    )
    sweeps = {
        name: command(f"-m precoder=asking.{name} csi.power_dbm=0,9 realizations=2") for name in ("asks", "keeps")
    }
    del sys.modules["asking"]
    assert "csi.power_dbm" in sweeps["asks"].out and "no effect" not in sweeps["asks"].err
    assert "csi.power_dbm" not in sweeps["keeps"].out and "csi.power_dbm has no effect" in sweeps["keeps"].err


def test_a_function_that_used_these_names_keeps_its_values():
    seen = []

    def earlier(channels, beams, effective, uplink_snr, error_effective=0.5):
        seen.append((uplink_snr, error_effective))
        return effective.mH

    with pytest.warns(InputWarning, match="csi.power_dbm has no effect"):
        solve(DROPS, precoder=earlier, params={"uplink_snr": 3}, csi={"power_dbm": 0})
    assert set(seen) == {(3, 0.5)}


def test_the_users_power_needs_the_noise_power():
    with pytest.raises(InputError, match="precoder=spy needs the path loss"):
        seen_by_a_precoder(draw_channels("L2K2M4", 2, "published"))
