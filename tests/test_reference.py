"""Values that come from outside the project."""

import math
from functools import partial

import numpy as np
import pytest
import torch
from helpers import ENGINES, PAPER_SEARCHES, assert_sound

from cfbeam import (
    CSI,
    RF,
    Clusters,
    Cooperative,
    InputError,
    Radio,
    draw_channels,
    evaluate,
    load_channels,
    solve,
    user_rates,
)
from cfbeam.estimation.pilots import assign_pilots


@pytest.mark.parametrize("engine", ENGINES)
def test_the_authors_own_runs(reference, engine):
    channels = load_channels(reference / "authors_zf.npz")
    for algo, value, tolerance in [
        ("disjoint_linear_dl", 20.827328, 1e-5),
        ("linear_ii_rate", 21.797702, 1e-5),
        ("linear_iis_rate", 21.960279, 1e-5),
        ("linear_ii_dl", 21.618969, 1e-5),
        ("semilinear_ii_rate", 21.953096, 2e-3),
        ("semilinear_ii_rate", 21.952300, 1e-5),
    ]:
        assert solve(channels, algo, engine=engine).sum_rate.mean() == pytest.approx(value, abs=tolerance), algo

    solution = solve(load_channels(reference / "authors_mmse.npz"), precoder="mmse", inits=1, iters=1, engine=engine)
    assert solution.sum_rate.mean() == pytest.approx(23.416391, abs=1e-5)
    np.testing.assert_array_equal(solution.beams, np.load(reference / "authors_mmse.npz")["recorded_beams"])


def test_munich(reference):
    channels = load_channels(reference / "munich_sionna.npy", format="sionna", users=4)
    assert len(channels) == 50
    for precoder, value in [("zf", 60.94258), ("mmse", 60.38518)]:
        solution = solve(channels, "disjoint_linear_dl", precoder)
        assert solution.sum_rate.mean() == pytest.approx(value, abs=1e-5)
    assert solution.upper_bound.mean() == pytest.approx(71.18573, abs=1e-5)


@pytest.mark.parametrize("algo", [*PAPER_SEARCHES, "refine"])
def test_munich_runs_under_every_search_that_its_size_allows(reference, algo):
    channels = load_channels(reference / "munich_sionna.npy", 2, format="sionna", users=4)
    if algo in ("exhaustive", "semicentralized"):
        with pytest.raises(InputError, match="past the limit"):
            solve(channels, algo)
    else:
        assert_sound(channels, solve(channels, algo, inits=1, iters=1))


ONCE = {"inits": 1, "iters": 1}
COLUMNS = [{"algo": "disjoint_linear_dl"}, ONCE, {"precoder": "mmse", **ONCE}, {}]


def assert_within_error(values, mean, error):
    assert abs(values.mean() - mean) < 3 * math.hypot(error, values.std() / math.sqrt(len(values)))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("network", "channel", "count", "row", "bound"),
    [
        ("L3K2M8", "paper", 20000, [(24.79, 0.01), (25.18, 0.02), None, (25.48, 0.02)], (27.22, 0.04)),
        ("L4K4M8", "paper", 3000, [(40.41, 0.08), (42.63, 0.08), (39.40, 0.09), (45.10, 0.07)], (53.9, 0.1)),
        ("L25K20M32", "paper", 40, [(204.8, 1.1), (239.7, 1.1), (189.4, 0.9), (253.9, 1.7)], (373.0, 0.2)),
        ("L25K20M32", "wide", 40, [(72.5, 1.8), (114.4, 2.1), (183.6, 1.4), None], (252.8, 1.2)),
        ("L3K2M8", "published", 20000, [(21.162, 0.05), (21.73, 0.05), None, None], None),
        ("L3K2M16", "published", 20000, [(23.72, 0.05), (24.19, 0.05), None, None], None),
    ],
)
def test_means_of_an_independent_implementation(network, channel, count, row, bound):
    channels = draw_channels(network, count, channel)
    for settings, expected in zip(COLUMNS, row, strict=True):
        if expected:
            solution = solve(channels, **settings)
            assert_within_error(solution.sum_rate, *expected)
    if bound:
        assert_within_error(solution.upper_bound, *bound)


