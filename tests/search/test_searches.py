import itertools
import math

import numpy as np
import oracle
import pytest
import torch
from helpers import LOCAL, PAPER_SEARCHES, assert_sound, conflicts, with_blocked_links

from cfbeam import RF, Channels, InputError, dft_codebook, draw_channels, evaluate, solve
from cfbeam.channels.geometric import steering
from cfbeam.search.combinations import assignments, count_assignments
from cfbeam.search.starts import initial_beams

EVERY_SEARCH = [*PAPER_SEARCHES, "refine"]


@pytest.mark.parametrize(
    ("network", "algo"),
    [("L2K2M4", algo) for algo in PAPER_SEARCHES[:-1]]
    + [
        ("L3K3M4", "linear_iis_rate"),
        ("L3K3M4", "semicentralized"),
        ("L2K5M8", "linear_ii_rate"),
        ("L2K5M8", "linear_ii_dl"),
    ],
)
@pytest.mark.parametrize("precoder", LOCAL)
def test_beams_are_those_of_plain_loops(network, algo, precoder):
    drawn = draw_channels(network, 2, "multipath")
    for channels, bcc, rf in [
        (drawn, "full", RF()),
        (drawn, "none", RF()),
        (with_blocked_links(drawn), "full", RF()),
        (drawn, "full", RF("smart", offset=0.3)),
    ]:
        starts = initial_beams(channels, channels.network.antennas, 1, bcc != "none", 0)
        starts = torch.where(rf.served(channels).unsqueeze(1), starts, -1).numpy()
        plain = [
            oracle.Realization(h, snr, precoder, bcc) for h, snr in zip(channels.h, channels.stream_snr, strict=True)
        ]
        beams = [one.search(algo, start, 2) for one, start in zip(plain, starts, strict=True)]
        for engine in ("fast", "direct"):
            solution = solve(channels, algo, precoder, inits=1, bcc=bcc, rf=rf, engine=engine)
            np.testing.assert_array_equal(solution.beams, beams)
            np.testing.assert_allclose(
                solution.sum_rate, [one.sum_rate(b) for one, b in zip(plain, beams, strict=True)]
            )


@pytest.mark.parametrize(("network", "count"), [("L3K2M8", 300), ("L4K4M8", 100), ("L3K6M12", 40)])
@pytest.mark.parametrize("precoder", LOCAL)
@pytest.mark.parametrize("bcc", ["full", "init", "none"])
def test_engines_choose_the_same_beams(network, count, precoder, bcc):
    channels = draw_channels(network, count)
    fast, direct = (solve(channels, precoder=precoder, bcc=bcc, engine=engine) for engine in ("fast", "direct"))
    assert torch.equal(fast.beams, direct.beams)


@pytest.mark.parametrize("precoder", ["zf", "mmse"])
@pytest.mark.parametrize("case", ["one beam on every chain", "very low SNR", "silent streams", "overflowing product"])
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
    fast, direct = (solve(channels, engine=engine, **search) for engine in ("fast", "direct"))
    assert torch.equal(fast.beams, direct.beams)
    assert (fast.sum_rate > 1024).all() == (case == "overflowing product")


@pytest.mark.parametrize("users", [2, 4, 8])
@pytest.mark.parametrize("snr_db", [60, 75, 85])
@pytest.mark.parametrize("precoder", LOCAL)
@pytest.mark.parametrize("rf", [RF(), RF("naive", 2)])
def test_engines_agree_at_high_snr(users, snr_db, precoder, rf):
    h = torch.randn(5, 2, users, 12, dtype=torch.complex128, generator=torch.Generator().manual_seed(0))
    channels = Channels(h / math.sqrt(12), 10 ** (snr_db / 10))
    fast, direct = (solve(channels, precoder=precoder, rf=rf, iters=1, engine=e) for e in ("fast", "direct"))
    torch.testing.assert_close(fast.sum_rate, direct.sum_rate, rtol=1e-6, atol=0)


def test_engines_agree_in_an_ill_conditioned_network():
    channels = draw_channels("L25K20M32", 6)
    fast, direct = (solve(channels, inits=1, iters=1, engine=engine).sum_rate for engine in ("fast", "direct"))
    gap = fast - direct
    assert gap.mean().abs() <= 3 * gap.std() / math.sqrt(len(gap)) + 1e-9


