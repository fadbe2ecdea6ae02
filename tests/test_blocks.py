"""Drops with fading blocks: the formulas against values that are worked out apart from the code."""

import math
from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy import optimize, special
from scipy.linalg import block_diag

import cfbeam
from cfbeam import CSI, Channels, Clusters, InputError, InputWarning, dft_codebook, draw_channels, evaluate, solve
from cfbeam.compute import memory
from cfbeam.estimation.pilots import assign_pilots
from cfbeam.rates.bounds import fixed_power_bound, free_split_bound

PILOTS = CSI("pilots", power_dbm=10, length=2, coherence=50)


def textbook(network, drops, blocks):
    return draw_channels(network, drops, "rayleigh", area_m=200, blocks=blocks)


def shown_to_a_precoder(channels, **options):
    """The solution, and the `error_covariance` and `error` that a user's precoder was given."""
    seen = []

    def look(channels, beams, effective, error, error_covariance):
        seen.append((error_covariance.numpy(), error.numpy()))
        return effective.mH

    return solve(channels, precoder=look, **options), *seen[0]


def bases(solution, codebook):
    """An orthonormal basis [M, R] of each AP's beams in the first drop."""
    return [np.linalg.qr(codebook.numpy()[:, sorted(set(beams) - {-1})])[0] for beams in solution.beams[0].tolist()]


def error_covariances(drop, basis, ap):
    """`R − Cov(ĥ)` [K, R, R] behind an AP's beams."""
    energy, pilots = 2 * float(drop.snr_of(10)), assign_pilots(drop.mean_gain(), 2)[0].numpy()
    inside = basis.conj().T @ drop.covariance[0, ap].numpy() @ basis
    heard = [np.eye(basis.shape[1]) + energy * inside[pilots == pilot].sum(0) for pilot in pilots]
    return inside - energy * inside @ np.linalg.inv(heard) @ inside


@pytest.mark.parametrize("estimator", ["mmse", "ls"])
def test_the_estimator_states_the_error_that_it_makes(estimator):
    drop, codebook = textbook("L2K3M6", 1, 20_000), dft_codebook(6, oversampling=2)
    options = {"algo": "refine", "codebook": codebook, "csi": replace(PILOTS, estimator=estimator)}
    solution, stated, variance = shown_to_a_precoder(drop, **options)
    for ap, basis in enumerate(bases(solution, codebook)):
        estimate, onto = solution.h_estimate[0, :, ap].numpy(), basis @ basis.conj().T
        error = drop.h[0, :, ap].numpy() @ onto.T - estimate
        made = np.einsum("tkm,tkn->kmn", error, error.conj()) / len(error)
        np.testing.assert_allclose(estimate @ onto.T, estimate, atol=1e-12 * abs(estimate).max())
        for given in (np.einsum("kmm->k", stated[0, ap]).real, basis.shape[1] * variance[0, 0, ap]):
            np.testing.assert_allclose(given, np.einsum("kmm->k", made).real, rtol=0.03)
        if estimator == "mmse":
            expected = basis @ error_covariances(drop, basis, ap) @ basis.conj().T
            np.testing.assert_allclose(stated[0, ap], expected, atol=1e-9 * abs(expected).max())
            assert (np.linalg.norm(made - expected, axis=(1, 2)) < 0.03 * np.linalg.norm(expected, axis=(1, 2))).all()


