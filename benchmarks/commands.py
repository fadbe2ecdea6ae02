"""The command's time for a realization, alone, beside busy processes, or beside another checkout of cfbeam.

python benchmarks/commands.py [--against FOLDER] [--busy] [--rounds 3] [SETTINGS ...]

It is `seconds.search`, and on `umi` `seconds.total`.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from cfbeam.reports.numbers import duration
from cfbeam.runs.terminal import print_table

MAIN = "+network=L25K20M32 algo=linear_ii_rate"
ONCE = f"{MAIN} algo.inits=1 algo.iters=1"
POOLED = (
    "+network=L100K40M64 algo=refine precoder=cooperative rf=pooled rf.chains=4 cooperative.power=ap realizations=16"
)
STREET = "channel=umi +network=L16K12M32"
CASES = [
    MAIN,
    "+network=L25K20M32 algo=refine precoder=cooperative",
    "+network=L25K20M32 algo=refine",
    f"{ONCE} realizations=750",
    f"{ONCE} csi=pilots realizations=200",
    f"{ONCE} subcarriers=64 realizations=8",
    "+network=L100K40M64 algo=refine precoder=mmse rf=naive rf.chains=5 algo.bcc=none realizations=16",
    POOLED,
    f"{POOLED} csi=pilots phase_error_deg=5",
    STREET,
    f"{STREET} channel.cache=KEPT",
    "+network=L10K8M16",
    "+network=L6K4M16",
    "+network=L4K4M8",
    "+network=L3K2M8",
    "+network=L4K4M8 realizations=30000",
    "+network=L3K2M8 realizations=200000",
]


def seconds_each(settings: str, checkout: Path, busy: int = 0) -> float:
    """The time of one realization, while so many other processes spin. A cache is filled by an earlier run."""
    others = [subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(busy)]
    try:
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, "-m", "cfbeam", *settings.split()]
            environment = os.environ | {"PYTHONPATH": str(checkout.resolve())}
            for run in ["first", "run"] if "channel.cache" in settings else ["run"]:
                subprocess.run(
                    [*command, f"hydra.run.dir={run}"], cwd=folder, env=environment, capture_output=True, check=True
                )
            summary = json.loads(Path(folder, "run", "summary.json").read_text())
    finally:
        for other in others:
            other.kill()
            other.wait()
    return summary["seconds"]["total" if "umi" in settings else "search"] / summary["realizations"]


def main() -> None:
    """Print the medians. The two sides take turns, so a slow spell hits both alike."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", type=Path, help="another checkout, such as an earlier release")
    parser.add_argument("--busy", action="store_true", help="compare with a run beside a busy process for each core")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("settings", nargs="*", help="cases in place of the usual ones")
    arguments, here = parser.parse_args(), Path(__file__).parents[1]
    sides = [(here, 0)]
    if arguments.against or arguments.busy:
        sides.append((arguments.against or here, (os.cpu_count() or 1) * arguments.busy))
    rows = [["settings", "this checkout", "the other side", "ratio"][: 2 * len(sides)]]
    for settings in arguments.settings or (CASES[:2] if arguments.busy else CASES):
        lines = settings, settings.partition(" channel.cache")[0]  # The other side draws anew.
        rounds = [
            [seconds_each(line, *side) for line, side in zip(lines, sides, strict=False)]
            for _ in range(arguments.rounds)
        ]
        medians = [statistics.median(side) for side in zip(*rounds, strict=True)]
        rows.append([settings, *map(duration, medians), *(f"{other / medians[0]:.2f}" for other in medians[1:])])
    print_table(rows)


if __name__ == "__main__":
    main()