@pytest.mark.parametrize("network", ["L3K2M8", "L2K5M8"])
@pytest.mark.parametrize("precoder", LOCAL)
@pytest.mark.parametrize("algo", ["linear_ii_rate", "linear_ii_dl", "refine"])
def test_beams_that_are_not_orthogonal(network, precoder, algo):
    channels = draw_channels(network, 20, "multipath")
    generator = torch.Generator().manual_seed(0)
    random = torch.nn.functional.normalize(torch.randn(8, 11, dtype=torch.complex128, generator=generator), dim=0)
    for codebook in (dft_codebook(8, oversampling=2), random):
        fast, direct = (solve(channels, algo, precoder, codebook=codebook, engine=e) for e in ("fast", "direct"))
        assert torch.equal(fast.beams, direct.beams)
        assert_sound(channels, fast, codebook)


@pytest.mark.parametrize("algo", EVERY_SEARCH)
@pytest.mark.parametrize("precoder", LOCAL)
@pytest.mark.parametrize("rf", [RF(), RF("naive", 1), RF("smart")])
def test_every_combination_keeps_bcc_and_stays_below_the_optimum(algo, precoder, rf):
    channels = draw_channels("L3K2M4", 30)
    solution = solve(channels, algo, precoder, rf=rf)
    assert_sound(channels, solution)
    assert conflicts(solution.beams) == 0 == solution.conflict.sum()
    assert torch.equal(solution.beams >= 0, rf.served(channels))
    assert (solution.sum_rate <= solve(channels, "exhaustive", precoder, rf=rf).sum_rate * (1 + 1e-8)).all()


def two_users_at_one_angle():
    channels = draw_channels("L2K3M4", 6)
    return Channels(channels.h[:, :, [0, 0, 1]] * torch.tensor([1, 0.5j, 1]).view(3, 1), channels.stream_snr)


def users_on_the_grid():
    return Channels(dft_codebook(4).T[[0, 0, 2]].expand(2, 2, 3, 4), 100.0)


HARD = {
    "one user": lambda: draw_channels("L3K1M4", 6),
    "one AP": lambda: draw_channels("L1K3M4", 6),
    "one of each": lambda: draw_channels("L1K1M1", 6),
    "as many users as beams": lambda: draw_channels("L2K4M4", 6),
    "blocked links": lambda: with_blocked_links(draw_channels("L2K3M4", 6)),
    "all blocked": lambda: Channels(torch.zeros(2, 2, 2, 4), 100.0),
    "silent streams": lambda: draw_channels("L2K3M4", 6, "published_wide"),
    "no path loss": lambda: Channels(draw_channels("L2K3M4", 6).h * 1e5, 1e12),
    "one angle": two_users_at_one_angle,
    "on the grid": users_on_the_grid,
}


@pytest.mark.parametrize("case", HARD)
@pytest.mark.parametrize("precoder", [*LOCAL, "cooperative"])
def test_hard_cases_give_sound_rates(case, precoder):
    channels = HARD[case]()
    for algo in EVERY_SEARCH if precoder != "cooperative" else ["refine"]:
        for bcc in ("full", "none"):
            solution = solve(channels, algo, precoder, bcc=bcc, inits=1)
            assert_sound(channels, solution)
            assert conflicts(solution.beams) == solution.conflict.sum() <= (bcc == "none") * len(channels)


@pytest.mark.parametrize("case", ["one angle", "on the grid", "blocked links", "no path loss"])
@pytest.mark.parametrize("precoder", LOCAL)
def test_engines_agree_where_h_is_singular(case, precoder):
    fast, direct = (solve(HARD[case](), precoder=precoder, engine=engine) for engine in ("fast", "direct"))
    torch.testing.assert_close(fast.sum_rate, direct.sum_rate)


@pytest.mark.parametrize("network", ["L3K2M8", "L4K4M8", "L3K6M12"])
@pytest.mark.parametrize(
    ("algo", "precoder"),
    [
        ("linear_ii_rate", "zf"),
        ("linear_iis_rate", "mmse"),
        ("linear_ii_dl", "mrt"),
        ("refine", "zf"),
        ("refine", "cooperative"),
    ],
)
def test_batch_size_changes_nothing(network, algo, precoder):
    channels = draw_channels(network, 23)
    whole, pieces = solve(channels, algo, precoder), solve(channels, algo, precoder, batch_size=11)
    assert torch.equal(whole.beams, pieces.beams)
    assert torch.equal(whole.rates, pieces.rates)


