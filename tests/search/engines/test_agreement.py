"""The three engines against each other."""

import math

import numpy as np
import pytest
import torch
from helpers import ENGINES, HARD, LOCAL, assert_sound, with_blocked_links

from cfbeam import RF, Channels, dft_codebook, draw_channels, solve


def assert_same_beams(channels, *arguments, **settings):
    direct, fast, tensor = (solve(channels, *arguments, engine=engine, **settings) for engine in ENGINES)
    assert torch.equal(fast.beams, direct.beams)
    assert torch.equal(tensor.beams, direct.beams)
    return fast


@pytest.mark.parametrize("seed", [*range(20), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(20, 60))])
def test_random_networks_and_settings(seed):
    random = np.random.default_rng(seed)
    aps, users, subcarriers = (int(random.choice(sizes)) for sizes in ([1, 2, 3, 4], [1, 2, 2, 3, 4, 5, 9], [1, 1, 3]))
    shape = (4, subcarriers, aps, users, users + int(random.integers(5)))
    h = random.normal(size=shape) + 1j * random.normal(size=shape)
    h *= random.random((*shape[:-1], 1)) > random.choice([0, 0.3])
    snr = 10 ** random.uniform(-1, 4) * random.uniform(0.2, 1, (4, aps, users))
    starts = random.integers(shape[-1], size=(4, 2, aps, users)) if random.random() < 0.3 else None
    algo = str(random.choice(["linear_ii_rate", "linear_ii_dl", "linear_iis_rate", "refine"]))
    assert_same_beams(
        Channels(h, snr, initial_beams=starts),
        algo,
        str(random.choice(["zf", "zf", "mmse", "mrt", "cooperative"])),
        bcc=str(random.choice(["full", "init", "none"])),
        rf=[RF(), RF(), RF("naive", (users + 1) // 2), RF("smart", offset=0.5)][random.integers(4)],
    )


def test_blocked_links_in_a_large_network():
    assert_same_beams(with_blocked_links(draw_channels("L4K20M32", 3, "multipath")), inits=1, iters=1)


def test_users_whose_gains_differ_by_many_orders():
    # Kernels that lose the weak users to rounding reach 181 here. A fresh factorization for each visit gives 191.
    assert solve(draw_channels("L30K25M64", 12, "wide"), inits=1, iters=1).sum_rate.mean() > 185.5


def test_a_batch_in_which_some_realizations_need_the_direct_engine():
    plain, hard = draw_channels("L2K3M4", 6, seed=1), HARD["one angle"]()
    assert_same_beams(Channels(torch.stack([plain.h, hard.h], 1).flatten(0, 1), plain.stream_snr[0]))


@pytest.mark.parametrize(("network", "count"), [("L3K2M8", 300), ("L4K4M8", 100), ("L3K6M12", 40)])
@pytest.mark.parametrize("precoder", LOCAL)
@pytest.mark.parametrize("bcc", ["full", "init", "none"])
def test_engines_choose_the_same_beams(network, count, precoder, bcc):
    channels = draw_channels(network, count)
    assert_same_beams(channels, precoder=precoder, bcc=bcc)


@pytest.mark.parametrize("precoder", ["zf", "mmse"])
@pytest.mark.parametrize(
    "case",
    [
        "one beam on every chain",
        "very low SNR",
        "silent streams",
        pytest.param("overflowing product", marks=pytest.mark.slow),
    ],
)
def test_engines_choose_the_same_beams_for_many_users(case, precoder):
    channels = draw_channels("L2K7M9", 10, "multipath")
    if case == "one beam on every chain":
        channels = Channels(channels.h, channels.stream_snr, initial_beams=torch.full((10, 1, 2, 7), 3))
    elif case == "very low SNR":
        channels = Channels(channels.h, channels.stream_snr * 1e-16)
    elif case == "silent streams":
        channels = Channels(channels.h, channels.stream_snr * (torch.arange(7) % 3 > 0))
    else:
        h = torch.randn(1, 1, 60, 62, dtype=torch.complex128, generator=torch.Generator().manual_seed(0))
        channels = Channels(h, 1e7)
    search = {"precoder": precoder, "bcc": "none", "inits": 1, "iters": 1}
    fast = assert_same_beams(channels, **search)
    assert (fast.sum_rate > 1024).all() == (case == "overflowing product")


@pytest.mark.parametrize("users", [2, 4, 8])
@pytest.mark.parametrize("snr_db", [60, 75, 85, 130])
@pytest.mark.parametrize("precoder", LOCAL)
@pytest.mark.parametrize("rf", [RF(), RF("naive", 2)])
def test_engines_agree_at_high_snr(users, snr_db, precoder, rf):
    h = torch.randn(5, 2, users, 12, dtype=torch.complex128, generator=torch.Generator().manual_seed(0))
    channels = Channels(h / math.sqrt(12), 10 ** (snr_db / 10))
    direct, *others = (solve(channels, precoder=precoder, rf=rf, iters=1, engine=engine) for engine in ENGINES)
    for other in others:
        torch.testing.assert_close(other.sum_rate, direct.sum_rate, rtol=1e-6, atol=0)


@pytest.mark.slow
def test_engines_agree_in_an_ill_conditioned_network():
    # Rounding decides some beams here. One that does sends the search another way, and moves the sum-rate by about 1%.
    channels = draw_channels("L25K20M32", 5)
    direct, *others = (solve(channels, inits=1, iters=1, engine=engine).sum_rate for engine in ENGINES)
    assert direct.min() > 215
    for other in others:
        torch.testing.assert_close(other, direct, rtol=0.03, atol=0)
        assert abs(other.mean() / direct.mean() - 1) < 0.01


@pytest.mark.parametrize("engine", ["fast", "tensor"])
def test_dependent_beams_need_no_direct_engine(engine, monkeypatch):
    options = {"codebook": dft_codebook(8, rows=2, oversampling=2), "engine": engine}
    # The value is the direct engine's.
    assert solve(draw_channels("L4K4M8", 200), **options).sum_rate.mean() == pytest.approx(47.12376, abs=1e-4)
    monkeypatch.setattr("cfbeam.search.engines.DirectScorer", None)
    assert solve(draw_channels("L4K4M8", 50, "multipath"), **options).sum_rate.min() > 40


@pytest.mark.parametrize("network", ["L3K2M8", "L2K5M8"])
@pytest.mark.parametrize("precoder", LOCAL)
@pytest.mark.parametrize("algo", ["linear_ii_rate", "linear_ii_dl", "refine"])
@pytest.mark.slow
def test_beams_that_are_not_orthogonal(network, precoder, algo):
    channels = draw_channels(network, 20, "multipath")
    generator = torch.Generator().manual_seed(0)
    random = torch.nn.functional.normalize(torch.randn(8, 11, dtype=torch.complex128, generator=generator), dim=0)
    for codebook in (dft_codebook(8, oversampling=2), random):
        fast = assert_same_beams(channels, algo, precoder, codebook=codebook)
        assert_sound(channels, fast, codebook)


@pytest.mark.parametrize("case", ["one angle", "on the grid", "blocked links", "no path loss"])
@pytest.mark.parametrize("precoder", LOCAL)
def test_engines_agree_where_h_is_singular(case, precoder):
    direct, *others = (solve(HARD[case](), precoder=precoder, engine=engine) for engine in ENGINES)
    for other in others:
        torch.testing.assert_close(other.sum_rate, direct.sum_rate)
