"""How a search's time depends on its input and on the network's size: `python benchmarks/inputs.py`."""

from dataclasses import replace
from functools import partial

import torch
from timing import prepare, race

from cfbeam import RF, dft_codebook, draw_channels, solve
from cfbeam.reports.numbers import duration
from cfbeam.runs.terminal import print_table


def main() -> None:
    """Print the times for a realization."""
    prepare()
    usual = draw_channels("L25K20M32", 400)
    heard = torch.rand(*usual.h.shape[:-1], 1, generator=torch.Generator().manual_seed(0)) >= 0.25
    inputs = {
        "400 realizations": usual,
        "one realization": usual[:1],
        "a quarter of the links blocked": replace(usual, h=usual.h * heard),
        "channel=wide": draw_channels("L25K20M32", 400, "wide"),
        "8 subcarriers": draw_channels("L25K20M32", 50, subcarriers=8),
        "64 subcarriers": draw_channels("L25K20M32", 8, subcarriers=64),
    }
    results = race([partial(solve, channels, inits=1, iters=1) for channels in inputs.values()], rounds=5)
    times = {name: seconds for name, (seconds, _) in zip(inputs, results, strict=True)}
    rows = [[name, duration(seconds), f"{seconds / results[0][0]:.1f}"] for name, seconds in times.items()]
    print_table([["a ZF pass at L25K20M32", "time", "ratio"], *rows])

    books = {"linear": dft_codebook(8, oversampling=4), "planar": dft_codebook(8, rows=2, oversampling=2)}
    results = race([partial(solve, draw_channels("L4K4M8", 200), codebook=book) for book in books.values()], rounds=5)
    print_table([["32 beams at L4K4M8", *books], ["time", *(duration(seconds) for seconds, _ in results)]])

    networks = {"L25K10M32": 256, "L50K20M32": 64, "L100K40M32": 16, "L200K80M32": 8}
    methods = {
        "MMSE, 5 chains": {"precoder": "mmse", "rf": RF("naive", 5)},
        "ZF, 5 chains": {"rf": RF("naive", 5)},
        "MMSE, 4 APs a user": {"precoder": "mmse", "clusters": "user_centric", "power": "fractional"},
    }
    sizes, rows = [draw_channels(*case) for case in networks.items()], [["refine", *networks]]
    for name, options in methods.items():
        results = race([partial(solve, channels, "refine", bcc="none", **options) for channels in sizes])
        rows.append([name, *(duration(seconds) for seconds, _ in results)])
    print_table(rows)


if __name__ == "__main__":
    main()
