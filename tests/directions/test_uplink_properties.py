"""The uplink with every other feature, against its formulas in plain NumPy loops."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from cases import CENTRAL, NO_CONTROL, OTHERS, SCORED, UPLINK, cases, sampled
from helpers import ENGINES
from hypothesis import assume
from hypothesis import strategies as st

from cfbeam import CSI, Channels, dft_codebook, user_rates
from cfbeam.estimation.pilots import assign_pilots

pytestmark = pytest.mark.filterwarnings("ignore::cfbeam.InputWarning")

QUICK = ["linear_ii_dl", "refine"]


class Drop:
    """One realization of a solution at the antennas, with a user's whole power p and the powers q that are sent."""

    def __init__(self, case, solution, index):
        channels, options = case.channels, case.options
        self.case, self.index, self.csi = case, index, CSI() if options["csi"] == "perfect" else options["csi"]
        self.p = float(channels.stream_snr[index].sum(-1).max()) * 10 ** ((self.csi.power_dbm - 30) / 10)
        self.q = solution.user_snr[index].numpy()
        self.aps, self.users, antennas = channels.h.shape[-3:]
        codebook = dft_codebook(antennas) if options["rf"] == "digital" else options["codebook"]
        codebook, beams = (codebook / codebook.norm(dim=0)).numpy(), solution.beams[index].numpy()
        self.analog = [codebook[:, own] * (own >= 0) for own in beams]
        self.h, self.estimate, weights = (
            (values if values.ndim == 5 else values.unsqueeze(1))[index].numpy()
            for values in (
                channels.h if one is None else one for one in (solution.h, solution.h_estimate, solution.precoders)
            )
        )
        self.v = np.einsum("lmr,flrk->flkm", self.analog, weights)
        self.serves = (
            np.ones((self.aps, self.users), bool) if solution.serves is None else solution.serves[index].numpy()
        )

    def basis(self, ap):
        left, values, _ = np.linalg.svd(self.analog[ap], full_matrices=False)
        return left[:, values > 1e-7]

    def error(self, ap, user):
        """C in that basis, for perfect CSI, the MMSE estimator, and least squares on a pilot for each user."""
        Q, length = self.basis(ap), self.csi.length or self.users
        identity, energy = np.eye(Q.shape[1]), length * self.p
        if self.csi.mode == "perfect" or self.csi.estimator == "ls":
            return identity / energy * (self.csi.mode == "pilots" and self.estimate[:, ap, user].any())
        R = Q.conj().T @ self.case.channels.covariance[self.index, ap].numpy() @ Q
        pilots = assign_pilots(self.case.channels.mean_gain(), length)[self.index].numpy()
        Z = identity + energy * R[(pilots == pilots[user]) & (np.arange(self.users) != user)].sum(0)
        return R[user] @ np.linalg.solve(Z + energy * R[user], Z)

    def mmse(self, user, aps, counted):
        """`(Σ_i p·(ĥ_i ĥ_i^H + C_i) + I)⁻¹ ĥ_k` [F, L, M] on the chains of some APs."""
        v, bases = np.zeros_like(self.h[:, :, 0]), [self.basis(ap) for ap in aps]
        ends = np.cumsum([0] + [Q.shape[1] for Q in bases])
        noise = np.eye(ends[-1], dtype=complex)
        for ap, first, end in zip(aps, ends, ends[1:], strict=False):
            noise[first:end, first:end] += self.p * sum(self.error(ap, other) for other in counted)
        for block, estimate in enumerate(self.estimate if len(aps) else []):
            h = np.concatenate([Q.conj().T @ estimate[ap].T for ap, Q in zip(aps, bases, strict=True)])
            stacked = np.linalg.solve(self.p * h[:, counted] @ h[:, counted].conj().T + noise, h[:, user])
            for ap, Q, part in zip(aps, bases, np.split(stacked, ends[1:-1]), strict=True):
                v[block, ap] = Q @ part
        return v

    def combiner(self, name, user):
        everyone = np.arange(self.users)
        if name in ("l_mmse", "lp_mmse", "mmse"):
            counted = [everyone if name == "l_mmse" else np.flatnonzero(own) for own in self.serves]
            local = (self.mmse(user, [ap], counted[ap]) for ap in np.flatnonzero(self.serves[:, user]))
            return sum(local, 0 * self.h[:, :, 0])
        serves = self.serves & (self.case.channels.mean_gain()[self.index].numpy() > 0)
        near = np.flatnonzero(serves[serves[:, user]].any(0)) if name == "p_mmse" else everyone
        return self.mmse(user, np.flatnonzero(serves[:, user]), near)

    def lsfd(self, user, name):
        """a [L] for the combiners as they stand."""
        aps, a = np.flatnonzero(abs(self.v[:, :, user]).sum((0, -1))), np.zeros(self.aps, complex)
        g = np.einsum("flm,flim->fil", self.v[:, aps, user].conj(), self.h[:, aps])
        matrix = np.diag((abs(self.v[:, aps, user]) ** 2).sum(-1).mean(0)).astype(complex)
        for other in range(self.users):
            if name != "partial" or (self.serves[:, user] & self.serves[:, other]).any():
                u = g[:, other].mean(0)
                matrix += self.p * (np.outer(u, u.conj()) * (other != user) + np.diag(g[:, other].var(0)))
        a[aps] = np.linalg.solve(matrix, g[:, user].mean(0))
        return a

    def rate(self, user, name):
        v, h = self.v[:, :, user], self.estimate if name == "estimated" else self.h
        G, n = np.einsum("flm,flim->fi", v.conj(), h), (abs(v) ** 2).sum((1, 2))
        for ap in range(self.aps) if name == "estimated" else []:
            w, errors = v[:, ap] @ self.basis(ap).conj(), sum(q * self.error(ap, i) for i, q in enumerate(self.q))
            n += np.einsum("fr,rs,fs->f", w.conj(), errors, w).real
        G = G * self.q**0.5
        signal, others = abs(G[:, user]) ** 2, (abs(np.delete(G, user, 1)) ** 2).sum(1) + n
        if name == "hardening":
            signal, others = abs(G[:, user].mean()) ** 2, others.mean() + G[:, user].var()
        return np.log2(1 + signal / np.where(others > 0, others, 1)).mean()


