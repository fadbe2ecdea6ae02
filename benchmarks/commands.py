"""The command's `seconds.search`, alone, beside busy processes, or beside another checkout of cfbeam.

python benchmarks/commands.py [--against FOLDER] [--busy] [--rounds 3]
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from cfbeam.runs.terminal import duration, print_table

MAIN = "+network=L25K20M32 algo=linear_ii_rate"
ONCE = f"{MAIN} algo.inits=1 algo.iters=1 realizations=750"
CASES = [
    MAIN,
    ONCE,
    f"{ONCE} algo.bcc=init",
    f"{ONCE} precoder=mmse",
    "+network=L25K20M32 algo=refine",
    "+network=L25K20M32 algo=refine precoder=cooperative",
    "+network=L10K8M16 realizations=1000",
    "+network=L4K4M8 realizations=30000",
    "+network=L3K2M8 realizations=200000",
]


def seconds_each(settings: str, checkout: Path, busy: int = 0) -> float:
    """The search time of one realization, while so many other processes spin."""
    others = [subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(busy)]
    try:
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, "-m", "cfbeam", *settings.split(), "hydra.run.dir=run"]
            environment = os.environ | {"PYTHONPATH": str(checkout.resolve())}
            subprocess.run(command, cwd=folder, env=environment, stdout=subprocess.DEVNULL, check=True)
            summary = json.loads(Path(folder, "run", "summary.json").read_text())
    finally:
        for other in others:
            other.kill()
            other.wait()
    return summary["seconds"]["search"] / summary["realizations"]


def main() -> None:
    """Print the medians. The two sides take turns, so drift hits both alike."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", type=Path, help="another checkout, such as an earlier release")
    parser.add_argument("--busy", action="store_true", help="compare with a run beside a busy process for each core")
    parser.add_argument("--rounds", type=int, default=3)
    arguments, here = parser.parse_args(), Path(__file__).parents[1]
    sides = [(here, 0)]
    if arguments.against or arguments.busy:
        sides.append((arguments.against or here, (os.cpu_count() or 1) * arguments.busy))
    rows = [["settings", "this checkout", "the other side", "ratio"][: 2 * len(sides)]]
    for settings in [CASES[0], CASES[5]] if arguments.busy else CASES:
        rounds = [[seconds_each(settings, *side) for side in sides] for _ in range(arguments.rounds)]
        medians = [statistics.median(side) for side in zip(*rounds, strict=True)]
        rows.append([settings, *map(duration, medians), *(f"{other / medians[0]:.1f}" for other in medians[1:])])
    print_table(rows)


if __name__ == "__main__":
    main()
