import itertools

import pytest
import torch
from helpers import assert_sound, conflicts

from cfbeam import RF, draw_channels, evaluate, solve
from cfbeam.search import refine
from cfbeam.search.refine.partition import best_of_groups, merge_groups, trade_beams
from cfbeam.search.refine.swap import BeamSwap


@pytest.mark.slow
def test_it_comes_within_a_thousandth_of_the_optimum():
    channels = draw_channels("L3K2M8", 400)
    assert solve(channels, "refine").sum_rate.mean() >= 0.999 * solve(channels, "exhaustive").sum_rate.mean()


@pytest.mark.parametrize("precoder", ["zf", "mmse", "mrt"])
def test_it_only_improves_and_ends_where_no_single_move_gains(precoder, monkeypatch):
    channels, starts, greedy = draw_channels("L3K3M6", 30), [], refine.greedy_beams
    monkeypatch.setattr(refine, "greedy_beams", lambda problem: starts.append(greedy(problem)) or greedy(problem))
    solve(channels, "refine", precoder, engine="tensor", tolerance=1)  # In one piece, so it notes every start.
    solution = solve(channels, "refine", precoder, tolerance=0)
    gain = solution.sum_rate - evaluate(channels, starts[0], precoder).sum_rate
    assert gain.min() > -1e-9 and gain.mean() > 0
    for ap, user, beam in itertools.product(range(3), range(3), range(6)):
        beams = solution.beams.clone()
        beams[:, ap, user] = beam
        moved = evaluate(channels, beams, precoder)
        assert (moved.conflict | (moved.sum_rate <= solution.sum_rate * (1 + 1e-7))).all()


def test_a_beam_is_handed_over_unless_that_comes_back_to_the_same_ap():
    beams = torch.tensor([[[0, 1], [2, 3], [2, 4]], [[0, 1], [2, 3], [2, 1]]])
    swap = BeamSwap(beams, ap=0, user=torch.zeros(2, 1, dtype=torch.long), size=5)
    assert swap.allowed.tolist() == [[True, False, True, True, True], [True, False, True, False, True]]
    assert swap.take(torch.tensor([3, 4])).tolist() == [[[3, 1], [3, 2], [4, 2]], [[4, 1], [2, 3], [2, 1]]]


@pytest.mark.parametrize("aps", [2, 3, 4, 5, 8, 9, 10, 33])
def test_a_hand_over_is_followed_along_the_longest_chain(aps):
    # Each AP shares a beam with the next, user 0's and user 1's in turn. AP 0 shares user 1's.
    place = torch.arange(aps)
    beams = torch.stack([2 * ((place + 1) // 2), 2 * (place // 2) + 1], -1).unsqueeze(0)
    user, size = torch.zeros(1, 1, dtype=torch.long), aps + 2
    assert not BeamSwap(beams, 0, user, size).allowed[0, beams[0, :, 1]].any()
    beams[0, 0, 1] = size - 1  # Now the chain ends before AP 0.
    taken = BeamSwap(beams, 0, user, size).take(beams[:, -1, 1])
    assert torch.equal(taken[0, 1:], beams[0, 1:].flip(-1)) and taken[0, 0].tolist() == [beams[0, -1, 1], size - 1]


def test_trading_ends_where_no_hand_over_or_exchange_gains():
    scores = torch.rand(20, 5, 7, dtype=torch.float64, generator=torch.Generator().manual_seed(0))

    def total(owner):
        groups = [scores.masked_fill(owner.unsqueeze(1) != user, -torch.inf).amax(-1) for user in range(4)]
        return sum(groups).sum(-1)

    merged = merge_groups(scores, 4)
    owner = trade_beams(scores, merged, 4)
    assert (total(owner) >= total(merged)).all() and total(owner).sum() > total(merged).sum()
    beams = best_of_groups(scores, owner, 4)
    assert conflicts(beams) == 0
    torch.testing.assert_close(scores.gather(2, beams).sum((1, 2)), total(owner))
    for beam, other in itertools.product(range(7), repeat=2):
        handed, exchanged = owner.clone(), owner.clone()
        handed[:, beam] = other % 4
        exchanged[:, [beam, other]] = owner[:, [other, beam]]
        assert (torch.maximum(total(handed), total(exchanged)) <= total(owner) + 1e-7).all()


@pytest.mark.parametrize(
    ("channel", "settings", "share"),
    [
        ("paper", {}, 0.95),
        ("paper", {"bcc": "init"}, 0.99),
        ("wide", {}, 0.92),
        ("paper", {"rf": RF("pooled", 5)}, 0.90),
    ],
)
def test_share_of_the_upper_bound_in_a_large_network(channel, settings, share):
    channels = draw_channels("L25K20M32", 6, channel)
    solution = solve(channels, "refine", "cooperative", **settings)
    assert_sound(channels, solution)
    assert solution.sum_rate.mean() >= share * solution.upper_bound.mean()
    assert "bcc" in settings or not solution.conflict.any()


def test_under_zf_it_beats_the_linear_search_in_a_large_network():
    channels = draw_channels("L25K20M32", 6)
    solution = solve(channels, "refine")
    assert conflicts(solution.beams) == 0
    assert solution.sum_rate.mean() >= 1.05 * solve(channels).sum_rate.mean()


@pytest.mark.parametrize("chains", [1, 3])
def test_pooled_chains_carry_every_stream_even_with_more_users_than_antennas(chains):
    channels = draw_channels("L4K6M4", 10)
    solution = solve(channels, "refine", "cooperative", rf=RF("pooled", chains))
    assert_sound(channels, solution)
    assert (solution.beams[..., :chains] >= 0).all() and (solution.beams[..., chains:] == -1).all()
    assert (solution.precoders.abs().sum(-2) > 0).all()