def plain_precoders(drop, solution, codebook, precoder, scaling):
    """What the APs send, [T, L, M, stream], by the book's formulas in loops."""
    (blocks, aps, users, antennas), serves = drop.h.shape[1:], solution.serves[0].numpy()
    uplink, whole, gain = float(drop.snr_of(10)), float(drop.stream_snr[0, 0].sum()), drop.mean_gain()[0].numpy()
    basis, sent = bases(solution, codebook), np.zeros((blocks, aps, antennas, users), complex)
    errors = [error_covariances(drop, basis[ap], ap) for ap in range(aps)]
    for block, user in np.ndindex(blocks, users):
        own = np.flatnonzero(serves[:, user])
        for cluster in [own] if precoder == "p_mmse" else own[:, None]:
            counted = serves[cluster].any(0) | (precoder == "l_mmse")
            rows = np.hstack([solution.h_estimate[0, block, ap].numpy() @ basis[ap].conj() for ap in cluster])
            matrix = rows[counted].T @ rows[counted].conj() + block_diag(
                *(errors[ap][counted].sum(0) for ap in cluster)
            )
            direction = np.linalg.solve(uplink * matrix + np.eye(len(matrix)), rows[user])
            sent[block, cluster, :, user] = (block_diag(*(basis[ap] for ap in cluster)) @ direction).reshape(
                -1, antennas
            )
    norms = (abs(sent) ** 2).sum(2)
    norms = norms.mean(0, keepdims=True) if scaling == "average" else norms
    if precoder == "p_mmse":
        total, claim = norms.sum(1, keepdims=True), (gain * serves).sum(0) ** -0.5
        largest = np.sqrt(norms.max(1, keepdims=True) / total)
        loads = (claim * largest * serves).sum(-1, keepdims=True) * serves
        return sent * np.sqrt(claim / largest * whole / loads.max(1, keepdims=True) / total)[:, :, None]
    shares = gain**0.5 * serves / (gain**0.5 * serves).sum(1, keepdims=True)
    return sent * np.sqrt(whole * shares / np.where(serves, norms, 1))[:, :, None]


@pytest.mark.parametrize("precoder", ["l_mmse", "lp_mmse", "p_mmse"])
@pytest.mark.parametrize(
    ("rate", "scaling"), [("hardening", None), ("hardening", "block"), ("instantaneous", "average")]
)
def test_the_rates_are_those_of_plain_loops(precoder, rate, scaling):
    drop, codebook = textbook("L4K5M4", 1, 20), dft_codebook(4, oversampling=2)
    options = {"clusters": Clusters("user_centric", 2), "power": "fractional", "csi": PILOTS, "phase_error_deg": 20}
    solution = solve(drop, "refine", precoder, bcc="none", codebook=codebook, rate=rate, scaling=scaling, **options)
    assert not (solution.serves[0].mT.double() @ solution.serves[0].double()).all()  # Some users share no AP.
    sent = plain_precoders(drop, solution, codebook, precoder, scaling or "average")
    received = np.einsum("tlkm,tlmj->tkj", solution.h[0].numpy().conj(), sent)
    own, heard = np.einsum("tkk->tk", received), (abs(received) ** 2).sum(-1)
    if rate == "hardening":
        own, heard = own.mean(0, keepdims=True), heard.mean(0, keepdims=True)
    expected = np.log2(1 + abs(own) ** 2 / (1 + heard - abs(own) ** 2)).mean(0) * (1 - 2 / 50)
    np.testing.assert_allclose(solution.rates[0], expected, rtol=1e-8)


@pytest.mark.parametrize(("network", "aps", "blocks"), [("L1K1M1", 1, 1), ("L6K7M3", 2, 7), ("L5K6M8", 5, 4)])
def test_p_mmses_kernel_gives_the_tensor_engines_precoders(network, aps, blocks):
    drops = textbook(network, 3, blocks)
    drops = replace(drops, stream_snr=drops.stream_snr * (torch.arange(drops.network.users) != 3))  # One is silent.
    options = {"precoder": "p_mmse", "rf": "digital", "clusters": Clusters("user_centric", aps), "csi": PILOTS}
    fast, plain = (solve(drops, engine=engine, **options).precoders for engine in ("fast", "tensor"))
    torch.testing.assert_close(fast, plain, rtol=1e-7, atol=1e-9)


def uncorrelated(gains, antennas, blocks, snr):
    """One AP, whose users have these β."""
    noise = np.random.default_rng(0).normal(size=(1, blocks, 1, len(gains), antennas, 2)) @ [1, 1j] / 2**0.5
    covariance = np.multiply.outer(gains, np.eye(antennas))[None]
    return Channels(noise * np.sqrt(gains)[:, None], snr, covariance=covariance, tx_power_dbm=20)


