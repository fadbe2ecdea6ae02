"""My own search against the paper's, on the same channels.

    python examples/own_search.py

The command takes the same function, with intervals, paired differences and a report:

    python -m cfbeam -m algo=linear_ii_rate,custom algo.function=examples.own_search.strongest_beams
"""

import torch

import cfbeam


def strongest_beams(channels: cfbeam.Channels) -> torch.Tensor:
    """Beams [N, L, K]: each AP takes the K beams that carry most of its users' power. It ignores conflicts."""
    codebook = cfbeam.dft_codebook(channels.network.antennas).to(channels.h.device)
    power = (channels.band.conj() @ codebook).abs().square().mean(1)  # [N, L, K, B]
    shares = power / power.sum(-1, keepdim=True).clamp_min(1e-300)
    return shares.sum(-2).topk(channels.network.users).indices


if __name__ == "__main__":
    channels = cfbeam.draw_channels("L4K4M8", realizations=1000, seed=0)
    mine, papers = cfbeam.solve(channels, strongest_beams), cfbeam.solve(channels, "linear_ii_rate")
    gain = mine.sum_rate - papers.sum_rate
    print(f"mine: {mine.sum_rate.mean():.2f} bit/s/Hz, with beam conflicts in {mine.conflict.double().mean():.0%}")
    print(f"the paper's: {papers.sum_rate.mean():.2f} bit/s/Hz")
    print(f"paired difference: {gain.mean():.2f} +/- {1.96 * gain.std() / len(gain) ** 0.5:.2f}")