def drops_of(case, solution):
    return [Drop(case, solution, index) for index in range(len(case.channels))]


def assert_same_vectors(found, wanted):
    np.testing.assert_allclose(found, wanted, rtol=0, atol=1e-6 * abs(wanted).max())


@sampled(30, 250, cases([*SCORED, *OTHERS, "efficient"], directions=UPLINK))
def test_the_rates_and_the_watts_are_those_of_the_combiners_and_no_rate_passes_the_bound(case):
    solution, options = case.solve(), case.options
    assert all(values.isfinite().all() for values in solution.tensors().values())
    downlink = case.solve(direction="downlink", rate="instantaneous")
    assert torch.equal(solution.beams, downlink.beams)

    (_, users, antennas), rf = case.channels.band.shape[2:], options["rf"]
    held = antennas if rf == "digital" else rf.chains if getattr(rf, "mode", "") in ("naive", "pooled") else users
    for drop in drops_of(case, solution):
        index, rate, csi = drop.index, options.get("rate"), drop.csi
        pilots = (
            (csi.length or users) * (1 if case.channels.blocks else -(-antennas // held)) / (csi.coherence or np.inf)
        )
        rates = np.array([(1 - pilots) * drop.rate(user, rate) for user in range(users)])
        np.testing.assert_allclose(solution.rates[index], rates, rtol=1e-6, atol=1e-7)
        assert (drop.q <= drop.p * (1 + 1e-12)).all()
        assert options["power_control"] != "none" or np.allclose(drop.q, drop.p)
        assert not drop.v[:, ~drop.serves].any()

        bounds = np.log2(1 + drop.p * (abs(drop.h) ** 2).sum((1, 3)).mean(0))
        assert solution.upper_bound[index] == pytest.approx(bounds.sum())
        if rate == "estimated":  # That rate is a mean over all channels that the estimate allows.
            bounds = np.log2(1 + drop.p * (abs(drop.estimate) ** 2).sum((1, 3)).mean(0))
        assert (rates <= bounds * (1 + 1e-9)).all()

        on, sweep = (solution.beams[index].numpy() >= 0).sum(-1), 0 if case.channels.blocks else pilots
        chains = (1 - sweep) * on + sweep * np.maximum(on, min(held, antennas)) * (on > 0)
        watts = chains.sum() * (0.24 + 0.03 * antennas * (rf != "digital")) + 0.825 * drop.aps
        watts -= 0.725 * (on == 0).sum() * bool(options["energy"].sleep_w)
        traffic = (drop.v.any((0, -1)) * rates).sum()
        central = options["precoder"] in CENTRAL[: 4 if options["centralized"] else 3]
        if central and (solution.centralized is None or solution.centralized[index]) and options["energy"].csi_bits:
            traffic += (on * (users + drop.serves.sum(-1))).sum() * options["energy"].csi_bits / csi.coherence
        watts += drop.q.sum() / drop.p * 10 ** (csi.power_dbm / 10 - 3) / 0.3 + 0.25 * 0.85 * traffic
        assert solution.power_w[index] == pytest.approx(watts)

    if options["csi"] == "perfect" and not options["phase_error_deg"] and options.get("rate") != "hardening":
        codebook = None if rf == "digital" else options["codebook"]
        given = {"codebook": codebook, "direction": "uplink"}
        given |= {} if options["power_control"] == "none" else {"power": solution.user_snr}
        again = user_rates(case.channels, solution.beams, solution.precoders, **given)
        torch.testing.assert_close(again, solution.rates, rtol=1e-6, atol=1e-7)


@sampled(15, 150, cases([*QUICK, "efficient"], (None, 1, 5), UPLINK, NO_CONTROL), st.sampled_from(ENGINES))
def test_each_mmse_combiner_is_its_formula(case, engine):
    options = case.options
    if options["precoder"] in ("zf", "mrt", CENTRAL[-1]):
        options |= {"precoder": "l_mmse", "rate": "instantaneous"}
    if getattr(options["csi"], "estimator", None):
        options["csi"] = replace(options["csi"], estimator="ls", length=None)
    solution = case.solve(lsfd="none", engine=engine)
    for drop in drops_of(case, solution):
        name = options["precoder"] if solution.centralized is None or solution.centralized[drop.index] else "l_mmse"
        for user in range(drop.users):
            assert_same_vectors(drop.v[:, :, user], drop.combiner(name, user))


@sampled(10, 100, cases([*QUICK, "efficient"], (1, 5), UPLINK, NO_CONTROL), st.sampled_from(ENGINES))
def test_the_lsfd_weights_are_their_formula(case, engine):
    options = case.options
    plain, weighted = case.solve(lsfd="none", engine=engine), case.solve(engine=engine)
    local = options["precoder"] not in CENTRAL[: 4 if options["centralized"] else 3]
    for drop, found in zip(drops_of(case, plain), drops_of(case, weighted), strict=True):
        is_local = local if plain.centralized is None else not plain.centralized[drop.index]
        for user in range(drop.users):
            a = drop.lsfd(user, options["lsfd"]) if is_local and options["lsfd"] != "none" else np.ones(drop.aps)
            assert_same_vectors(found.v[:, :, user], drop.v[:, :, user] * a[:, None])


@sampled(30, 120, cases(QUICK, directions=UPLINK, controls=NO_CONTROL))
def test_with_one_ap_and_one_user_both_directions_give_the_same_rate_at_the_same_power(case):
    channels, options = case.channels, case.options
    covariance = channels.blocks and channels.covariance[:, :1, :1]
    case.channels = Channels(
        channels.band[:, :, :1, :1], channels.stream_snr[:, :1, :1], tx_power_dbm=30, covariance=covariance
    )
    csi = CSI() if options["csi"] == "perfect" else options["csi"]
    if csi.mode == "pilots" and options["precoder"] in ("mmse", "wmmse", "cooperative"):
        options["precoder"] = "lp_mmse"  # These allow for the error in another way than their combiners do.
    if options.get("rate") == "hardening" and options["precoder"] in ("wmmse", "cooperative"):
        options["precoder"] = "p_mmse"  # These cannot meet their power in the mean.
    options |= {"csi": replace(csi, power_dbm=30), "power": "equal", "scaling": None}
    if options.get("rate") == "estimated":
        options["rate"] = "instantaneous"
    torch.testing.assert_close(case.solve().rates, case.solve(direction="downlink").rates, rtol=1e-6, atol=1e-9)


@sampled(30, 120, cases(QUICK, directions=UPLINK, controls=NO_CONTROL))
def test_no_combiner_beats_the_centralized_one_over_all_users_on_the_same_beams(case):
    energy = replace(case.options["energy"], csi_bits=0)
    case.options |= {"csi": "perfect", "phase_error_deg": 0, "rate": "instantaneous", "energy": energy}
    other = case.solve()
    if case.options["rf"] != "digital":
        case.options["algo"] = lambda batch: other.beams[batch.first :][: len(batch)]
    central = case.solve(precoder="wmmse")
    assert torch.equal(central.beams, other.beams)
    assert (central.rates >= other.rates - 1e-7).all()


@sampled(3, 40, cases(["linear_ii_dl"], (5,), UPLINK, NO_CONTROL))
def test_optimal_lsfd_is_not_below_the_others_but_for_sampling(case):
    assume(case.options["precoder"] in ("mrt", "mmse", "l_mmse", "lp_mmse"))
    channels, random = case.channels, np.random.default_rng(0)
    values, vectors = torch.linalg.eigh(channels.covariance)
    fading = torch.from_numpy(random.normal(size=(3, 400, *channels.h.shape[2:], 2)) @ [1, 1j] / 2**0.5)
    h = torch.einsum("nlkmp,ntlkp->ntlkm", vectors * values.clamp_min(0).sqrt().unsqueeze(-2), fading)
    case.channels = replace(channels, h=h)
    optimal, *others = (case.solve(rate="hardening", lsfd=name).rates for name in ("optimal", "partial", "none"))
    assert all((optimal >= rates - 0.02).all() for rates in others)
