"""How the time of a ZF pass at L25K20M32 depends on what it is given: `python benchmarks/inputs.py`."""

from dataclasses import replace
from functools import partial

import torch
from timing import prepare, race

from cfbeam import draw_channels, solve
from cfbeam.runs.terminal import duration, print_table


def main() -> None:
    """Print each input's time a realization, and its ratio to the first's."""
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
    print_table([["input", "time", "ratio"], *rows])


if __name__ == "__main__":
    main()
