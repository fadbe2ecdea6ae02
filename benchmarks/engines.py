"""The engines against a plain batched solve, at 1 start and 1 pass: `python benchmarks/engines.py [--device cuda]`.

Times run from channels in memory to final rates. The slower ways get fewer realizations. `fast` always runs on the CPU,
and the others on the device.
"""

import argparse
from functools import partial

import torch
from timing import prepare, race

from cfbeam import Channels, Solution, dft_codebook, draw_channels, solve
from cfbeam.reports.numbers import duration
from cfbeam.runs.terminal import print_table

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
    on_gpu = device.type != "cpu"
    head = ["case", "plain solve", "direct", "tensor", "fast on the CPU", "plain over fast", "tensor over fast"]
    rows = [[*head, "direct's beams: tensor, fast"]]
    for network, precoder, bcc, count, some, few in CASES:
        on_host = draw_channels(network, count)
        channels, search = on_host.to(device), partial(solve, precoder=precoder, bcc=bcc, inits=1, iters=1)
        search(channels[:2])
        inputs = {"direct": channels[:few], "tensor": channels if on_gpu else channels[:some], "fast": on_host}
        runners = [partial(search, part, engine=engine) for engine, part in inputs.items()]
        seconds, (_, direct, *others) = zip(*race([partial(plain_solve, channels[:few]), *runners]), strict=True)
        same = [str(int((other.beams[:few].cpu() == direct.beams.cpu()).flatten(1).all(1).sum())) for other in others]
        ratios = [f"{seconds[0] / seconds[-1]:.0f}", f"{seconds[-2] / seconds[-1]:.2f}"]
        rows.append(
            [f"{network} {precoder} bcc={bcc}", *map(duration, seconds), *ratios, f"{', '.join(same)} of {few}"]
        )
    print_table(rows)


if __name__ == "__main__":
    main()