@pytest.mark.parametrize("bcc", ["full", "init"])
def test_batch_size_changes_nothing_even_where_rounding_decides(bcc):
    channels = draw_channels("L4K20M32", 16, "wide")
    whole, pieces = (solve(channels, inits=1, bcc=bcc, batch_size=size) for size in (16, 3))
    assert torch.equal(whole.beams, pieces.beams) and torch.equal(whole.rates, pieces.rates)


def test_a_user_off_broadside_gets_the_beam_of_the_formula():
    # Beam b points at sin θ = −2b/M, modulo 2.
    sines = torch.tensor([-0.25, -0.5, 0.25, 0.7], dtype=torch.float64)
    channels = Channels(steering(sines.asin(), 8).view(4, 1, 1, 8), 10.0)
    for algo in EVERY_SEARCH:
        assert solve(channels, algo).beams.flatten().tolist() == [1, 2, 7, 5]


def test_more_starts_and_passes_never_hurt():
    channels = draw_channels("L4K4M8", 100)
    rates = [solve(channels, inits=inits, iters=iters).sum_rate for inits, iters in [(1, 1), (1, 3), (3, 3)]]
    for fewer, more in itertools.pairwise(rates):
        assert (more >= fewer * (1 - 1e-8)).all() and more.mean() > fewer.mean()


def test_conflict_free_starts_repeat_the_first_ap_once_the_codebook_runs_out():
    starts = initial_beams(draw_channels("L4K3M8", 20), 8, 2, True, 0).flatten(0, 1)
    assert conflicts(starts) == 0
    assert (starts.flatten(1)[:, :8].sort().values == torch.arange(8)).all()
    assert torch.equal(starts[:, 3], starts[:, 0]) and torch.equal(starts[:, 2, 2], starts[:, 0, 2])


@pytest.mark.parametrize("algo", EVERY_SEARCH)
def test_a_search_leaves_its_input_alone(algo):
    drawn = draw_channels("L3K2M4", 5)
    channels = Channels(drawn.h.clone(), drawn.stream_snr, initial_beams=initial_beams(drawn, 4, 2, True, 7))
    solve(channels, algo)
    assert torch.equal(channels.initial_beams, initial_beams(drawn, 4, 2, True, 7))
    assert torch.equal(channels.h, drawn.h)


@pytest.mark.parametrize(("aps", "users", "beams"), [(2, 2, 3), (3, 2, 4), (2, 3, 4), (1, 3, 3)])
def test_assignments_are_all_those_without_a_conflict(aps, users, beams):
    every = itertools.product(range(beams), repeat=aps * users)
    expected = [list(row) for row in every if not conflicts(np.reshape(row, (1, aps, users)))]
    assert assignments(tuple(range(users)) * aps, beams, True).tolist() == expected
    assert count_assignments([aps] * users, beams, True) == len(expected)


def test_shut_off_rules():
    loss = torch.tensor([[[100.0, 90, 110, 97]]])
    channels = Channels(torch.ones(1, 1, 4, 4), 1.0, path_loss_db=loss)
    # The mean is 99.25 dB and the variance 51.7, so the paper's threshold is 96.6 dB.
    assert RF("smart").served(channels).flatten().tolist() == [False, True, False, False]
    assert RF("smart", offset=1).served(channels).flatten().tolist() == [True, True, False, True]
    assert RF("naive", 2).served(channels).flatten().tolist() == [False, True, False, True]
    from_norms = Channels(channels.h * 10 ** (-loss.unsqueeze(-1) / 20), 1e12)
    torch.testing.assert_close(from_norms.loss_db(), loss.double(), rtol=0, atol=1e-4)


def test_geometry_never_sees_the_fading():
    channels = draw_channels("L3K2M8", 200)
    other = Channels(channels.h.flip(0), channels.stream_snr, channels.path_loss_db, channels.angle)
    beams = solve(channels, "geometry").beams
    assert torch.equal(beams, solve(other, "geometry").beams)
    assert torch.equal(beams, solve(channels, "disjoint_linear_dl").beams)  # With one path, fading only scales.
    with pytest.raises(InputError, match="lack path_loss_db and angle"):
        solve(Channels(channels.h, 1.0), "geometry")


def test_evaluate_gives_the_rates_of_a_search():
    channels = draw_channels("L4K4M8", 10)
    for rf, precoder in [("naive", "mmse"), ("all", "zf"), ("pooled", "cooperative")]:
        solution = solve(channels, "refine", precoder, rf=rf)
        torch.testing.assert_close(
            evaluate(channels, solution.beams, precoder, pooled=rf == "pooled").rates, solution.rates
        )
