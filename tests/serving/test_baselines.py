"""Clusters, power rules, the cell-free literature's precoders and shared pilots, against plain formulas."""

import numpy as np
import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode

from cfbeam import CSI, RF, Channels, Clusters, InputError, Power, dft_codebook, draw_channels, solve


@pytest.fixture
def channels():
    return draw_channels("L4K5M8", 3, "multipath", distance_m=(20, 200))


def gain_of(channels):
    return 10 ** (-channels.path_loss_db / 10)


def test_a_user_is_served_by_its_strongest_aps_which_share_their_whole_power(channels):
    solution = solve(channels, "refine", "mmse", clusters=Clusters("user_centric", 2), power=Power("fractional", 0.7))
    gain = gain_of(channels)
    assert torch.equal(solution.serves, gain >= gain.topk(2, dim=1).values[:, 1:])
    assert torch.equal(solution.beams >= 0, solution.serves)
    weight = gain**0.7 * solution.serves
    shares = (dft_codebook(8).T[solution.beams].mT @ solution.precoders).norm(dim=-2).square() / 5
    torch.testing.assert_close(shares, (weight / weight.sum(-1, keepdim=True)).nan_to_num(0))


def test_a_mask_a_function_and_a_rule_take_one_path(channels):
    named = solve(channels, clusters="dcc", csi=CSI(length=2))
    assert not named.serves.all() and named.serves.any(1).all()
    assert solve(channels, clusters=named.serves, batch_size=2) == named
    assert solve(channels, clusters=lambda batch: named.serves[batch.first :][: len(batch)].numpy()) == named


def test_more_users_than_antennas():
    crowded = draw_channels("L16K10M4", 4)
    assert solve(crowded, rf=RF("naive", 2), bcc="none").sum_rate.min() > 10
    with pytest.raises(InputError, match="bcc=full"):
        solve(crowded, rf=RF("naive", 2))
    with pytest.raises(InputError, match="an AP serves 10 users"):
        solve(crowded, clusters=Clusters("user_centric", 16), bcc="none")


@pytest.mark.parametrize("precoder", ["l_mmse", "lp_mmse", "p_mmse"])
def test_the_directions_under_shared_pilots(channels, precoder):
    csi = CSI("pilots", power_dbm=10, length=2, estimator="ls")
    solution = solve(channels, precoder=precoder, rf="digital", clusters=Clusters("user_centric", 2), csi=csi)
    power = float(channels.stream_snr[0, 0].sum()) * 10 ** ((10 - 43) / 10)
    gain, serves, estimate = (values[0].numpy() for values in (gain_of(channels), solution.serves, solution.h_estimate))
    pilots = [0, 1]
    for user in range(2, 5):
        at_master = gain[gain[:, user].argmax(), :user]
        pilots.append(int(np.argmin([at_master[np.equal(pilots, pilot)].sum() for pilot in (0, 1)])))
    share = gain / (gain @ np.equal.outer(pilots, pilots))
    error = share**2 / (2 * power) + gain * (1 - share)
    heard = estimate / share[..., None]  # What an AP hears on each user's pilot.
    np.testing.assert_allclose(heard, heard[:, pilots], rtol=1e-9)

    sent = (dft_codebook(8) @ solution.precoders[0]).numpy()  # [L, M, stream]
    for user in range(5):
        own = np.flatnonzero(serves[:, user])
        for aps in [own] if precoder == "p_mmse" else own[:, None]:
            counted = np.ones(5, bool) if precoder == "l_mmse" else serves[aps].any(0)
            rows = np.concatenate(estimate[aps], 1)
            noise = np.diag(np.repeat(1 + power * error[aps][:, counted].sum(1), 8))
            wanted = np.linalg.solve(power * rows[counted].T @ rows[counted].conj() + noise, rows[user])
            found = sent[aps, :, user].ravel()
            np.testing.assert_allclose(found / np.linalg.norm(found), wanted / np.linalg.norm(wanted), atol=1e-8)


