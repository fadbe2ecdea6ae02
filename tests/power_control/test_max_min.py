"""Max-min power control: values by hand and by a linear program, what users hand in, and what is refused."""

import math
from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pytest
import torch
from helpers import ENGINES, at_antennas, scalar
from scipy.optimize import linprog

from cfbeam import RF, Channels, InputError, InputWarning, draw_channels, evaluate, solve, user_rates
from cfbeam.power_control import levelling
from cfbeam.rates.coupling import Coupling

MAX_MIN = {"power_control": "max_min"}
DIRECTIONS = ["downlink", "uplink"]

pytestmark = pytest.mark.filterwarnings("ignore:.* has no effect", "ignore:.* on the .* blocks that are scored")


@pytest.fixture(scope="module")
def drops():
    return draw_channels("L4K3M4", 2, "rayleigh", area_m=150, blocks=20)


@pytest.mark.filterwarnings("ignore::cfbeam.InputWarning")
@pytest.mark.parametrize("engine", ENGINES)
class TestByHand:
    def test_two_users_share_one_ap(self, engine):
        # 4a/(4b + 1) = b/(a + 1) and a + b = 3 give a = 39/29, and an SINR of 12/17.
        solution = solve(scalar([[[2, 1j]]], p=3), rf="digital", precoder="mrt", engine=engine, **MAX_MIN)
        assert solution.rates[0].tolist() == pytest.approx([math.log2(1 + 12 / 17)] * 2)
        assert (1.5 * solution.precoders[0, 0, 0].abs().square()).tolist() == pytest.approx([39 / 29, 48 / 29])

    def test_the_stronger_user_sends_less(self, engine):
        options = {"rf": "digital", "precoder": "mrt", "engine": engine, "direction": "uplink"}
        solution = solve(scalar([[[2, 1j]]], p=3), **options, **MAX_MIN)
        assert solution.user_snr[0].tolist() == pytest.approx([3 / 4, 3])
        assert solution.rates[0].tolist() == pytest.approx([math.log2(1 + 3 / 4)] * 2)

    @pytest.mark.parametrize(("scaling", "powers"), [("block", [2, 2]), ("average", [0.4, 3.6])])
    def test_the_limit_holds_in_each_block_or_in_the_mean(self, engine, scaling, powers):
        options = {"rf": "digital", "precoder": "mrt", "engine": engine, "scaling": scaling}
        solution = solve(scalar([[[1]], [[3]]], p=2, blocks=True), **options, **MAX_MIN)
        assert solution.rates.item() == pytest.approx(math.log2((1 + powers[0]) * (1 + 9 * powers[1])) / 2)

    @pytest.mark.parametrize("direction", DIRECTIONS)
    def test_a_user_whom_no_ap_reaches_is_left_out(self, engine, direction):
        options = {"rf": "digital", "precoder": "mrt", "engine": engine, "direction": direction}
        both = solve(scalar([[[2, 1j]]], p=3), **options, **MAX_MIN)
        with_third = solve(scalar([[[2, 0, 1j]]], p=3), **options, **MAX_MIN)
        assert with_third.rates[0].tolist() == pytest.approx(np.insert(both.rates[0].numpy(), 1, 0))
        assert direction == "downlink" or with_third.user_snr[0, 1] == 0
        assert not solve(scalar([[[0, 0]]]), **options, **MAX_MIN).rates.any()


def greatest_common_sinr(signal, leaks, noise, shares):
    """Bisection over the linear program `x·signal ≥ sinr·(leaks·x + noise)`, `shares·x ≤ 1`."""
    low, high = 0, (signal / noise / shares.max(0)).min()
    while high - low > 1e-8 * high:
        sinr = (low + high) / 2
        rows = np.vstack([(leaks - np.diag(signal) / sinr) / noise[:, None], shares])
        limits = [-1] * len(signal) + [1] * len(shares)
        low, high = (sinr, high) if linprog(np.ones(len(signal)), rows, limits).success else (low, sinr)
    return low


