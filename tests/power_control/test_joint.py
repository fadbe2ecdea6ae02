"""Joint tuning of the vectors and the powers, against optima that are worked out in plain NumPy."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from helpers import ENGINES, at_antennas
from scipy.optimize import minimize

from cfbeam import CSI, draw_channels, solve
from cfbeam.channels import fading
from cfbeam.directions.tuned import TunedUplink
from cfbeam.execution import footprint
from cfbeam.power_control import joint

CENTRAL = {"rf": "digital", "precoder": "p_mmse", "rate": "hardening", "power_control": "joint"}

pytestmark = pytest.mark.filterwarnings("ignore:.* on the .* blocks that are scored")


def best_level(h, noise, norm):
    """The greatest common SINR in the hardening bound of an uplink h [F, antenna, K], under `norm(q) = 1`.

    The optimal combiners are MMSE, for which the SINR is `u/(1 − u)`, with u as the mean of `q_k·v_k^H h_k`.
    """
    q = np.ones(h.shape[-1])
    for _ in range(2000):
        q = q / norm(q)
        v = np.linalg.solve(h * q @ h.conj().swapaxes(1, 2) + np.diag(noise), h)
        u = q * (v.conj() * h).sum(1).real.mean(0)
        sinr = u / (1 - u)
        if np.ptp(sinr) < 1e-7 * sinr.min():
            return sinr.max()
        q = q / sinr**0.8
    raise AssertionError("the iteration has not ended")


def stacked(drop):
    return drop.h[0].transpose(2, 3).flatten(1, 2).numpy()


@pytest.mark.parametrize(
    ("network", "seed", "unequal"),
    [("L2K3M2", 0, 1), ("L1K3M4", 1, 1), ("L2K2M2", 2, 30)]
    + [pytest.param(network, seed, 1, marks=pytest.mark.slow) for network in ("L3K4M2", "L4K2M1") for seed in range(6)],
)
def test_the_downlink_is_within_one_percent_of_its_dual_bound(network, seed, unequal):
    drop = draw_channels(network, 1, "rayleigh", area_m=300, blocks=20, seed=seed)
    aps, antennas = drop.network.aps, drop.network.antennas
    drop = replace(drop, stream_snr=drop.stream_snr / torch.logspace(0, 1, aps, unequal).unsqueeze(-1) / 1000)
    P, h = drop.stream_snr[0].sum(-1).numpy(), stacked(drop)

    def dual(logarithms):
        noise = np.exp([0, *np.clip(logarithms, -15, 15)])
        return best_level(h, noise.repeat(antennas), lambda q: q.sum() / (noise @ P))

    start = {"initial_simplex": np.eye(aps, aps - 1), "xatol": 0.01}
    sinr = minimize(dual, np.zeros(aps - 1), method="Nelder-Mead", options=start).fun if aps > 1 else dual([])
    assert 0.99 <= solve(drop, **CENTRAL).rates.min() / np.log2(1 + sinr) <= 1 + 1e-6


def test_the_uplink_reaches_the_optimum():
    drop = draw_channels("L3K4M2", 1, "rayleigh", area_m=300, blocks=20)
    solution, fixed = (
        solve(drop, **CENTRAL | {"power_control": name}, direction="uplink") for name in ("joint", "max_min")
    )
    p = float(solution.user_snr.max())
    best = np.log2(1 + best_level(stacked(drop), np.ones(6), lambda q: q.max() / p))
    assert fixed.rates.min() < 0.99 * best
    np.testing.assert_allclose(solution.rates[0], [best] * 4, rtol=1e-4)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("estimator", ["mmse", "ls"])
@pytest.mark.parametrize("precoder", ["l_mmse", "p_mmse"])
def test_the_tuned_combiners_are_their_formula(monkeypatch, precoder, estimator, engine):
    drop, vectors, seen = draw_channels("L2K3M2", 1, "rayleigh", area_m=400, blocks=2), TunedUplink.vectors, []
    monkeypatch.setattr(joint, "DOWNLINK_ROUNDS", 3)
    monkeypatch.setattr(TunedUplink, "vectors", lambda *given: seen.append((*given, vectors(*given))) or seen[-1][-1])
    csi = CSI("pilots", power_dbm=0, estimator=estimator)
    solve(drop, rf="digital", precoder=precoder, csi=csi, power_control="joint", engine=engine)

    uplink, known, _, V = seen[-1]
    q, noise, errors = uplink.q[0, 0], uplink.ap_noise[0, 0], known.errors
    assert q.max() > 1.1 * q.min() and noise.max() > 1.1 * noise.min()
    C = errors.covariance if estimator == "mmse" else errors.variance[..., None, None] * torch.eye(2)
    Z = (C[0, 0] * q[:, None, None]).sum(1) + noise[:, None, None] * torch.eye(2)
    h, v = known.channel[0, 0].mH, V[0, 0]
    if precoder == "p_mmse":
        h, v, Z = h.flatten(0, 1), v.flatten(0, 1), torch.block_diag(*Z)
    torch.testing.assert_close(v, torch.linalg.solve(h * q @ h.mH + Z, h), rtol=1e-8, atol=0)


def test_an_ap_still_uses_only_its_own_estimates():
    drop = draw_channels("L3K2M4", 1, "rayleigh", area_m=200, blocks=20)
    h = drop.h.clone()
    h[:, 1, 0] = h[:, 0, 0]  # AP 0 has the same channels in two blocks, and the other APs do not.
    fair = solve(replace(drop, h=h), method="fair")
    assert fair.rates.min() > 1.01 * solve(replace(drop, h=h), method="fair", power_control="max_min").rates.min()
    v = at_antennas(fair, 4)[0]
    np.testing.assert_allclose(v[1, 0], v[0, 0], rtol=1e-9)
    assert not np.allclose(v[1, 1], v[0, 1])


def test_estimates_are_kept_between_rounds_if_they_fit_and_are_drawn_again_if_not(command, monkeypatch):
    drawn, draw = [], fading._draw
    monkeypatch.setattr(fading, "_draw", lambda *arguments: drawn.append(len(arguments[-1])) or draw(*arguments))
    monkeypatch.setattr(footprint, "PIECE_BYTES", 10**5)
    line = "network=L2K2M4 realizations=1 blocks=200 rf=digital precoder=p_mmse csi=pilots power_control=joint"
    kept = command(f"{line} direction=uplink").results["rates"]
    assert 200 <= sum(drawn) < 250  # The command also looks at a few blocks beforehand.
    drawn.clear()
    monkeypatch.setattr(footprint, "HELD_BYTES", 0)
    np.testing.assert_array_equal(command(f"{line} direction=uplink").results["rates"], kept)
    assert sum(drawn) >= 200 * joint.UPLINK_ROUNDS