def test_the_hardening_bound_of_mrt_has_its_closed_form():
    # With one pilot for both, γ = e·β²/(e·Σβ + 1), and SINR = M·ρ·γ/(1 + 2·ρ·β + M·ρ·γ).
    gains, energy = np.array([1.0, 0.25]), 4
    quality = energy * gains**2 / (energy * gains.sum() + 1)
    expected = np.log2(1 + 8 * 2 * quality / (1 + 2 * 2 * gains + 8 * 2 * quality))
    options = {"precoder": "mrt", "rf": "digital", "rate": "hardening", "csi": CSI("pilots", 20, 1)}
    np.testing.assert_allclose(solve(uncorrelated(gains, 8, 40_000, 2.0), **options).rates[0], expected, rtol=0.01)


def test_the_ergodic_rate_of_one_rayleigh_link_has_its_closed_form():
    rate = solve(uncorrelated(np.ones(1), 1, 40_000, 10.0), precoder="mrt").rates.item()
    assert rate == pytest.approx(math.exp(0.1) * special.exp1(0.1) / math.log(2), rel=0.01)


def test_the_bound_holds_for_power_that_is_saved_up_for_the_best_blocks():
    """At a low SNR, that passes `log2(1 + mean SNR)`."""
    h = torch.tensor([20**0.5] + [1e-9] * 19).view(1, 20, 1, 1, 1)
    drop = Channels(h, 0.2, covariance=torch.ones(1, 1, 1, 1), tx_power_dbm=20)
    solution = solve(drop, precoder="mrt", scaling="average")
    assert math.log2(1.2) < solution.sum_rate < solution.upper_bound


@pytest.mark.parametrize("snr", [0.01, 1.0, 3.9, 4.0, 100.0])
def test_the_ergodic_bound_is_the_best_of_sending_for_a_share_of_the_time(snr):
    best = optimize.minimize_scalar(lambda share: -share * np.log2(1 + snr / share**2), bounds=(1e-6, 1))
    expected = max(-best.fun, math.log2(1 + snr))
    for bound in (fixed_power_bound, free_split_bound):
        found = bound(torch.ones(1, 1, 1, 1).double(), torch.full((1, 1, 1), snr, dtype=torch.float64), ergodic=True)
        assert found.item() == pytest.approx(expected, rel=1e-6)


def test_each_block_has_phase_errors_of_its_own():
    drops = draw_channels("L2K2M2", 2, blocks=4000)
    phase = (solve(drops, precoder="mrt", phase_error_deg=10).h / drops.h).angle().rad2deg()
    torch.testing.assert_close(phase, phase[..., :1, :1].expand_as(phase))
    assert np.cov(phase[..., 0, 0].mT.flatten(0, 1)) == pytest.approx(100 * np.eye(4), abs=7)


def test_methods_with_other_beams_hear_the_same_noise():
    drop, pilots = textbook("L1K2M4", 1, 3), CSI("pilots", -20, estimator="ls")
    analog, digital = solve(drop, csi=pilots), solve(drop, precoder="mrt", rf="digital", csi=pilots)
    beams = dft_codebook(4)[:, analog.beams[0, 0]]
    torch.testing.assert_close(analog.h_estimate, digital.h_estimate @ (beams @ beams.mH).T, rtol=1e-9, atol=0)


@pytest.mark.parametrize("precoder", ["lp_mmse", "p_mmse", "cooperative"])
def test_covariances_of_rank_one_bear_pilots_of_any_power(precoder):
    drops = draw_channels("L3K3M8", 3, blocks=4)
    for length in (None, 1):
        rates = [solve(drops, "geometry", precoder, csi=CSI("pilots", dbm, length)).rates for dbm in (-200, 23, 300)]
        assert all(values.isfinite().all() for values in rates) and rates[0].sum() < rates[1].sum()
    assert rates[2].sum() > 0.9 * solve(drops, "geometry", precoder, csi=CSI("pilots", 23, 1)).rates.sum()