@pytest.mark.parametrize(
    ("direction", "precoder", "scaling"),
    [
        ("downlink", "l_mmse", "average"),
        ("downlink", "p_mmse", "block"),
        ("downlink", "mrt", None),
        ("uplink", "lp_mmse", None),
        ("uplink", "p_mmse", None),
    ],
)
def test_it_equals_bisection_over_a_linear_program(drops, direction, precoder, scaling):
    channels = drops[:1] if precoder != "mrt" else draw_channels("L4K3M4", 1, "rayleigh", area_m=150)
    options = {"method": "user_centric", "clusters": {"aps": 2}, "direction": direction, "precoder": precoder}
    options |= {"rate": "hardening", "scaling": scaling, "csi": "pilots"} if channels.blocks else {}
    plain, fair = solve(channels, **options), solve(channels, **options, **MAX_MIN)

    v, snr = at_antennas(plain, 4)[0], channels.stream_snr[0].numpy()
    if direction == "downlink":
        v = v * np.sqrt(snr)[:, :, None]
    T, norms = np.einsum("flkm,flim->fki", channels.band[0].numpy().conj(), v), (abs(v) ** 2).sum(-1)
    if direction == "downlink":
        noise, shares = np.ones(3), norms / snr.sum(-1, keepdims=True)
        shares = shares.reshape(-1, 3) if scaling == "block" else shares.mean(0)
    else:
        T, noise, shares = T.swapaxes(1, 2), norms.mean(0).sum(0) / plain.user_snr[0].numpy(), np.eye(3)
    signal = abs(T.mean(0).diagonal()) ** 2
    sinr = greatest_common_sinr(signal, (abs(T) ** 2).mean(0) - np.diag(signal), noise, shares)
    np.testing.assert_allclose(fair.rates[0], [math.log2(1 + sinr)] * 3, rtol=1e-6)
    assert fair.rates.min() > 1.01 * plain.rates.min()


def random_coupling(count, slices, users, decades):
    """Many users hear no other, and the noise is up to so many `decades` below the signals."""
    random = np.random.default_rng(users)
    leaks = 10 ** random.normal(-1, 1.5, (count, slices, users, users)) * (
        random.random((count, 1, users, users)) > 0.7
    )
    signal, noise = (
        10 ** random.normal(0, 1.5, (count, slices, users)),
        10 ** -random.uniform(0, decades, (count, 1, 1)),
    )
    shares = random.random((count, 4, users)) ** 4
    signal, leaks, noise, shares = map(torch.from_numpy, (signal, leaks, noise * np.ones_like(signal), shares))
    return Coupling(signal=signal, leaks=leaks, noise=noise), shares


@pytest.mark.parametrize("slices", [1, 4])
def test_newtons_steps_end_where_the_plain_iteration_does(slices):
    coupling, shares = random_coupling(20, slices, 4, decades=1)
    x = torch.ones(20, 4, dtype=torch.float64)
    for _ in range(1000):
        x = levelling.fixed_point_step(x, coupling.rates(x), shares)
    torch.testing.assert_close(levelling.level(coupling, shares), x, rtol=1e-6, atol=0)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("slices", "users"), [(1, 2), (1, 9), (3, 5)])
def test_groups_of_users_who_hardly_hear_each_other_are_levelled_in_few_steps(monkeypatch, slices, users):
    monkeypatch.setattr(levelling, "MOST_STEPS", 25)
    coupling, shares = random_coupling(1000, slices, users, decades=12)
    rates = coupling.rates(levelling.level(coupling, shares))
    torch.testing.assert_close(rates.amin(-1), rates.amax(-1), rtol=2e-8, atol=0)


def test_rates_that_stay_unequal_get_a_warning(drops, monkeypatch):
    monkeypatch.setattr(levelling, "MOST_STEPS", 1)
    with pytest.warns(InputWarning, match="could not make the users' rates equal"):
        solve(drops, precoder="mrt", **MAX_MIN)


def test_it_keeps_the_power_rules_split_between_a_users_aps(drops):
    plain, fair = (solve(drops, method="local", scaling="average", power_control=name) for name in ("none", "max_min"))
    assert torch.equal(plain.beams, fair.beams)
    factors = fair.precoders[:, :1, :1, :1] / plain.precoders[:, :1, :1, :1]
    torch.testing.assert_close(fair.precoders, plain.precoders * factors.abs())
    assert fair == solve(drops, method="local", **MAX_MIN)  # The limits hold in the mean by default.


def test_the_bound_is_that_for_a_free_split():
    channels = draw_channels("L3K2M8", 4)
    bound = solve(channels, **MAX_MIN).upper_bound
    assert torch.equal(bound, solve(channels, power="fractional").upper_bound)
    assert (bound > solve(channels).upper_bound).all()


