"""The methods on single samples of a 3GPP street: `python benchmarks/baselines.py [--cache FOLDER]`."""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

from cfbeam.reports.numbers import with_interval
from cfbeam.runs.terminal import print_table

STREET = ["channel=umi", "network=L16K12M32", "realizations=100"]
METHODS = "method=paper,small_cells,user_centric,local,wmmse,digital_local,digital_central,cooperative"
EXPONENTS = "power.exponent=0,0.5,1"


def sweep(cache: Path, *settings: str) -> list[dict]:
    """The summaries of a parameter sweep's jobs."""
    with tempfile.TemporaryDirectory() as folder:
        places = [f"channel.cache={cache}", f"hydra.sweep.dir={folder}"]
        subprocess.run(
            [sys.executable, "-m", "cfbeam", "-m", *STREET, *settings, *places], capture_output=True, check=True
        )
        paths = sorted(Path(folder).glob("*/summary.json"), key=lambda path: int(path.parent.name))
        return [json.loads(path.read_text()) for path in paths]


def print_methods(cache: Path) -> None:
    """Each at its best exponent: with perfect knowledge, and then with pilots and phase errors."""
    for conditions in ([], ["csi=pilots", "phase_error_deg=5"]):
        rows = [[" ".join(conditions), "exponent", "sum-rate", "95%-likely rate", "chains at an AP", "Mbit/J"]]
        runs = sorted(sweep(cache, METHODS, EXPONENTS, *conditions), key=lambda run: run["sum_rate"]["mean"])
        for label, run in {run["settings"]["label"]: run for run in runs}.items():
            likely = with_interval(run["user_rate_5th_percentile"], run["user_rate_5th_percentile_ci95"])
            rate, chains, energy = (
                with_interval(**run[name]) for name in ("sum_rate", "chains_per_ap", "energy_efficiency")
            )
            rows.append(
                [label, str(run["settings"].get("power", {}).get("exponent", "")), rate, likely, chains, energy]
            )
        print_table(rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cache", type=Path, default=Path("outputs/drops"), help="where the drops are kept")
    print_methods(parser.parse_args().cache)