@pytest.mark.parametrize(("rf", "mean", "muted"), [("smart", 28.55, 0.31), ("naive", 23.40, 0.5)])
def test_the_published_rule_of_figure_7(rf, mean, muted):
    channels = draw_channels("L4K4M4", 5000, "published")
    solution = solve(channels, rf=RF(rf, rule="published"), **ONCE)
    assert_within_error(solution.sum_rate, mean, 0.05)
    assert solution.muted.double().mean() == pytest.approx(muted, abs=0.01) and (solution.beams >= 0).all()
    torch.testing.assert_close(user_rates(channels, solution.beams, solution.precoders), solution.rates)


@pytest.mark.parametrize(("k_factor_db", "mean"), [(10, 23.73), (6, 24.15)])
def test_the_published_paths_of_figure_11(k_factor_db, mean):
    channels = draw_channels("L3K2M8", 20000, "published_multipath", k_factor_db=k_factor_db)
    assert_within_error(solve(channels, precoder="mmse", **ONCE).sum_rate, mean, 0.05)


def street(reference, subcarrier):
    layout = {"axes": "NKALMTF", "convention": "hx", "radio": Radio(35, 400e6, noise_figure_db=9)}
    return load_channels(reference / "umi_sionna.npy", subcarrier=subcarrier, **layout)


@pytest.mark.filterwarnings("ignore:the channels have no path_loss_db")
def test_the_street_at_the_carrier(reference):
    channels = street(reference, 2)
    assert solve(channels, "disjoint_linear_dl").sum_rate.mean() == pytest.approx(79.78357, abs=1e-5)
    ours = partial(solve, channels, "refine", "cooperative")
    shared = ours(cooperative=Cooperative("ap"))
    assert shared.sum_rate.mean() >= 167 and shared.upper_bound.mean() == pytest.approx(171.11, abs=0.01)
    assert ours(cooperative=Cooperative("ap", "max_min")).rates.amin(-1).mean() >= 13
    assert solve(channels, method="wmmse").sum_rate.mean() == pytest.approx(160.4, abs=0.05)
    assert ours(csi="pilots").sum_rate.mean() >= 122
    assert ours(csi="pilots", cooperative=Cooperative("ap")).sum_rate.mean() >= 134


def test_the_street_over_the_band(reference):
    band = street(reference, "all")
    on_the_carriers_beams = evaluate(band, solve(street(reference, 2), "disjoint_linear_dl").beams)
    assert on_the_carriers_beams.sum_rate.mean() == pytest.approx(80.30474, abs=1e-5)
    assert on_the_carriers_beams.upper_bound.mean() == pytest.approx(150.57653, abs=1e-5)
    assert solve(band, "refine").sum_rate.mean() >= 111 and solve(band).sum_rate.mean() >= 97
    assert solve(band, "refine", "cooperative").sum_rate.mean() >= 0.98 * 150.58


@pytest.mark.parametrize("precoder", ["mrt", "lp_mmse", "p_mmse"])
def test_the_cell_free_book(reference, precoder):
    book, channels = np.load(reference / "book.npz"), load_channels(reference / "book.npz", radio=Radio(23.0103))
    options = {"precoder": precoder, "rf": "digital", "power": "fractional", "csi": CSI(power_dbm=20, length=4)}
    solution = solve(channels, clusters="dcc", **options)
    np.testing.assert_allclose(solution.rates, book[f"book_rates_{precoder}"], atol=1e-5)
    assert (solution.serves.numpy() == book["book_dcc"]).all()
    assert (assign_pilots(channels.mean_gain(), 4).numpy() == book["book_pilot"]).all()
    assert (
        solve(channels, clusters=Clusters("user_centric", 1), **options).serves.numpy() == book["book_small_cells"]
    ).all()


