"""The engines against a plain batched solve, at 1 start and 1 pass: `python benchmarks/engines.py [--device cuda]`.

Times run from channels in memory to final rates. The slower ways get fewer realizations.
"""

import argparse
from functools import partial

import torch
from timing import prepare, race

from cfbeam import Channels, Solution, dft_codebook, draw_channels, solve
from cfbeam.runs.terminal import duration, print_table

CASES = [  # network, precoder, bcc, and the realizations for fast, for tensor, and for direct and the plain solve
    ("L25K20M32", "zf", "full", 750, 32, 8),
    ("L25K20M32", "zf", "init", 750, 32, 8),
    ("L25K20M32", "mmse", "full", 750, 32, 8),
    ("L3K2M8", "zf", "full", 100_000, 20_000, 20_000),
]


def plain_solve(channels: Channels) -> Solution:
    """A ZF pass as one would first write it in torch: an inverse for every candidate. It only serves as a clock.

    It has no conflict control and no pseudo-inverse, and it leaves out the final precoders.
    """
    gains = channels.h.conj() @ dft_codebook(channels.network.antennas).to(channels.h.device)
    gains = gains * channels.stream_snr[:, :, :1, None].sqrt()
    count, aps, users, size = gains.shape
    beams = torch.arange(users, device=gains.device).repeat(count, aps, 1)

    def added(effective: torch.Tensor) -> torch.Tensor:
        inverse = torch.linalg.inv_ex(effective).inverse
        return (effective @ (inverse / torch.linalg.vector_norm(inverse, dim=-2, keepdim=True))).nan_to_num(0, 0, 0)

    effective = gains[..., :users].clone()
    others = added(effective).sum(1)
    for ap in range(aps):
        others = others - added(effective[:, ap])
        for user in range(users):
            candidates = effective[:, ap, None].repeat(1, size, 1, 1)
            candidates[..., user] = gains[:, ap].mT
            powers = (others.unsqueeze(1) + added(candidates)).abs().square()
            signal = powers.diagonal(dim1=-2, dim2=-1)
            rates = (signal / (1 + powers.sum(-1) - signal)).log1p()
            beams[:, ap, user] = rates.sum(-1).argmax(-1)
            effective[:, ap] = candidates[torch.arange(count), beams[:, ap, user]]
        others = others + added(effective[:, ap])
    return Solution(beams, effective, rates.amax(1), rates.amax((1, 2)), beams[:, 0, 0] < 0)


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", default="cpu")
    device = torch.device(parser.parse_args().device)
    prepare(device)
    rows = [["case", "plain solve", "direct", "tensor", "fast", "plain over fast", "direct's beams: tensor, fast"]]
    for network, precoder, bcc, count, some, few in CASES:
        channels = draw_channels(network, count, device=device)
        search = partial(solve, precoder=precoder, bcc=bcc, inits=1, iters=1)
        search(channels[:2])
        counts = {"direct": few, "tensor": some if device.type == "cpu" else count, "fast": count}
        runners = [partial(search, channels[:number], engine=engine) for engine, number in counts.items()]
        seconds, (_, direct, *others) = zip(*race([partial(plain_solve, channels[:few]), *runners]), strict=True)
        same = [str(int((other.beams[:few] == direct.beams).flatten(1).all(1).sum())) for other in others]
        figures = [*map(duration, seconds), f"{seconds[0] / seconds[-1]:.0f}", f"{', '.join(same)} of {few}"]
        rows.append([f"{network} {precoder} bcc={bcc}", *figures])
    print_table(rows)


if __name__ == "__main__":
    main()
