"""My own search against the paper's, on the same channels.

    python examples/own_search.py

The command takes the same function, with intervals, paired differences and a report:

    python -m cfbeam -m algo=linear_ii_rate,custom algo.function=examples.own_search.strongest_beams
"""

import torch

import cfbeam


def strongest_beams(channels: cfbeam.Channels, codebook: torch.Tensor, serves: torch.Tensor) -> torch.Tensor:
    """Beams [N, L, K]: each user in turn takes the strongest beam that its AP has left. It ignores conflicts."""
    power = (channels.band.conj() @ codebook).abs().square().mean(1)  # [N, L, K, B]
    beams, taken = torch.full_like(serves, -1, dtype=torch.long), torch.zeros_like(power[:, :, 0], dtype=torch.bool)
    for user in range(channels.network.users):
        best = power[:, :, user].masked_fill(taken, -1).argmax(-1)
        beams[:, :, user] = best.where(serves[:, :, user], -1)
        taken |= beams[:, :, user, None] == torch.arange(codebook.shape[1], device=beams.device)
    return beams


if __name__ == "__main__":
    channels = cfbeam.draw_channels("L4K4M8", realizations=1000, seed=0)
    mine, papers = cfbeam.solve(channels, strongest_beams), cfbeam.solve(channels, "linear_ii_rate")
    gain = mine.sum_rate - papers.sum_rate
    print(f"mine: {mine.sum_rate.mean():.2f} bit/s/Hz, with beam conflicts in {mine.conflict.double().mean():.0%}")
    print(f"the paper's: {papers.sum_rate.mean():.2f} bit/s/Hz")
    print(f"paired difference: {gain.mean():.2f} +/- {1.96 * gain.std() / len(gain) ** 0.5:.2f}")