STREET = (
    "channel=file channel.axes=NKALMTF channel.convention=hx channel.subcarrier=2 radio.tx_power_dbm=35 "
    "radio.bandwidth_hz=400e6 radio.noise_figure_db=9"
)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "rate", "watts", "efficiency"),
    [
        ("", 149.35143, 543.70, 109.9),
        ("clusters=user_centric", 150.11330, 355.67, 169.0),
        ("precoder=lp_mmse clusters=user_centric", 123.66824, 345.09, 143.4),
        ("precoder=lp_mmse clusters=user_centric clusters.aps=1", 102.86049, 190.89, 218.7),
        ("precoder=lp_mmse clusters=dcc csi.length=4", 118.83763, 371.61, 127.9),
        ("precoder=p_mmse clusters=user_centric", 136.47247, 226.54, 241.4),
    ],
)
def test_digital_aps_on_the_street(command, reference, line, rate, watts, efficiency):
    summary = command(f"{STREET} method=digital_local {line}", f"channel.path={reference}/umi_sionna.npy").summary
    assert summary["sum_rate"]["mean"] == pytest.approx(rate, abs=1e-4)
    assert summary["power_w"]["mean"] == pytest.approx(watts, abs=0.01)
    assert summary["energy_efficiency"]["mean"] == pytest.approx(efficiency, abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "rate"),
    [
        ("method=local", 151.4),
        ("method=local csi=pilots phase_error_deg=5", 130.0),
        ("method=user_centric", 133.0),
        ("method=small_cells", 101.6),
        ("method=cooperative csi=pilots phase_error_deg=5", 138.9),
        ("method=cooperative algo.bcc=none clusters=user_centric", 154.6),
    ],
)
def test_hybrid_aps_on_the_street(command, reference, line, rate):
    summary = command(f"{STREET} {line}", f"channel.path={reference}/umi_sionna.npy").summary
    assert summary["sum_rate"]["mean"] == pytest.approx(rate, rel=0.01)


BLOCKS = (
    "channel.axes=NTLKM blocks=all radio.tx_power_dbm=23.0103 csi.power_dbm=20 csi.length=3 rf=digital clusters=dcc"
)


@pytest.mark.parametrize(
    ("precoder", "hardening", "instantaneous"),
    [("l_mmse", 26.05908, 27.12376), ("lp_mmse", 25.12293, 26.37828), ("p_mmse", 18.62605, 18.78060)],
)
def test_the_books_ergodic_rates_with_perfect_csi(reference, command, precoder, hardening, instantaneous):
    line = f"channel=file channel.path={reference}/book_blocks.npz {BLOCKS} power=fractional precoder={precoder}"
    for rate, value in (("hardening", hardening), ("instantaneous scaling=average", instantaneous)):
        assert command(f"{line} rate={rate}").summary["sum_rate"]["mean"] == pytest.approx(value, abs=1e-4)


@pytest.fixture
def as_the_book_heard(reference, monkeypatch):
    """The book's arrays, its drop with the very noise that its pilots had, and the factor into its units."""
    book, radio = np.load(reference / "book_blocks.npz"), Radio(10 * math.log10(200))
    drop = load_channels(reference / "book_blocks.npz", blocks="all", radio=radio)
    unit = math.sqrt(radio.stream_snr(1) / 200)  # The book's noise is 1, and its powers are in mW.
    sent = np.einsum("pk,tlkm->tlpm", book["book_pilot"] == np.arange(3)[:, None], book["h"][0]) * unit * math.sqrt(300)
    monkeypatch.setattr(
        "cfbeam.estimation.pilots.block_noise", lambda *_: torch.from_numpy(book["book_y"] - sent).unsqueeze(1)
    )
    return book, drop, unit


