"""Channels and checks that several test files use."""

import csv

import matplotlib
import numpy as np
import torch

from cfbeam import Channels, Radio, dft_codebook, draw_channels
from cfbeam.channels.files.layouts import Layout
from cfbeam.channels.files.loading import open_channels
from cfbeam.serving.rf import rf_mode
from cfbeam.settings import values_of

PAPER_SEARCHES = [
    "linear_ii_rate",
    "linear_ii_dl",
    "linear_iis_rate",
    "semilinear_ii_rate",
    "semilinear_iis_rate",
    "semicentralized",
    "exhaustive",
    "disjoint_linear_dl",
]
ENGINES = ["direct", "fast", "tensor"]
LOCAL = ["zf", "mmse", "mrt"]


def with_blocked_links(channels):
    """A quarter of the links blocked, and in the first realization user 0 everywhere."""
    alive = np.random.default_rng(0).random(channels.stream_snr.shape) > 0.25
    alive[0, :, 0] = False
    return Channels(channels.h * torch.from_numpy(alive).unsqueeze(-1), channels.stream_snr)


def transmitted(channels, solution, codebook=None):
    """U·V [N, L, M, stream], from the reported beams and precoders alone."""
    codebook = dft_codebook(channels.network.antennas) if codebook is None else codebook
    return (codebook.T[solution.beams] * (solution.beams >= 0).unsqueeze(-1)).mT @ solution.precoders


def rates_of(channels, sent):
    received = torch.einsum("nlkm,nlmj,nlj->nkj", channels.h.conj(), sent, channels.stream_snr.sqrt() + 0j)
    powers = received.real**2 + received.imag**2
    others = (powers * (1 - torch.eye(powers.shape[-1]))).sum(-1)
    return torch.log2(1 + powers.diagonal(dim1=1, dim2=2) / (1 + others))


def assert_sound(channels, solution, codebook=None):
    """Streams have unit norm or are not sent, and the rates are those of the precoders, under the bound."""
    sent = transmitted(channels, solution, codebook)
    norms = torch.linalg.vector_norm(sent, dim=-2)
    assert (((norms - 1).abs() < 1e-9) | (norms == 0)).all()
    assert (norms[channels.link_snr() == 0] * channels.stream_snr[channels.link_snr() == 0] == 0).all()
    torch.testing.assert_close(solution.rates, rates_of(channels, sent), rtol=1e-7, atol=1e-7)
    assert (solution.sum_rate <= solution.upper_bound * (1 + 1e-12)).all()


def conflicts(beams):
    """How many realizations give one beam to two users."""
    found = 0
    for realization in np.asarray(beams):
        held = [set(column) - {-1} for column in realization.T.tolist()]
        found += sum(map(len, held)) > len(set().union(*held))
    return found


def assert_same_results(first, second):
    assert first.keys() == second.keys()
    for name in first:
        np.testing.assert_array_equal(first[name], second[name], err_msg=name)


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


def rows_of(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def opened(path, **layout):
    """A file as the command opens it, to be read a batch at a time."""
    return open_channels(Layout(path, **layout), radio=Radio(), stated=(), array=None, seed=0)


def served_under(rf, channels):
    return rf_mode(values_of(rf)).serves(channels, torch.ones_like(channels.stream_snr, dtype=torch.bool))


def type_one(antennas):
    """Beams in the manner of NR Type I: a direction in both polarizations, with four co-phasings."""
    half = dft_codebook(antennas // 2, oversampling=2)
    return torch.cat([torch.cat([half, phase * half]) for phase in (1, 1j, -1, -1j)], 1) / 2**0.5


def steering(antennas):
    """From −90° to 90°, whose ends coincide."""
    phases = torch.outer(
        torch.arange(antennas), torch.linspace(-np.pi / 2, np.pi / 2, 2 * antennas, dtype=torch.float64).sin()
    )
    return (1j * np.pi * phases).exp() / antennas**0.5


CODEBOOKS = {
    "dft": dft_codebook,
    "oversampled": lambda antennas: dft_codebook(antennas, oversampling=2),
    "planar": lambda antennas: dft_codebook(antennas, rows=2, oversampling=2),
    "two polarizations": lambda antennas: dft_codebook(antennas, polarizations=2, oversampling=2),
    "type one": type_one,
    "steering": steering,
    "low rank": lambda antennas: (
        dft_codebook(antennas)[:, : antennas // 2] @ dft_codebook(antennas // 2, oversampling=3)
    ),
}


def figures_of(folder, script="figures.py"):
    """The figures that a report's script draws, by name."""
    program = {"__file__": str(folder / script), "__name__": "figures"}
    exec((folder / script).read_text(encoding="utf-8"), program)
    with matplotlib.rc_context(program["style"]()):
        return dict(program["figures"]())


def curves_of(figure):
    """The lines in a figure's first panel, by label."""
    axes = figure.axes[0]
    lines = {bars.get_label(): bars[0] for bars in axes.containers} | {line.get_label(): line for line in axes.lines}
    return {label: line for label, line in lines.items() if not str(label).startswith(("_", "None"))}


def scalar(h, p=1.0, blocks=False):
    """One antenna an AP, with h [F, L, K], and users whose SNR is p at the usual power."""
    h = torch.tensor(h, dtype=torch.complex128)[None, ..., None]
    covariance = h.abs().square().mean(1).unsqueeze(-1) if blocks else None
    return Channels(h, p / h.shape[3], tx_power_dbm=23, covariance=covariance)


def at_antennas(solution, antennas):
    """`U v` [N, F, L, K, M] of a solution on the DFT's beams."""
    weights = solution.precoders if solution.precoders.ndim == 5 else solution.precoders.unsqueeze(1)
    analog = dft_codebook(antennas).T[solution.beams] * (solution.beams >= 0).unsqueeze(-1)
    return torch.einsum("nlrm,nflrk->nflkm", analog, weights).numpy()