def test_zf_on_estimates_that_share_a_pilot_is_their_pseudo_inverse(channels, monkeypatch):
    monkeypatch.setattr("cfbeam.search.engines.DirectScorer", None)
    solution = solve(channels, csi=CSI("pilots", length=2, estimator="ls"))
    analog = dft_codebook(8).T[solution.beams].mT
    wanted = analog @ torch.linalg.pinv(solution.h_estimate.conj() @ analog, rtol=1e-11)
    torch.testing.assert_close(analog @ solution.precoders, wanted / wanted.norm(dim=-2, keepdim=True))


@pytest.mark.parametrize("setting", ["clusters=dcc", "power=fractional", "precoder=p_mmse", "method=small_cells"])
def test_the_published_channels_lack_the_path_loss_that_these_need(refused, setting):
    refused(f"channel=published {setting}", "needs the path loss in h")


def test_a_power_rule_of_ones_own_is_held_to_the_aps_power(channels):
    with pytest.raises(InputError, match="spends up to 2 times"):
        solve(channels, power=lambda batch: 2 * batch.stream_snr)


def test_dynamic_cooperation_clusters_by_hand():
    # Users 0 and 1 get pilots 0 and 1. User 2 takes pilot 1 at its master, AP 0, and user 3 pilot 0 at AP 1.
    gain = torch.tensor([[9.0, 1, 8, 2], [3, 7, 4, 6], [5, 2, 3, 1], [1, 6, 1, 0.5]])
    channels = Channels(gain.sqrt()[None, ..., None].expand(-1, -1, -1, 4) * 1j, 1.0)
    wanted = [[1, 0, 1, 0], [0, 1, 0, 1], [1, 0, 1, 0], [1, 1, 0, 0]]
    assert solve(channels, clusters="dcc", csi=CSI(length=2), bcc="none").serves[0].tolist() == wanted
    # On one pilot an AP serves its strongest user, and those whose master it is.
    wanted = [[1, 0, 1, 0], [0, 1, 0, 1], [1, 0, 0, 0], [0, 1, 0, 0]]
    assert solve(channels, clusters="dcc", csi=CSI(length=1), bcc="none").serves[0].tolist() == wanted


def test_the_powers_of_partial_mmse(channels):
    solution = solve(channels, precoder="p_mmse", rf="digital", clusters=Clusters("user_centric", 2))
    for n in range(len(channels)):
        gain, serves, whole = gain_of(channels)[n], solution.serves[n], channels.stream_snr[n].sum(-1)
        spent = solution.precoders[n].norm(dim=-2).square() * channels.stream_snr[n]  # [L, K]
        root_share, claim = (spent / spent.sum(0)).amax(0).sqrt(), (gain * serves).sum(0) ** -0.5
        for user in range(5):
            room = min(whole[ap] / (claim * root_share)[serves[ap]].sum() for ap in range(4) if serves[ap, user])
            torch.testing.assert_close(spent[:, user].sum(), claim[user] / root_share[user] * room)


def test_partial_mmse_for_one_user_by_hand():
    # The direction is (2, 1)/√5, and the stronger AP spends all its power: T = √3·(2 + 1/2).
    channels = Channels(torch.tensor([[[[2j]], [[1j]]]]), 3.0, tx_power_dbm=30)
    assert solve(channels, precoder="p_mmse", rf="digital").rates.item() == pytest.approx(np.log2(1 + 3 * 2.5**2))


@pytest.mark.parametrize("precoder", ["l_mmse", "p_mmse"])
def test_a_digital_ap_holds_no_matrix_over_all_pairs_of_its_chains(precoder):
    class Largest(TorchDispatchMode):
        entries = 0

        def __torch_dispatch__(self, func, types, args=(), kwargs=None):
            result = func(*args, **kwargs or {})
            self.entries = max(self.entries, result.numel() if torch.is_tensor(result) else 0)
            return result

    channels = draw_channels("L16K2M64", 1)
    with Largest() as largest:
        solve(channels, precoder=precoder, rf="digital")
    assert channels.h.numel() <= largest.entries < 16 * 64**2 / 4
