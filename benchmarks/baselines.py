"""The field's baselines on a 3GPP street: `python benchmarks/baselines.py [--figure FILE] [--cache FOLDER]`."""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

from matplotlib.figure import Figure

from cfbeam.runs.reports.style import SUM_RATE, label_style, rendered, styled
from cfbeam.runs.terminal import print_table, with_interval

STREET = ["channel=umi", "network=L16K12M32", "realizations=100"]
METHODS = "method=paper,small_cells,user_centric,local,digital_local,digital_central,cooperative"
CLUSTERED = ["method=local,digital_local,digital_central,cooperative", "algo.bcc=none", "clusters=user_centric"]
SIZES = [1, 2, 3, 4, 6, 8, 16]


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
    """With perfect knowledge, and then with pilots and phase errors."""
    for conditions in ([], ["csi=pilots", "phase_error_deg=5"]):
        rows = [[" ".join(conditions), "sum-rate", "95%-likely rate", "chains at an AP", "Mbit/J"]]
        for run in sweep(cache, METHODS, *conditions):
            likely = with_interval(run["user_rate_5th_percentile"], run["user_rate_5th_percentile_ci95"])
            rate, chains, energy = (
                with_interval(**run[name]) for name in ("sum_rate", "chains_per_ap", "energy_efficiency")
            )
            rows.append([run["settings"]["label"], rate, likely, chains, energy])
        print_table(rows)


def draw_clusters(cache: Path, path: Path) -> None:
    """Energy efficiency against sum-rate, as the number of APs that serve a user grows."""
    runs = sweep(cache, *CLUSTERED, f"clusters.aps={','.join(map(str, SIZES))}")
    with styled():
        figure = Figure((6.4, 4.2))
        axes = figure.subplots()
        for label in dict.fromkeys(run["settings"]["label"] for run in runs):
            own = [run for run in runs if run["settings"]["label"] == label]
            points = [(run["sum_rate"]["mean"], run["energy_efficiency"]["mean"]) for run in own]
            print(label, *(f"{size}: {x:.1f}, {y:.0f}" for size, (x, y) in zip(SIZES, points, strict=True)), sep="; ")
            style = label_style(label)
            axes.plot(*zip(*points, strict=True), label=label, **style)
            for size, point in zip(SIZES, points, strict=True):
                axes.annotate(str(size), point, (3, 3), textcoords="offset points", color=style["color"], fontsize=8)
        axes.set(
            xlabel=SUM_RATE, ylabel="Energy efficiency (Mbit/J)", title="The numbers are the APs that serve a user"
        )
        figure.legend(loc="outside lower center", ncols=4)
        path.write_bytes(rendered(figure))


def main() -> None:
    """Print the tables, or draw the figure."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--figure", type=Path, help="only draw energy efficiency against sum-rate into this PNG file")
    parser.add_argument("--cache", type=Path, default=Path("outputs/drops"), help="where the drops are kept")
    arguments = parser.parse_args()
    if arguments.figure:
        draw_clusters(arguments.cache, arguments.figure)
    else:
        print_methods(arguments.cache)


if __name__ == "__main__":
    main()
