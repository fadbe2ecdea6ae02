"""The statistics of the 3GPP drops, against Sionna's own fading and against sums by hand."""

import math

import numpy as np
import pytest
import torch

from cfbeam import Array, dft_codebook, draw_channels, solve
from cfbeam.channels.models import rays, tr38901

REDRAWS = 600
ANTENNAS = {
    "plain": ("umi", 32, {}),
    "office": ("office", 8, {"spacing": 0.7, "spatial_consistency": True}),
    "pattern": ("umi", 8, {"pattern": "38.901", "downtilt_deg": 12, "indoor_share": 0.5}),
    "planar": ("umi", 8, {"array": Array(2), "downtilt_deg": 40}),
    "planar by columns": ("office", 8, {"array": Array(4, first="vertical"), "version": "16.1"}),
    "two polarizations": ("umi", 8, {"array": Array(polarizations=2), "downtilt_deg": 30}),
    "crossed": ("office", 16, {"array": Array(2, 2), "polarization": "cross", "pattern": "38.901"}),
    "horizontal": ("umi", 8, {"array": Array(polarizations=2), "polarization": "H", "downtilt_deg": 30}),
}


def sionnas_redraws(monkeypatch, network, channel, options):
    """A sample, and h [redraw, L, K, M] from Sionna with that sample's rays held and their phases drawn anew."""
    module, seen = tr38901.load(), []
    generator = module.ChannelCoefficientsGenerator
    usual = generator.__call__
    with monkeypatch.context() as patch:
        patch.setattr(generator, "__call__", lambda *given: seen.append(given) or usual(*given))
        sample = draw_channels(network, 1, channel, **options)
    ((own, times, frequency, k_factor, held, topology, spread),) = seen

    def repeated(values):
        return values.expand(REDRAWS // 6, *values.shape[1:]) if torch.is_tensor(values) else values

    for record in (held, topology):
        vars(record).update({name: repeated(values) for name, values in vars(record).items()})
    random, parts = np.random.default_rng(0), []
    for _ in range(6):
        held.phases = torch.from_numpy(random.uniform(-math.pi, math.pi, (*held.aoa.shape, 4)))
        with torch.inference_mode():
            parts.append(own(times, frequency, repeated(k_factor), held, topology, repeated(spread))[0].sum(3))
    h = torch.cat(parts)[:, :, :, 0, :, 0].conj() * 10 ** (-sample.path_loss_db[0, ..., None] / 20)
    array = sample.array
    if array.first != "vertical":
        h = h.unflatten(-1, (array.polarizations, -1, array.rows)).mT.flatten(-3)
    return sample, h


@pytest.mark.slow
@pytest.mark.parametrize("name", ANTENNAS)
def test_the_covariance_and_the_gain_are_those_of_sionnas_fading(monkeypatch, name):
    pytest.importorskip("sionna")
    channel, antennas, options = ANTENNAS[name]
    network = f"L2K2M{antennas}"
    sample, h = sionnas_redraws(monkeypatch, network, channel, options)
    drop = draw_channels(network, 1, channel, blocks=1, **options)
    theirs, ours = torch.einsum("tlkm,tlkw->lkmw", h, h.conj()) / REDRAWS, drop.covariance[0]
    distance = (theirs - ours).norm(dim=(-2, -1)) / ours.norm(dim=(-2, -1))
    # Sampling alone puts a Rayleigh link at √(effective rank/redraws), with a deviation below 1/√redraws.
    rank = (antennas * drop.mean_gain()[0] / ours.norm(dim=(-2, -1))) ** 2
    assert (distance < (rank.sqrt() + 2.5) / REDRAWS**0.5).all() and distance.mean() < 0.12
    for channels in (drop, sample):
        gaps = h.abs().square().mean((0, -1)) / channels.mean_gain()[0] - 1
        assert (gaps.abs() < 3.5 / (rank * REDRAWS).sqrt()).all()  # Three and a half deviations.
    if sample.element_gain_db is not None:
        torch.testing.assert_close(sample.mean_gain(), drop.mean_gain(), rtol=1e-9, atol=0)


@pytest.mark.slow
@pytest.mark.parametrize("line_of_sight", [True, False])
def test_the_blocks_fade_as_deeply_as_sionnas(monkeypatch, line_of_sight):
    pytest.importorskip("sionna")
    _, theirs = sionnas_redraws(monkeypatch, "L2K2M8", "umi", {"line_of_sight": line_of_sight})
    drop = draw_channels("L2K2M8", 1, "umi", blocks=6000, line_of_sight=line_of_sight)
    ours, scale = drop.h[0], drop.mean_gain()[0, ..., None]
    fourth = [((h.abs().square() / scale) ** 2).mean((0, -1)) for h in (ours, theirs)]
    assert fourth[0].numpy() == pytest.approx(fourth[1].numpy(), rel=0.15)
    assert fourth[0].mean() < 1.6 if line_of_sight else fourth[0].mean() == pytest.approx(2, abs=0.1)
    sampled = torch.einsum("tlkm,tlkw->lkmw", ours, ours.conj()) / len(ours)
    assert ((sampled - drop.covariance[0]) / scale[..., None]).abs().max() < 0.06
    assert (ours.mean(0) / scale.sqrt()).abs().max() < 0.06


def test_a_small_downtilt_hardly_changes_the_gain():
    pytest.importorskip("sionna")
    gains_db = draw_channels("L4K4M4", 2, "umi", downtilt_deg=5).element_gain_db
    assert gains_db.max() <= 0 and gains_db.median() > -0.05 and gains_db.min() > -0.3


@pytest.mark.parametrize("array", [Array(), Array(4), Array(2, 2, "vertical")])
def test_the_angles_of_a_drop_name_its_strongest_beam(array):
    pytest.importorskip("sionna")
    drops = draw_channels("L4K6M16", 2, "umi", blocks=1, line_of_sight=True, array=array)
    book, wave = dft_codebook(16, array), array.steering(drops.angle, 16, drops.elevation)
    mean_power = torch.einsum("mb,nlkmw,wb->nlkb", book.conj(), drops.covariance, book).real
    strongest, named = (
        one[..., : 16 // array.polarizations].argmax(-1) for one in (mean_power, (wave.conj() @ book).abs())
    )
    assert (strongest == named).double().mean() > 0.85
    shares = drops.path_gain.square() * array.polarizations
    assert 0.8 < shares.median() < shares.max() < 1  # The median K-factor is 9 dB.


@pytest.mark.parametrize("array", [Array(), Array(2), Array(3, first="vertical"), Array(2, 2)])
def test_the_covariance_is_the_sum_over_the_rays(array):
    random, each = np.random.default_rng(0), 12 // array.polarizations
    amplitudes = random.normal(size=(2, array.polarizations, 1, 1, 3, 5))
    waves = rays.Waves(*amplitudes, *random.uniform(-3, 3, (2, 1, 1, 3, 5)))
    wanted = np.zeros((12, 12), complex)
    for ray in np.ndindex(1, 1, 3, 5):
        up = np.exp(1j * waves.row_step[ray] * np.arange(array.rows))
        along = np.exp(1j * waves.column_step[ray] * np.arange(each // array.rows))
        steering = np.kron(along, up) if array.first == "vertical" else np.kron(up, along)
        for amplitude in amplitudes:
            wave = np.kron(amplitude[:, *ray], steering)
            wanted += np.outer(wave, wave.conj())
    np.testing.assert_allclose(rays.covariance(rays.correlation(waves, array, 12), array, 12)[0, 0], wanted, atol=1e-11)


def test_an_array_that_faces_down_is_crossed_with_a_user_beside_it():
    def vertical(zenith, azimuth):
        return np.ones((1, *zenith.shape)), np.zeros((1, *zenith.shape))

    beside = rays.Rays(*np.array([4, math.pi / 2, math.pi / 2, 0.01]).reshape(4, 1, 1, 1, 1))
    upright, down = (rays.at_antennas(beside, rays.Antennas(tilt, 0.5, vertical, True)) for tilt in (0, math.pi / 2))
    assert [upright.gain.item(), down.gain.item()] == pytest.approx([4, 0.04])
    assert [down.column_step.item(), down.row_step.item()] == pytest.approx([-math.pi, 0])


def test_the_command_gives_the_librarys_drops_in_any_batches_and_from_its_cache(command):
    pytest.importorskip("sionna")
    antennas = {"array": Array(2, 2), "pattern": "38.901", "polarization": "cross"}
    wanted = solve(draw_channels("L3K2M8", 3, "office", blocks=4, **antennas), method="user_centric", csi="pilots")
    line = "channel=office network=L3K2M8 realizations=3 method=user_centric csi=pilots channel.cache=kept"
    line += " array.rows=2 array.polarizations=2 channel.pattern=38.901 channel.polarization=cross"
    command(line)  # Samples in the same cache are no drops for blocks.
    for more in ("", "batch_size=1"):
        np.testing.assert_array_equal(command(f"{line} blocks=4 {more}").results["rates"], wanted.rates)
