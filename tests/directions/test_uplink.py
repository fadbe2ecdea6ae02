"""The uplink: values by hand, what users hand in, and what is refused."""

import math
from dataclasses import replace

import numpy as np
import pytest
import torch
from helpers import ENGINES, HARD, scalar

from cfbeam import (
    CSI,
    RF,
    Energy,
    InputError,
    InputWarning,
    Solution,
    draw_channels,
    evaluate,
    solve,
    user_rates,
)
from cfbeam.methods.files import method_files
from cfbeam.precoding.catalog import PRECODERS

UP = {"direction": "uplink"}

pytestmark = pytest.mark.filterwarnings("ignore:without LSFD")


def matched(channels, beams, effective):
    return effective.mH


@pytest.fixture(scope="module")
def drops():
    return draw_channels("L5K4M8", 6, "rayleigh", area_m=150, blocks=20)


@pytest.mark.filterwarnings("ignore::cfbeam.InputWarning")
@pytest.mark.parametrize("engine", ENGINES)
class TestByHand:
    def test_two_users_at_one_antenna(self, engine):
        solution = solve(scalar([[[2, 1j]]], p=3), rf="digital", precoder="mrt", engine=engine, **UP)
        assert solution.rates[0].tolist() == pytest.approx([math.log2(1 + 12 / 4), math.log2(1 + 3 / 13)])
        assert solution.upper_bound.item() == pytest.approx(math.log2(13 * 4))
        assert solution.user_snr.tolist() == [[3, 3]]

    @pytest.mark.parametrize(
        ("precoder", "v", "sinr"),
        [
            ("mrt", [1, 2], 5),
            ("zf", [1, 1 / 2], 4 / 1.25),
            ("l_mmse", [1 / 2, 2 / 5], 1.69 / 0.41),
            ("p_mmse", [1 / 6, 2 / 6], 5),
        ],
    )
    def test_the_outputs_of_two_aps_are_added_unscaled(self, engine, precoder, v, sinr):
        solution = solve(scalar([[[1], [2]]]), rf="digital", precoder=precoder, engine=engine, **UP)
        assert solution.precoders.flatten().tolist() == pytest.approx(v)
        assert solution.rates.item() == pytest.approx(math.log2(1 + sinr))

    def test_lsfd_trusts_the_steady_ap(self, engine):
        """With v = h, the first AP has g = 1, and the second g = 0 or 4. So u = f = (1, 2), and s = (0, 4)."""
        drop, options = scalar([[[1], [0]], [[-1], [2j]]], blocks=True), {"rate": "hardening", "engine": engine}
        optimal, none = (
            solve(drop, rf="digital", precoder="mrt", lsfd=name, **options, **UP) for name in ("optimal", "none")
        )
        assert optimal.precoders[0, 1].flatten().tolist() == pytest.approx([-1, 2j / 3])
        assert optimal.rates.item() == pytest.approx(math.log2(1 + 1 / 1 + 4 / 6))
        assert none.rates.item() == pytest.approx(math.log2(1 + 9 / (4 + 3)))

    def test_the_estimated_rate_takes_the_error_for_noise(self, engine):
        """With R = 1 and p = e = 3, the error's variance is 1/4."""
        drop = scalar([[[1]], [[1j]]], p=3, blocks=True)
        solution = solve(drop, rf="digital", precoder="p_mmse", csi="pilots", rate="estimated", engine=engine, **UP)
        sinr = 3 * solution.h_estimate.abs().square() / (1 + 3 / 4)
        assert solution.rates.item() == pytest.approx(torch.log2(1 + sinr).mean().item())


@pytest.mark.parametrize("method", method_files([]))
def test_every_named_method_keeps_its_beams_and_has_an_uplink(drops, method):
    options = {"method": method, "csi": "pilots", "keep_blocks": False}
    up, down = solve(drops[:2], **options, **UP), solve(drops[:2], **options)
    assert torch.equal(up.beams, down.beams) and down.user_snr is None and "uplink" in repr(up)
    assert (up.rates > 0).all() and (up.sum_rate < up.upper_bound).all()


@pytest.mark.filterwarnings("ignore::cfbeam.InputWarning")
@pytest.mark.parametrize("precoder", ["zf", "mmse", "p_mmse"])
@pytest.mark.parametrize("name", [name for name in HARD if name != "silent streams"])
def test_hard_channels(name, precoder):
    channels = HARD[name]()
    solution = solve(channels, "disjoint_linear_dl", precoder, **UP)
    assert (solution.sum_rate <= solution.upper_bound * (1 + 1e-9)).all()
    assert not solution.rates[~channels.h.any(-1).any(1)].any()
    torch.testing.assert_close(user_rates(channels, solution.beams, solution.precoders, **UP), solution.rates)


