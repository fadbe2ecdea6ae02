"""The time to draw a drop of `umi` at L16K12M32: `python benchmarks/drawing.py [--against FOLDER]`."""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from cfbeam.reports.numbers import duration
from cfbeam.runs.terminal import print_table

SCRIPT = """
import time, cfbeam
cfbeam.draw_channels("L2K2M4", 2, "umi")  # It imports Sionna.
began = time.perf_counter()
cfbeam.draw_channels("L16K12M32", 24, "umi", blocks={blocks})
print((time.perf_counter() - began) / 24)
"""


def seconds_each(blocks: int | None, checkout: Path) -> float:
    """For one drop with all its blocks and its covariance, in a process of its own."""
    environment = os.environ | {"PYTHONPATH": str(checkout.resolve())}
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-c", SCRIPT.format(blocks=blocks)]
        return float(subprocess.run(command, cwd=folder, env=environment, capture_output=True, check=True).stdout)


def main() -> None:
    """Print the medians of five rounds, in which the checkouts take turns."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", type=Path, help="another checkout, such as an earlier release")
    sides = list(filter(None, [Path(__file__).parents[1], parser.parse_args().against]))
    rows = [["blocks", "this checkout", "the other", "ratio"][: 2 * len(sides)]]
    for blocks in (20, None):
        rounds = [[seconds_each(blocks, side) for side in sides] for _ in range(5)]
        own, *others = (statistics.median(side) for side in zip(*rounds, strict=True))
        rows.append([str(blocks), *map(duration, [own, *others]), *(f"{other / own:.2f}" for other in others)])
    print_table(rows)


if __name__ == "__main__":
    main()
