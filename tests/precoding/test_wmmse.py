"""WMMSE, against the textbook's iteration and by its own objective."""

import numpy as np
import pytest
import torch
from scipy.optimize import brentq

from cfbeam import CSI, Channels, Clusters, draw_channels, solve
from cfbeam.precoding import wmmse
from cfbeam.precoding.cooperative.objectives import Objective


def test_one_ap_takes_the_steps_of_the_plain_iteration(monkeypatch):
    monkeypatch.setattr(wmmse, "STEPS", 400)  # The multiplier is then exact, as bisection makes it.
    h = np.random.default_rng(0).normal(size=(3, 4, 2)) @ [1, 1j]
    channels, rows = Channels(h[None, None], 2.0, tx_power_dbm=30), h.conj()
    x = np.linalg.solve(2 * rows.conj().T @ rows + np.eye(4), rows.conj().T)
    x *= np.sqrt(2) / np.linalg.norm(x, axis=0)
    for iterations in range(4):
        heard = rows @ x
        total = 1 + (abs(heard) ** 2).sum(1)
        weight, receiver = total / (total - abs(heard.diagonal()) ** 2), heard.diagonal() / total
        rates = solve(channels, precoder="wmmse", rf="digital", wmmse={"iters": iterations}).rates
        np.testing.assert_allclose(rates[0], np.log2(weight), rtol=1e-7)
        cost, pull = rows.conj().T * weight * abs(receiver) ** 2 @ rows, rows.conj().T * weight * receiver

        def precoders(multiplier, cost=cost, pull=pull):
            return np.linalg.solve(cost + multiplier * np.eye(4), pull)

        x = precoders(brentq(lambda multiplier: np.linalg.norm(precoders(multiplier)) ** 2 - 6, 1e-9, 1e3, xtol=1e-14))


@pytest.mark.parametrize("clusters", ["all", Clusters("user_centric", 2)])
def test_it_starts_from_local_mmse_and_never_loses(clusters):
    channels = draw_channels("L4K4M8", 20, "multipath")
    local = solve(channels, method="local", clusters=clusters)
    runs = [solve(channels, method="wmmse", clusters=clusters, wmmse={"iters": count}) for count in (0, 1, 2, 5, 30)]
    torch.testing.assert_close(runs[0].rates, local.rates)
    assert all(torch.equal(run.beams, local.beams) for run in runs)
    assert (torch.stack([run.sum_rate for run in runs]).diff(dim=0) >= -1e-9).all()
    assert runs[-1].sum_rate.mean() > 1.02 * local.sum_rate.mean()


@pytest.mark.parametrize(("blocks", "estimator"), [(None, "ls"), (4, "ls"), (4, "mmse")])
def test_under_errors_it_ends_where_the_expected_sum_rate_has_no_slope(blocks, estimator, monkeypatch):
    seen, minimizer = [], wmmse._minimizer
    monkeypatch.setattr(wmmse, "_minimizer", lambda *given: seen.append(given[:2]) or minimizer(*given))
    channels = draw_channels("L3K3M4", 1, "rayleigh", area_m=400, blocks=blocks)
    same = {"rf": "digital", "csi": CSI("pilots", 5, estimator=estimator), "phase_error_deg": 20}
    solve(channels, precoder="wmmse", wmmse={"iters": 300 if blocks else 1000}, **same)

    def gain_of_a_nudge(problem, weights):
        """The most that small random steps within the limits add to a block's sum-rate."""
        generator, gains = torch.Generator().manual_seed(0), []
        value = Objective(problem, reached=None, group=1).value
        for _ in range(50):
            moved = weights + 1e-3 * torch.randn(weights.shape, dtype=weights.dtype, generator=generator)
            gains.append(value(moved / problem.load(moved).clamp_min(1)) - value(weights))
        return torch.stack(gains).max()

    assert gain_of_a_nudge(*seen[-1]) < 0.01 * gain_of_a_nudge(*seen[0])