@pytest.mark.parametrize("objective", ["sum_rate", "max_min"])
def test_the_cooperative_design_of_a_block_knows_no_other(objective):
    drop, options = textbook("L3K2M4", 1, 6), {"rf": "digital", "csi": PILOTS, "cooperative": {"objective": objective}}
    whole, first = (solve(one, precoder="cooperative", **options) for one in (drop, replace(drop, h=drop.h[:, :2])))
    torch.testing.assert_close(first.precoders, whole.precoders[:, :2], rtol=0, atol=1e-5)


def test_a_users_functions_get_the_statistics_and_other_blocks():
    drops, seen = draw_channels("L2K2M4", 3, "multipath", blocks=5), []

    def search(channels, covariance, serves):
        seen.append((channels, covariance))
        return (dft_codebook(4).mH @ covariance @ dft_codebook(4)).diagonal(dim1=-2, dim2=-1).real.argmax(-1)

    def rule(channels, covariance):
        seen.append((channels, covariance))
        return torch.ones(3, 2, 2)

    solve(drops, search, "mmse", clusters=rule, training_blocks=3000)
    for channels, covariance in seen:
        sample = torch.einsum("ntlkm,ntlkj->nlkmj", channels.h, channels.h.conj()) / 3000
        assert torch.equal(covariance, drops.covariance) and (sample - covariance).norm() < 0.05 * covariance.norm()
        assert not torch.isin(channels.h.real, drops.h.real).any()
    assert len(seen) == 2


@pytest.mark.parametrize("blocks", [1, 25])
def test_a_solutions_beams_and_precoders_give_its_rates_again(blocks, monkeypatch, tmp_path):
    monkeypatch.setattr(cfbeam.execution.footprint, "PIECE_BYTES", 20_000)
    drops = draw_channels("L2K3M4", 4, "multipath", blocks=blocks)
    solution = solve(drops, method="user_centric", scaling="average")
    assert solution.precoders.shape == (4, blocks, 2, 3, 3)
    again = evaluate(drops, solution.beams, solution.precoders, normalize="none", scaling="average")
    for rates in (again.rates, cfbeam.user_rates(drops, solution.beams, solution.precoders)):
        torch.testing.assert_close(rates, solution.rates)
    lean = solve(drops, method="user_centric", scaling="average", keep_blocks=False)
    assert lean.precoders is None and torch.equal(lean.rates, solution.rates)
    for one in (solution, lean):
        one.save(tmp_path / "solution.npz")
        assert cfbeam.Solution.load(tmp_path / "solution.npz") == one
    torch.save(drops, tmp_path / "drops.pt")
    assert solve(torch.load(tmp_path / "drops.pt"), method="user_centric", scaling="average") == solution


def test_a_solution_that_cannot_hold_its_blocks_names_the_remedy(monkeypatch):
    drops = draw_channels("L4K4M4", 200, blocks=50)
    monkeypatch.setattr(memory, "host_limit", lambda: (10**7, "this machine has"))
    with pytest.raises(InputError, match="keep_blocks=False"):
        solve(drops, "geometry", "mrt")
    assert solve(drops, "geometry", "mrt", keep_blocks=False).rates.all()