@pytest.mark.parametrize("size", [1e-9, 1e9])
@pytest.mark.filterwarnings("error")
def test_a_users_centralized_precoder_may_have_any_size(size):
    def zero_forcing(channels, beams, effective):
        stacked = torch.linalg.pinv(effective.transpose(1, 2).flatten(2))
        return stacked.unflatten(1, (3, 2)) / stacked.norm(dim=1)[:, None, None] * size

    channels = draw_channels("L3K2M8", 4)
    solution = solve(channels, precoder=zero_forcing, normalize="none", **MAX_MIN)
    # Without interference, a common SINR of 1 takes the inverse of each user's gain.
    v = at_antennas(solution, 8)[:, 0] * channels.stream_snr.sqrt().numpy()[..., None]
    T = np.einsum("nlkm,nlim->nki", channels.h.numpy().conj(), v)
    for_one = (abs(v) ** 2).sum(-1) / abs(T.diagonal(0, 1, 2))[:, None] ** 2
    sinr = (channels.stream_snr.sum(-1).numpy() / for_one.sum(-1)).min(-1)
    np.testing.assert_allclose(solution.rates, np.log2(1 + sinr)[:, None] * [1, 1], rtol=1e-7)


@pytest.mark.parametrize("direction", DIRECTIONS)
def test_evaluate_and_user_rates_repeat_it_on_subcarriers(direction):
    channels, options = draw_channels("L3K3M8", 4, "multipath", subcarriers=3), {"direction": direction}
    solution = solve(channels, precoder="mmse", **options, **MAX_MIN)
    torch.testing.assert_close(evaluate(channels, solution.beams, "mmse", **options, **MAX_MIN).rates, solution.rates)
    again = user_rates(channels, solution.beams, solution.precoders, power=solution.user_snr, **options)
    torch.testing.assert_close(again, solution.rates[:, :1].expand(-1, 3))


def test_a_user_whom_the_beams_reach_only_by_rounding_is_left_out():
    h = torch.fft.ifft(torch.eye(3, dtype=torch.complex128), norm="ortho")[None, None, :2]
    beams = torch.tensor([[[0, -1]]])
    rates = evaluate(Channels(h, 50.0), beams, "mrt", pooled=True, **MAX_MIN).rates
    assert rates[0].tolist() == pytest.approx([math.log2(101), 0])


@pytest.mark.parametrize("control", ["max_min", "joint"])
def test_streams_without_power_stay_silent(drops, control):
    snr = drops.stream_snr * torch.tensor([[1, 0, 1], [0, 0, 0], [1, 1, 0.5], [0.1, 0.2, 0.1]])
    channels = replace(drops, stream_snr=snr)
    solution = solve(channels, precoder="l_mmse", rf=RF("naive", 2, rule="published"), power_control=control)
    spent = (abs(at_antennas(solution, 4)) ** 2).sum(-1).mean(1) * snr.numpy()
    assert not spent[solution.muted].any() and (spent.sum(-1) <= (1 + 1e-9) * snr.sum(-1).numpy()).all()
    torch.testing.assert_close(user_rates(channels, solution.beams, solution.precoders), solution.rates)


def test_what_cannot_work_is_refused_with_its_reason(drops):
    with pytest.raises(InputError, match="power_control=maxmin is unknown; did you mean max_min"):
        solve(drops, power_control="maxmin")
    for precoder in ("zf", "mrt", "wmmse", "cooperative", lambda channels, beams: None):
        with pytest.raises(InputError, match=r"cannot tune precoder=.*; use power_control=max_min, or .* l_mmse"):
            solve(drops, precoder=precoder, power_control="joint")
    with pytest.raises(InputError, match=r"power_control=joint .* give blocks"):
        solve(draw_channels("L3K2M8", 1), method="fair")


@pytest.mark.parametrize(
    ("blocks", "options", "words"),
    [
        (49, {}, "fits its powers on the 49 blocks that are scored.*at least 50"),
        (99, {"rate": "hardening"}, "at least 100"),
        (99, {"direction": "uplink"}, "at least 100"),
        (100, {"direction": "uplink", "rate": "hardening"}, "at least 300"),
        (None, {"csi": "pilots"}, "fits its powers to the true channel.*give blocks"),
        (None, {"phase_error_deg": 5}, "fits its powers to the true channel"),
        (50, {"power_control": "joint", "scaling": "block"}, "gains little"),
        (None, {"method": "efficient", "precoder": "cooperative"}, "replaces the powers that algo=efficient chose"),
        (50, {}, None),
        (None, {}, None),
    ],
)
@pytest.mark.filterwarnings("error")
def test_what_is_doubtful_gets_a_warning(blocks, options, words):
    with pytest.warns(InputWarning, match=words) if words else nullcontext():
        solve(draw_channels("L2K2M4", 1, blocks=blocks), **MAX_MIN | {"precoder": "mmse"} | options)
