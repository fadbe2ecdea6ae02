import itertools

import numpy as np
import oracle
import pytest
import torch
from helpers import ENGINES, HARD, LOCAL, PAPER_SEARCHES, assert_sound, conflicts, served_under, with_blocked_links

from cfbeam import RF, Channels, InputError, draw_channels, evaluate, solve
from cfbeam.channels.array import LINEAR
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
        starts = torch.where(served_under(rf, channels).unsqueeze(1), starts, -1).numpy()
        plain = [
            oracle.Realization(h, snr, precoder, bcc) for h, snr in zip(channels.h, channels.stream_snr, strict=True)
        ]
        beams = [one.search(algo, start, 2) for one, start in zip(plain, starts, strict=True)]
        for engine in ENGINES:
            solution = solve(channels, algo, precoder, inits=1, bcc=bcc, rf=rf, engine=engine)
            np.testing.assert_array_equal(solution.beams, beams)
            np.testing.assert_allclose(
                solution.sum_rate, [one.sum_rate(b) for one, b in zip(plain, beams, strict=True)]
            )


@pytest.mark.parametrize("algo", EVERY_SEARCH)
@pytest.mark.parametrize("precoder", LOCAL)
@pytest.mark.parametrize("rf", [RF(), RF("naive", 1), RF("smart")])
def test_every_combination_keeps_bcc_and_stays_below_the_optimum(algo, precoder, rf):
    channels = draw_channels("L3K2M4", 30)
    solution = solve(channels, algo, precoder, rf=rf)
    assert_sound(channels, solution)
    assert conflicts(solution.beams) == 0 == solution.conflict.sum()
    assert torch.equal(solution.beams >= 0, served_under(rf, channels))
    assert (solution.sum_rate <= solve(channels, "exhaustive", precoder, rf=rf).sum_rate * (1 + 1e-8)).all()


@pytest.mark.parametrize("case", HARD)
@pytest.mark.parametrize("precoder", [*LOCAL, "cooperative"])
def test_hard_cases_give_sound_rates(case, precoder):
    channels = HARD[case]()
    for algo in EVERY_SEARCH if precoder != "cooperative" else ["refine"]:
        for bcc in ("full", "none"):
            solution = solve(channels, algo, precoder, bcc=bcc, inits=1)
            assert_sound(channels, solution)
            assert conflicts(solution.beams) == solution.conflict.sum() <= (bcc == "none") * len(channels)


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
    channels = Channels(LINEAR.steering(sines.asin(), 8).view(4, 1, 1, 8), 10.0)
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
    assert served_under(RF("smart"), channels).flatten().tolist() == [False, True, False, False]
    assert served_under(RF("smart", offset=1), channels).flatten().tolist() == [True, True, False, True]
    assert served_under(RF("naive", 2), channels).flatten().tolist() == [False, True, False, True]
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
