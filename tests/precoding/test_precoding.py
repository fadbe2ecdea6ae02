import pytest
import torch
from helpers import LOCAL, assert_sound, rates_of, with_blocked_links

from cfbeam import RF, Channels, dft_codebook, draw_channels, evaluate, solve
from cfbeam.precoding.quick.pseudoinverse import pseudo_inverse


def random_beams(channels, low=0, high=None):
    generator = torch.Generator().manual_seed(1)
    return torch.randint(low, high or channels.network.antennas, channels.stream_snr.shape, generator=generator)


@pytest.mark.parametrize("precoder", LOCAL)
def test_every_stream_has_unit_norm_and_the_order_of_beams_does_not_matter(precoder):
    channels = draw_channels("L4K4M8", 50)
    beams = random_beams(channels)  # Many repeat.
    solution = evaluate(channels, beams, precoder)
    assert_sound(channels, solution)
    assert (solution.precoders.abs().sum(-2) > 0).all()
    torch.testing.assert_close(evaluate(channels, beams.roll(1, -1), precoder).rates, solution.rates)


def test_the_pseudo_inverse_is_torchs():
    matrices = torch.randn(9, 5, 5, dtype=torch.complex128, generator=torch.Generator().manual_seed(0))
    matrices[1, :, 3] = matrices[1, :, 0]
    matrices[2, :, 2] = 0
    matrices[3, 4] = 0
    matrices[4, 1] = 2 * matrices[4, 0]
    matrices[5] = 0
    matrices[6, 1:4], matrices[6, :, 0] = 0, 0
    matrices[7, 0], matrices[7, :, 2:] = 0, 0
    matrices[8, 2], matrices[8, :, 4] = 0, 0
    torch.testing.assert_close(pseudo_inverse(matrices), torch.linalg.pinv(matrices))


def test_one_link_by_hand():
    channels = Channels(2 * dft_codebook(4)[:, 1].view(1, 1, 1, 4), stream_snr=3.75)
    solution = solve(channels)
    assert solution.rates.item() == pytest.approx(4) == solution.upper_bound.item()


@pytest.mark.parametrize("channel", ["paper", "wide", "published"])
@pytest.mark.parametrize("oversampling", [1, 2])
def test_cooperation_never_falls_below_a_local_precoder(channel, oversampling):
    channels, codebook = (
        with_blocked_links(draw_channels("L4K4M8", 40, channel)),
        dft_codebook(8, oversampling=oversampling),
    )
    beams = random_beams(channels, -1, 8 * oversampling)
    solution = evaluate(channels, beams, "cooperative", codebook=codebook)
    assert_sound(channels, solution, codebook)
    assert torch.equal(solution.precoders.abs().sum(-2) > 0, (beams >= 0) & (channels.h.abs().sum(-1) > 0))
    assert solution.rates[0, 0] == 0
    for precoder in ("zf", "mmse"):
        local = evaluate(channels, beams, precoder, codebook=codebook).sum_rate
        assert (solution.sum_rate >= local - 1e-12).all() and solution.sum_rate.mean() > local.mean()


def gain_by_autograd(channels, solution):
    """The share that Adam, on the spheres and started from the solution, adds in each realization."""
    analog = (dft_codebook(channels.network.antennas).T[solution.beams] * (solution.beams >= 0).unsqueeze(-1)).mT
    weights, best = solution.precoders.clone().requires_grad_(), solution.sum_rate
    for rate in (1e-2, 1e-3):
        optimizer = torch.optim.Adam([weights], rate)
        for _ in range(200):
            sum_rate = rates_of(channels, torch.nn.functional.normalize(analog @ weights, dim=-2)).sum(-1)
            best = torch.maximum(best, sum_rate.detach())
            optimizer.zero_grad()
            (-sum_rate.sum()).backward()
            optimizer.step()
    return best / solution.sum_rate - 1


@pytest.mark.parametrize(
    ("network", "channel", "rf"),
    [("L3K2M8", "paper", "all"), ("L4K4M8", "wide", "all"), ("L4K4M8", "paper", RF("pooled", 2))],
)
def test_a_general_optimizer_gains_under_a_thousandth(network, channel, rf):
    channels = draw_channels(network, 20, channel)
    assert gain_by_autograd(channels, solve(channels, "refine", "cooperative", rf=rf)).max() < 1e-3


def test_that_optimizer_does_improve_on_mmse():
    channels = draw_channels("L4K4M8", 20)
    assert gain_by_autograd(channels, solve(channels, "refine", "mmse")).mean() > 0.01
