"""What must hold for any sizes, codebook, blocked links, powers and settings, drawn together."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from cases import CENTRAL, DOWNLINK, NO_CONTROL, OTHERS, SCORED, cases, own_precoder, sampled, seeded
from helpers import CODEBOOKS, ENGINES, conflicts
from hypothesis import assume, given
from hypothesis import strategies as st

from cfbeam import CSI, RF, Channels, Clusters, dft_codebook, solve, user_rates
from cfbeam.channels.fading import training, with_statistics
from cfbeam.execution import footprint
from cfbeam.precoding.catalog import Precoder
from cfbeam.precoding.cooperative import fixed_point
from cfbeam.precoding.cooperative.signals import link_by_link
from cfbeam.search.efficient.finish import answer

pytestmark = pytest.mark.filterwarnings("ignore::cfbeam.InputWarning")


@sampled(20, 150, cases(SCORED))
def test_the_engines_agree(case):
    if case.options["precoder"] == "cooperative":  # It only scores with ZF, and takes long.
        case.options["precoder"] = "p_mmse" if case.options.get("rate") == "estimated" else "zf"
    direct, *others = (case.solve(engine=engine) for engine in ENGINES)
    for other in others:
        torch.testing.assert_close(other.sum_rate, direct.sum_rate, rtol=1e-6, atol=1e-9)


@sampled(
    50,
    200,
    cases(["linear_ii_dl", "refine"], blocks=(None, 1, 5), directions=DOWNLINK),
    st.sampled_from(["fast", "tensor"]),
)
def test_each_quick_precoder_is_its_plain_formula(case, engine):
    if case.options["precoder"] in ("wmmse", "cooperative", own_precoder):
        case.options["precoder"] = "p_mmse"
    weights, compared = Precoder.weights, []

    def sent(precoder, allocation, precoders, sized_by):
        """`U v` at the power of some precoders. Where beams are dependent, V itself is not unique."""
        factors = precoder.factors(allocation, allocation.radiated(sized_by))
        return allocation.matrix() @ (precoders * factors.unsqueeze(-2))

    def both_ways(precoder, known, allocation, quick):
        found, plain = weights(precoder, known, allocation, quick), weights(precoder, known, allocation, None)
        assert quick is not None and precoder.quick is not precoder.design
        compared.append([sent(precoder, allocation, one, one) for one in (found, plain)])
        compared.append([sent(precoder, allocation, one, plain) for one in (found, plain)])
        return found

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Precoder, "weights", both_ways)
        case.solve(engine=engine)
    assert compared
    for found, plain in compared:
        torch.testing.assert_close(found, plain, rtol=0, atol=1e-7)


@sampled(6, 40, cases(["refine"], directions=DOWNLINK, controls=NO_CONTROL))
def test_each_quick_round_of_the_cooperative_precoder_is_the_plain_one(case):
    one_round, compared = fixed_point.one_round, []

    def both_ways(objective, solver, last):
        found = one_round(objective, solver, last)
        # Once a λ has all but vanished, its AP would rather not send, and rounding decides the direction.
        if solver is not link_by_link and (last.ease < 1e-7 * last.most_ease).all():
            compared.append((found[0].weights, one_round(objective, link_by_link, last)[0].weights))
        return found

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(fixed_point, "one_round", both_ways)
        case.solve(precoder="cooperative")
    assume(compared)
    for found, plain in compared:
        torch.testing.assert_close(found, plain, rtol=0, atol=1e-7)


@sampled(50, 250, cases([*SCORED, *OTHERS, "efficient"], directions=DOWNLINK))
def test_the_rates_are_those_of_the_beams_and_precoders_within_every_limit(case):
    solution, channels, options = case.solve(), case.channels, case.options
    assert all(values.isfinite().all() for values in solution.tensors().values())
    codebook = dft_codebook(channels.network.antennas) if options["rf"] == "digital" else options["codebook"]
    analog = (codebook / codebook.norm(dim=0)).T[solution.beams] * (solution.beams >= 0).unsqueeze(-1)
    h, weights = channels.h if solution.h is None else solution.h, solution.precoders
    h, weights = (values if values.ndim == 5 else values.unsqueeze(1) for values in (h, weights))
    sent = torch.einsum("nlrm,nflrj,nlj->nflmj", analog, weights, channels.stream_snr.sqrt() + 0j)
    received = torch.einsum("nflkm,nflmj->nfkj", h.conj(), sent)
    powers = received.abs().square()
    signal, interference = powers.diagonal(dim1=-2, dim2=-1), (powers * (1 - torch.eye(h.shape[3]))).sum(-1)
    (_, users, antennas), rf, sweep = h.shape[2:], options["rf"], 0
    held = antennas if rf == "digital" else rf.chains if getattr(rf, "mode", "") in ("naive", "pooled") else users
    if getattr(options["csi"], "coherence", None):
        sweep = (
            (options["csi"].length or users)
            * (1 if channels.blocks else -(-antennas // held))
            / options["csi"].coherence
        )
    if options.get("rate") == "hardening":
        own = received.diagonal(dim1=-2, dim2=-1)
        signal, interference = own.mean(1, True).abs().square(), interference.mean(1, True) + own.var(1, False, True)
    rates = (1 - sweep) * torch.log2(1 + signal / (1 + interference)).mean(1)
    torch.testing.assert_close(solution.rates, rates, rtol=1e-7, atol=1e-7)

    spent = sent.abs().square().sum(-2)  # [N, F, L, stream]
    if options.get("scaling") == "average" and options["precoder"] not in ("wmmse", "cooperative"):
        spent = spent.mean(1, keepdim=True)
    assert (spent.sum(-1) <= channels.stream_snr.sum(-1).unsqueeze(1) * (1 + 1e-8)).all()
    assert (solution.sum_rate <= solution.upper_bound * (1 + 1e-9)).all()
    if options["clusters"] != "all":
        assert solution.serves is not None or channels.link_snr().all()
        assert solution.serves is None or not solution.serves[channels.link_snr() == 0].any()
    if solution.serves is not None:
        assert not spent.sum(1)[~solution.serves].any()
        assert not solution.rates[~solution.serves.any(1)].any()
        assert (solution.beams[~solution.serves.any(-1)] == -1).all()
    if options["bcc"] == "full" and getattr(options["rf"], "mode", options["rf"]) not in ("pooled", "digital"):
        assert conflicts(solution.beams) == 0 == solution.conflict.sum()

    shifters = 0 if options["rf"] == "digital" else channels.network.antennas
    radiated = spent.mean(1).sum((1, 2)) / channels.stream_snr.sum(-1).amax(-1)  # The strongest AP has 1 W.
    gbps = 0.85 * ((spent.sum(1) > 0) * solution.rates.unsqueeze(1)).sum((1, 2))
    on, sweep = (solution.beams >= 0).sum(-1).double(), 0 if channels.blocks else sweep
    chains = (1 - sweep) * on + sweep * on.clamp_min(min(held, antennas)) * (on > 0)
    hardware = chains.sum(-1) * (0.24 + 0.03 * shifters) + 0.825 * channels.network.aps
    hardware -= 0.725 * (on == 0).double().sum(-1) * bool(options["energy"].sleep_w)
    if options["precoder"] in CENTRAL[: 3 if options["centralized"] is False else 4] and options["energy"].csi_bits:
        numbers = (on * (users + (users if solution.serves is None else solution.serves.sum(-1)))).sum(-1)
        numbers *= 1 if solution.centralized is None else solution.centralized
        gbps += 0.85 * numbers * options["energy"].csi_bits / options["csi"].coherence
    torch.testing.assert_close(solution.power_w, radiated / 0.3 + hardware + 0.25 * gbps)
    if options["algo"] == "efficient":
        assert (on <= held).all()
        if options["clusters"] == "all" and options["csi"] == "perfect" and held > 2:
            assert (solution.rates[(channels.link_snr() > 0).any(1)] > 0).all()


@sampled(8, 80, cases([*SCORED, *OTHERS, "efficient"]), st.sampled_from([2.0**17, 2.0**-12]))
def test_neither_the_units_nor_the_batch_size_change_anything(case, scale):
    usual, channels = case.solve(), case.channels
    one_by_one = case.solve(batch_size=1)
    assert torch.equal(one_by_one.beams, usual.beams)
    central = case.options["precoder"] in CENTRAL[:3]
    lone = channels.blocks and channels.network.aps == 1  # BLAS rounds a single product otherwise than a batch of them.
    torch.testing.assert_close(one_by_one.rates, usual.rates, rtol=0, atol=1e-9 if central or lone else 0)
    loss = None if channels.path_loss_db is None else channels.path_loss_db - 20 * np.log10(scale)
    others = {"path_loss_db": loss, "covariance": channels.blocks and channels.covariance * scale**2}
    channels = replace(channels, h=channels.h * scale, stream_snr=channels.stream_snr / scale**2, **others)
    scaled = replace(case, channels=channels).solve()
    for name in ("rates", "upper_bound", "power_w"):
        torch.testing.assert_close(getattr(scaled, name), getattr(usual, name), rtol=1e-5, atol=1e-7)


@seeded(25)
@given(cases(SCORED), st.integers(0, 2**32))
def test_powers_for_a_gradient_are_those_of_a_power_rule(case, seed):
    channels, options = case.channels, {"codebook": case.options.get("codebook")}
    power = channels.stream_snr * torch.from_numpy(np.random.default_rng(seed).random(channels.stream_snr.shape))
    rule = {"algo": "disjoint_linear_dl", "precoder": "mrt", "bcc": "none", "rf": RF("naive", 1)}
    ruled = solve(channels, **rule, **options, power=lambda batch: power[batch.first :][: len(batch)])
    rates = user_rates(channels, ruled.beams, 3 * ruled.precoders, power=power, **options)
    torch.testing.assert_close(rates, ruled.rates, rtol=1e-7, atol=1e-7)


@seeded(30)
@given(cases(["efficient"], directions=DOWNLINK, controls=NO_CONTROL))
def test_the_efficient_design_gives_every_user_its_floor_in_the_training_blocks(case):
    channels, floors = case.channels, {}
    case.options |= {"csi": "perfect", "phase_error_deg": 0}
    if case.options["energy"].csi_bits:
        case.options["csi"] = CSI("perfect", coherence=300)
    if channels.blocks:
        count, case.options["rate"] = case.options["training_blocks"], "instantaneous"
        case.channels = channels.changed(h=training(with_statistics(channels), count, 0).h, blocks=count)

    def recording(trials):
        floors[trials.problem.channels.first] = trials.floor.rates
        return answer(trials)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("cfbeam.search.efficient.answer", recording)
        rates = case.solve().rates
    assert (rates >= (1 - 1e-5) * torch.cat([floors[first] for first in sorted(floors)])).all()


def own_search(channels, codebook, serves):
    """It makes the most of whatever fading it is shown."""
    return (channels.h.conj() @ codebook).abs().sum(1).argmax(-1)


def fading_clusters(channels):
    gain = channels.h.abs().sum((1, -1))
    return gain > 0.7 * gain.mean(1, keepdim=True)


@seeded(50)
@given(cases([*SCORED, "disjoint_linear_dl", "semicentralized", "efficient", own_search], blocks=(2, 5)), st.booleans())
def test_no_scored_block_can_influence_the_beams(case, by_fading):
    if by_fading:
        case.options["clusters"] = fading_clusters
    if case.options["algo"] is own_search and getattr(case.options["rf"], "mode", "") == "pooled":
        case.options["rf"] = "all"
    usual = case.solve()
    other = replace(case, channels=replace(case.channels, h=3 * case.channels.h[:, 1:].roll(1, -1).flip(2))).solve()
    assert torch.equal(other.beams, usual.beams)
    assert usual.serves is other.serves is None or torch.equal(other.serves, usual.serves)
    assert not usual.rates.any() or not torch.equal(other.rates, usual.rates)


@seeded(25)
@given(cases(SCORED, blocks=(5,)))
def test_the_pieces_of_a_drops_blocks_change_nothing(case):
    if case.options["precoder"] == "cooperative":  # On dependent beams, rounding can lead it to another optimum.
        case.options["precoder"] = "p_mmse"
    whole = case.solve()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(footprint, "_blocks_at_once", lambda method, sizes: (2, 2))
        torch.testing.assert_close(case.solve().rates, whole.rates, rtol=1e-6, atol=1e-8)


LOCAL = {"algo": "refine", "bcc": "none", "precoder": "mmse", "power": "fractional"}
METHODS = {
    "local": LOCAL,
    "small_cells": LOCAL | {"clusters": Clusters("user_centric", 1)},
    "digital_central": {"rf": "digital", "precoder": "p_mmse", "clusters": "user_centric"},
    "disjoint": {"algo": "disjoint_linear_dl"},
}


@pytest.mark.parametrize("method", METHODS)
@seeded(12)
@given(case=cases(SCORED), seed=st.integers(0, 2**32))
def test_a_named_method_is_its_settings_under_any_others(method, case, seed):
    random = np.random.default_rng(seed)
    case = replace(case, options={name: value for name, value in case.options.items() if random.random() < 0.4})
    if case.options.get("rate") == "estimated":  # It needs others of the options, which may be gone.
        del case.options["rate"]
    named, spelled = case.solve(method=method), replace(case, options=METHODS[method] | case.options).solve()
    torch.testing.assert_close(named.tensors(), spelled.tensors(), rtol=0, atol=0)


@pytest.mark.slow
@pytest.mark.parametrize("name", CODEBOOKS)
@pytest.mark.parametrize("algo", ["linear_ii_rate", "refine"])
@seeded(3)
@given(users=st.integers(3, 5), seed=st.integers(0, 2**32), single=st.booleans())
def test_zf_on_beams_that_may_be_dependent(name, algo, users, seed, single):
    random = np.random.default_rng(seed)
    channels = Channels(random.normal(size=(6, 3, users, 8, 2)) @ [1, 1j], 100.0)
    codebook = CODEBOOKS[name](8).to(torch.complex64 if single else torch.complex128)
    direct, *others = (solve(channels, algo, codebook=codebook, engine=engine).sum_rate.mean() for engine in ENGINES)
    assert min(others) >= 0.995 * direct