@pytest.mark.filterwarnings("ignore:power.* has no effect")
@pytest.mark.parametrize("precoder", ["mmse", "p_mmse", "wmmse", matched])
def test_the_aps_power_counts_only_in_beam_selection(drops, precoder):
    def silent(channels):
        return channels.stream_snr * (torch.arange(4) > 1)

    beams = solve(drops, "refine").beams
    weaker = replace(drops, stream_snr=drops.stream_snr / 10, tx_power_dbm=drops.tx_power_dbm - 10)
    usual, other = evaluate(drops, beams, precoder, **UP), evaluate(weaker, beams, precoder, power=silent, **UP)
    torch.testing.assert_close(other.rates, usual.rates)
    torch.testing.assert_close(other.power_w, usual.power_w)


def test_a_users_function_finds_the_users_power_and_equals_the_built_in_combiner(drops):
    def l_mmse(channels, beams, effective):
        q = channels.stream_snr[:, None, :, :, None]
        return torch.linalg.solve(effective.mH @ (q * effective) + torch.eye(beams.shape[-1]), effective.mH)

    options = {"rf": "digital", "clusters": "user_centric", "rate": "hardening", "csi": CSI(power_dbm=10), **UP}
    mine, built_in = solve(drops, precoder=l_mmse, **options), solve(drops, precoder="l_mmse", **options)
    torch.testing.assert_close(mine.rates, built_in.rates)


@pytest.mark.filterwarnings("error:the answer of")
def test_a_users_centralized_combiner_must_say_so(drops):
    central = solve(drops, precoder="p_mmse", **UP)
    torch.testing.assert_close(
        evaluate(drops, central.beams, central.precoders, centralized=True, **UP).rates, central.rates
    )
    torch.testing.assert_close(
        evaluate(drops, central.beams, central.precoders, lsfd="none", **UP).rates, central.rates
    )
    with pytest.warns(InputWarning, match=r"cancels interference between APs.*give centralized=true"):
        assert evaluate(drops, central.beams, central.precoders, **UP).sum_rate.mean() != central.sum_rate.mean()
    local = solve(drops, precoder="l_mmse", **UP)
    torch.testing.assert_close(evaluate(drops, local.beams, local.precoders, **UP).rates, local.rates)
    with pytest.warns(InputWarning, match="higher rates conjugated"):
        evaluate(drops, local.beams, local.precoders.conj(), **UP)


def test_a_users_local_combiner_pays_for_no_exchange(drops):
    options = {"precoder": matched, "csi": CSI(coherence=200), "energy": Energy(csi_bits=32), "lsfd": "none", **UP}
    local, free = solve(drops, **options), solve(drops, precoder=matched, lsfd="none", **UP)
    del options["lsfd"]
    assert torch.equal(local.power_w, free.power_w)
    assert (solve(drops, centralized=True, **options).power_w > local.power_w).all()


def test_user_rates_is_differentiable_in_the_combiners_and_in_the_users_powers():
    channels = draw_channels("L2K3M4", 2)
    solution = solve(channels, precoder="mmse", rf="naive", **UP)
    size, p = solution.precoders.abs().max(), solution.user_snr
    combiners = (solution.precoders / size + 0.1).requires_grad_()
    shares = torch.tensor([[1, 0.5, 0.1], [0.3, 1, 0.01]], dtype=torch.float64, requires_grad=True)

    def rates(combiners, shares):
        return user_rates(channels, solution.beams, combiners, power=shares * p, **UP)

    assert torch.autograd.gradcheck(rates, (combiners, shares))
    torch.testing.assert_close(rates(solution.precoders, 1), solution.rates)


def test_user_rates_has_a_slope_at_a_silent_user_and_none_without_a_combiner():
    channels, beams = scalar([[[2, 1, 1]]]), torch.tensor([[[0, -1, -1]]])
    combiners = torch.tensor([[[[1, 1, 0], [0, 0, 0], [0, 0, 0]]]], dtype=torch.complex128, requires_grad=True)
    power = torch.tensor([[0.0, 3, 0]], requires_grad=True)
    rates = user_rates(channels, beams, combiners, power=power, **UP)
    assert rates.tolist() == [[0, 2, 0]]
    (rates[0, 0] + rates[0, 2]).backward()
    assert power.grad[0].tolist() == pytest.approx([1 / math.log(2), 0, 0]) and combiners.grad.isfinite().all()