def test_the_books_estimate_and_the_rates_that_follow(as_the_book_heard):
    book, drop, unit = as_the_book_heard
    options = {"rf": "digital", "clusters": "dcc", "power": "fractional", "scaling": "average"}
    run, seen = partial(solve, drop, csi=CSI("pilots", 20, 3, 200), **options), []

    def look(channels, beams, effective, error_covariance):
        seen.append(error_covariance)
        return effective.mH

    np.testing.assert_allclose(run(precoder=look).h_estimate[0] * unit, book["book_estimate"], rtol=1e-8)
    np.testing.assert_allclose(seen[0][0] * unit**2, book["book_error"], rtol=1e-8)
    names = [name for name in book if name.endswith("mmse")]
    for name in names:
        _, rate, precoder = name.split("_", 2)
        np.testing.assert_allclose(run(precoder=precoder, rate=rate).rates[0], book[name], rtol=0, atol=1e-8)
    assert len(names) == 5


@pytest.mark.parametrize("engine", ENGINES)
def test_the_books_uplink(reference, as_the_book_heard, engine):
    options = {"rf": "digital", "clusters": "dcc", "csi": CSI("pilots", 20, 3, 200), "direction": "uplink"}
    book = np.load(reference / "book_uplink.npz")
    for name, rates in book.items():
        start, _, rest = name.partition("mmse_")
        lsfd, _, rate = rest.rpartition("_")
        precoder = f"{start}mmse" if start else "wmmse"  # Its combiner is MMSE over everyone.
        found = solve(as_the_book_heard[1], precoder=precoder, lsfd=lsfd or None, rate=rate, engine=engine, **options)
        # For local combiners, the book's hardening bound takes the APs to be independent.
        np.testing.assert_allclose(found.rates[0], rates, rtol=0, atol=0.071 if lsfd and rate == "hardening" else 1e-8)
    assert len(book) == 8


@pytest.mark.parametrize(
    ("precoder", "values"),
    [
        ("l_mmse", (24.55133, 26.15763, 20.55224)),
        ("lp_mmse", (23.99771, 25.71310, 19.99050)),
        ("p_mmse", (26.18204, 27.60824)),
    ],
)
def test_the_books_uplink_with_perfect_csi(reference, command, precoder, values):
    line = f"channel=file channel.path={reference}/book_blocks.npz {BLOCKS} direction=uplink precoder={precoder}"
    for rate, value in zip(("hardening", "instantaneous", "hardening lsfd=none"), values, strict=False):
        assert command(f"{line} rate={rate}").summary["sum_rate"]["mean"] == pytest.approx(value, abs=1e-4)


@pytest.mark.parametrize(
    ("precoder", "rate", "downlink", "uplink"),
    [
        ("l_mmse", "hardening", (0.7706, 1.7364, 2.371), (0.8199, 0.9145, 0.987)),
        ("l_mmse", "instantaneous", (0.8377, 1.9592, 2.503), (0.8608, 0.9673, 1.039)),
        ("p_mmse", "hardening", (1.4282, 1.7744, 2.571), (0.8600, 0.9348, 1.009)),
    ],
)
@pytest.mark.filterwarnings("ignore::cfbeam.InputWarning")
def test_the_worst_users_rate_on_the_books_drop(reference, precoder, rate, downlink, uplink):
    drop = load_channels(reference / "book_blocks.npz", blocks="all", radio=Radio(10 * math.log10(200)))
    options = {"rf": "digital", "clusters": "dcc", "power": "fractional", "csi": CSI("perfect", 20, 3)}
    run = partial(solve, drop, precoder=precoder, rate=rate, scaling="average", **options)
    for direction, wanted in {"downlink": downlink, "uplink": uplink}.items():
        found = [run(direction=direction, power_control=name).rates.min() for name in ("none", "max_min", "joint")]
        assert found[:2] == pytest.approx(wanted[:2], abs=1e-3) and 0.99 < found[2] / wanted[2] < 1.01
