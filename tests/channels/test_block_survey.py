"""Whether a user's blocks are independent, and have their covariance link by link."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from cfbeam import Channels, InputWarning, draw_channels, load_channels, solve
from cfbeam.channels.block_survey import BlockSurvey, independent_blocks


def normal(random, *shape):
    return random.normal(size=(*shape, 2)) @ [1, 1j] / 2**0.5


def doubts(h, covariance):
    return " ".join(BlockSurvey.of(Channels(h, 1.0, covariance=covariance)).doubts())


def rician(k_factors, blocks, random, turning=False):
    """h [1, T, L, K, 4] for K-factors [L, K], the covariance of its scattered part, and its whole covariance."""
    mean = np.sqrt(k_factors)[..., None] * np.exp(1j * random.uniform(-3, 3, (*k_factors.shape, 1)) * np.arange(4))
    phases = np.exp(2j * np.pi * random.random((blocks, *k_factors.shape, 1)) * turning)
    scattered = np.broadcast_to(np.eye(4), (*k_factors.shape, 4, 4))
    h = mean * phases + normal(random, blocks, *k_factors.shape, 4)
    return h[None], scattered, scattered + mean[..., None] * mean[..., None, :].conj()


@pytest.mark.parametrize("correlation", [0.7, 0.9])
def test_the_worth_of_correlated_blocks_has_its_closed_form(correlation):
    h = normal(np.random.default_rng(0), 1, 200, 5, 5, 4)
    for block in range(1, 200):
        h[:, block] = correlation * h[:, block - 1] + (1 - correlation**2) ** 0.5 * h[:, block]
    wanted = 200 * (1 - correlation**2) / (1 + correlation**2)
    turned = h * np.exp(2j * np.arange(200))[:, None, None, None]  # As by a frequency offset.
    assert [independent_blocks(torch.from_numpy(one)) for one in (h, turned)] == pytest.approx([wanted] * 2, rel=0.35)
    assert "are worth about" in doubts(h, np.broadcast_to(np.eye(4), (5, 5, 4, 4)))


def test_blocks_that_repeat_count_once():
    h = torch.from_numpy(normal(np.random.default_rng(0), 1, 10, 4, 4, 4))
    assert independent_blocks(h[:, :1].repeat(1, 30, 1, 1, 1)) == 1
    assert independent_blocks(h.repeat(1, 8, 1, 1, 1)) == pytest.approx(10, rel=0.1)


def test_sound_blocks_raise_no_doubt():
    random = np.random.default_rng(0)
    for seed in range(60):
        blocks, links = random.choice([1, 2, 3, 5, 20, 100]), random.choice([1, 2, 6], 2)
        drops = draw_channels(
            f"L{links[0]}K{links[1]}M4", 2, random.choice(["paper", "wide"]), blocks=int(blocks), seed=seed
        )
        assert doubts(drops.h, drops.covariance) == ""
        h, _, covariance = rician(10 ** random.uniform(-2, 4, links), blocks, random, turning=seed % 2)
        assert doubts(h, covariance) == ""


def test_a_few_links_whose_covariance_lacks_the_line_of_sight_are_named(command, tmp_path):
    k_factors = np.zeros((16, 4))
    k_factors[3, 1] = k_factors[9, 2] = 2
    h, scattered, whole = rician(k_factors, 40, np.random.default_rng(0))
    assert doubts(h, whole) == ""
    # Only the last of many drops is at fault, and the command reads them a few at a time.
    h, covariance = np.repeat(h, 3, 0), np.stack([whole, whole, scattered])
    np.savez(tmp_path / "drops", h=1e-5 * h, covariance=1e-10 * covariance)
    words = r"2 of 192 links \(AP 3 to user 1 in realization 2, AP 9 to user 2 in realization 2\).*line of sight"
    with pytest.warns(InputWarning, match=words):
        drops = load_channels(tmp_path / "drops.npz", blocks="all")
    with pytest.warns(InputWarning, match=words):
        solve(drops, rf="digital", precoder="mrt")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("cfbeam.runs.tasks.checks.SURVEY_NUMBERS", 2**14)
        assert "2 of 192 links" in command("channel=file channel.path=drops.npz blocks=all rf=digital").err


@pytest.mark.parametrize(
    ("change", "words"), [(lambda one: 10 * one, "far less power"), (torch.conj_physical, "directions")]
)
def test_one_wrong_link_among_many_is_named(change, words):
    drops = draw_channels("L6K6M8", 3, blocks=40)
    covariance = drops.covariance.clone()
    covariance[1, 4, 2] = change(covariance[1, 4, 2])
    with pytest.warns(InputWarning, match=f"1 of 108 links .AP 4 to user 2 in realization 1.*{words}"):
        solve(replace(drops, covariance=covariance), "geometry")


def test_a_time_series_in_a_file_gets_a_warning(command, tmp_path):
    random, seconds = np.random.default_rng(0), 8.9e-6 * np.arange(100)
    dopplers = 93 * np.cos(random.uniform(0, 7, (6, 4, 1, 8)))  # 1 m/s at 28 GHz.
    h = (normal(random, 6, 4, 4, 8) * np.exp(2j * np.pi * dopplers * seconds[:, None, None, None, None])).sum(-1)
    np.save(tmp_path / "walking", 1e-5 * h[None])
    said = command("channel=file channel.path=walking.npy blocks=all rf=digital").err
    assert "100 of them are worth about 2 independent ones" in said