@pytest.mark.parametrize("direction", ["downlink", "uplink"])
def test_weights_on_a_chain_that_is_off_count_for_nothing(direction):
    channels = draw_channels("L2K3M4", 2)
    solution = solve(channels, rf="naive", direction=direction)
    power = channels.stream_snr if direction == "downlink" else None
    stray = solution.precoders + solution.precoders.abs().max() * (solution.beams < 0).unsqueeze(-1)
    torch.testing.assert_close(
        user_rates(channels, solution.beams, stray, power=power, direction=direction), solution.rates
    )


def test_user_rates_checks_the_users_powers():
    channels = draw_channels("L2K3M4", 3)
    solution = solve(channels, **UP)
    arguments = channels, solution.beams, solution.precoders
    for power, words in [(channels.stream_snr, r"give \[3, 3\]"), (solution.user_snr[0], "shape"), (-1, "negative")]:
        with pytest.raises(InputError, match=words):
            user_rates(*arguments, power=power, **UP)
    with pytest.warns(InputWarning, match="almost nothing"):
        user_rates(*arguments, power=23, **UP)
    with pytest.raises(InputError, match=r"direction=up .*uplink"):
        user_rates(*arguments, direction="up")
    with pytest.raises(InputError, match="direction=uplink needs the path loss"):
        user_rates(draw_channels("L2K3M4", 3, "published"), *arguments[1:], **UP)


ESTIMATED = {"rate": "estimated", "precoder": "p_mmse"}


@pytest.mark.parametrize(
    ("blocks", "options", "words"),
    [
        (20, ESTIMATED | {"direction": "downlink"}, "give direction=uplink"),
        (20, ESTIMATED | {"precoder": "l_mmse"}, "precoder=l_mmse is local"),
        (20, ESTIMATED | {"precoder": matched}, "centralized=true"),
        (20, {"rate": "estimated", "method": "efficient"}, "algo=efficient may choose a local one"),
        (20, ESTIMATED | {"csi": CSI("pilots", estimator="ls")}, "csi.estimator=ls is not"),
        (None, ESTIMATED | {"csi": "pilots"}, "give blocks and csi.estimator=mmse"),
        (20, ESTIMATED | {"phase_error_deg": 1}, "phase errors"),
        (None, {"lsfd": "optimal"}, "lsfd=optimal works from the statistics"),
        (None, {"rf": RF("smart", rule="published")}, "use rf.rule=text"),
        (None, {"method": "cooperative", "cooperative": {"objective": "max_min"}}, "objective=max_min shares out"),
    ],
)
def test_a_pair_that_cannot_work_is_refused_with_its_reason(blocks, options, words):
    with pytest.raises(InputError, match=words):
        solve(draw_channels("L2K2M4", 1, blocks=blocks), **UP | options)


def test_the_published_channels_and_a_precoder_that_scales_itself_are_refused(monkeypatch):
    with pytest.raises(InputError, match="direction=uplink needs the path loss"):
        solve(draw_channels("L2K2M4", 1, "published"), **UP)
    monkeypatch.setitem(PRECODERS, "wmmse", replace(PRECODERS["wmmse"], combiner=None))
    with pytest.raises(InputError, match="precoder=wmmse scales itself"):
        solve(draw_channels("L2K2M4", 1), precoder="wmmse", **UP)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"direction": "downlink", "lsfd": "partial"}, "lsfd has no effect"),
        ({"precoder": "p_mmse", "lsfd": "none"}, "lsfd has no effect"),
        ({"scaling": "average"}, "scaling has no effect"),
        ({"precoder": "wmmse", "wmmse": {"iters": 2}}, "wmmse.iters has no effect"),
        ({"precoder": matched, "normalize": "ap"}, "normalize has no effect"),
        ({"rf": "digital", "power": "fractional"}, "power has no effect"),
        ({"lsfd": "none"}, "ZF amplifies the noise most drowns all others"),
        ({"rate": "hardening"}, "ZF's noise has no finite mean"),
    ],
)
def test_what_may_not_be_meant_gets_a_warning(drops, options, words):
    with pytest.warns(InputWarning, match=words):
        solve(drops[:1], **UP | options)


def test_lsfd_on_few_blocks_gets_a_warning():
    with pytest.warns(InputWarning, match="lsfd=optimal fits its weights on the 5 blocks"):
        solve(draw_channels("L2K2M4", 1, blocks=5), **UP)


def test_a_saved_solution_keeps_the_users_power(tmp_path):
    solution = solve(draw_channels("L2K2M4", 2), **UP)
    solution.save(tmp_path / "up.npz")
    assert Solution.load(tmp_path / "up.npz") == solution
    np.testing.assert_allclose(solution.user_snr, 10 ** ((23 + 174) / 10) / 850e6)