def with_covariance(drops, change):
    return solve(replace(drops, covariance=change(drops.covariance)), precoder="mmse")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda drops: solve(drops, csi=CSI("pilots", estimator="sparse")), "use mmse or ls"),
        (lambda drops: solve(drops, csi=CSI("pilots", coherence=2)), "take 2 symbols"),
        (lambda drops: solve(drops, blocks=3), "give it to draw_channels"),
        (lambda drops: solve(drops, rate="hardenin"), "did you mean hardening"),
        (lambda drops: solve(replace(drops, tx_power_dbm=None)), "covariance needs the path loss"),
        (lambda drops: with_covariance(drops, lambda values: values[..., 0]), "antennas, antennas"),
        (lambda drops: with_covariance(drops, torch.tril), "not Hermitian"),
        (lambda drops: with_covariance(drops, torch.neg), "not positive semidefinite"),
        (lambda drops: with_covariance(drops, lambda values: values * torch.nan), "covariance holds NaN"),
        (lambda _: solve(draw_channels("L2K2M4", 1), rate="hardening"), "rate=hardening works .* give blocks"),
        (lambda _: solve(draw_channels("L2K2M4", 1, subcarriers=2), scaling="average"), "give blocks"),
        (lambda _: solve(draw_channels("L2K2M4", 1), csi=CSI("pilots", estimator="mmse")), "give blocks"),
        (lambda _: solve(draw_channels("L2K2M4", 1), lambda channels, covariance: 0), "only drops have"),
        (lambda _: draw_channels("L2K2M4", 1, blocks=2, subcarriers=2), "piece of the band"),
        (lambda _: draw_channels("L2K2M4", 1, "published", blocks=2), "use channel=paper"),
        (lambda _: draw_channels("L2K2M4", 1, blocks="all"), "those of a file"),
        (lambda _: draw_channels("L2K2M4", 1, blocks=0), "at least 1"),
    ],
)
def test_what_cannot_work_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call(draw_channels("L2K2M4", 2, blocks=3))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda drops: solve(drops, precoder="mmse", rate="hardening"), "only 19 blocks; give at least 20"),
        (lambda drops: solve(drops, scaling="average"), "no finite mean"),
        (lambda drops: solve(drops[:1], precoder="cooperative", scaling="average"), "scaling has no effect"),
        (lambda drops: solve(drops[:1], precoder="cooperative", rate="hardening"), "under rate=instantaneous"),
        (lambda drops: solve(drops, "geometry", training_blocks=2), "training_blocks has no effect"),
        (lambda drops: with_covariance(drops, lambda values: 4 * values), r"h has 0\.2\d* times the power"),
        (lambda drops: with_covariance(drops, torch.conj), "not its conjugate"),
    ],
)
@pytest.mark.filterwarnings("ignore:rate=hardening is biased")
def test_what_is_doubtful_gets_a_warning(call, message):
    with pytest.warns(InputWarning, match=message):
        call(draw_channels("L2K2M8", 8, blocks=19))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("channel", ["paper", "rayleigh"])
def test_a_true_covariance_gets_none(channel):
    for seed in range(10):
        drops = draw_channels("L2K2M4", 1, channel, blocks=1 + seed**2, seed=seed)
        assert with_covariance(drops, lambda values: values.to(torch.complex64)).rates.all()


@pytest.mark.parametrize("channel", ["rayleigh", "multipath", "umi"])
def test_a_copy_of_drops_gives_their_results(channel):
    if channel == "umi":
        pytest.importorskip("sionna")
    drops = draw_channels("L3K3M8", 4, channel, blocks=3)
    usual = solve(drops, method="user_centric", csi="pilots")
    assert replace(drops) == drops and solve(replace(drops), method="user_centric", csi="pilots") == usual
    # The same statistics without the drawn factor give other training blocks, so they are other channels.
    assert replace(drops, factor=None) != drops
    doubled = replace(drops, h=2 * drops.h, covariance=4 * drops.covariance)
    assert doubled.factor is None
    torch.testing.assert_close(doubled.mean_gain(), 4 * drops.mean_gain(), rtol=1e-12, atol=0)
    with pytest.warns(InputWarning, match="times the power"):
        solve(replace(drops, h=10 * drops.h), "geometry" if channel == "umi" else "disjoint_linear_dl")


@pytest.mark.parametrize("blocks", [None, 2])
def test_a_power_rule_does_not_change_the_noise_that_functions_are_told(blocks):
    channels, seen = draw_channels("L2K2M4", 2, blocks=blocks), []

    def search(given):
        seen.append(given.snr_of(20))
        return torch.arange(2).expand(len(given), 2, 2)

    def precoder(given, beams, effective):
        seen.append(given.snr_of(20))
        return effective.mH

    solve(channels, search, precoder, power=lambda given: given.stream_snr / 2)
    assert len(seen) > 1 and torch.cat(seen).tolist() == pytest.approx([100 / 10**-17.4 / 850e6] * len(torch.cat(seen)))
