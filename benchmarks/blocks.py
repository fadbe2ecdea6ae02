"""Drops with fading blocks: `python benchmarks/blocks.py TABLE [--figure FILE] [--cache FOLDER]`."""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from plain_blocks import downlink
from threadpoolctl import threadpool_limits

from cfbeam.records.metrics import estimate
from cfbeam.reports.numbers import duration, with_interval
from cfbeam.reports.style import rendered, styled
from cfbeam.runs.terminal import print_table

TEXTBOOK = (
    "channel=rayleigh network=L100K40M4 rf=digital clusters=dcc power=fractional csi=pilots csi.length=10 "
    "csi.coherence=200 csi.power_dbm=20"
)
STREET = "channel=umi network=L16K12M32 realizations=24 csi=pilots"
PRECODERS = {"p_mmse": "P-MMSE", "l_mmse": "L-MMSE", "lp_mmse": "LP-MMSE", "mrt": "MRT"}


def run(settings: str, span: str = "total") -> tuple[np.ndarray, float, float]:
    """The command's rates [N, K], that `span` of its seconds for a drop, and its peak memory in GB."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "cfbeam", *settings.split(), f"hydra.run.dir={folder}"]
        child = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(child.pid, 0)
        if status:
            raise SystemExit(f"{settings} failed")
        rates, summary = np.load(f"{folder}/results.npz")["rates"], json.loads(Path(folder, "summary.json").read_text())
    return rates, summary["seconds"][span] / len(rates), usage.ru_maxrss * 1024 / 1e9


def plain_seconds(rates: Callable[..., np.ndarray], precoder: str, **options: str) -> float:
    """For a drop in NumPy, whose small matrices gain nothing from a second thread."""
    random, began = np.random.default_rng(0), time.perf_counter()
    with threadpool_limits(1):
        for _ in range(4):
            rates(precoder, 100, random, **options)
    return (time.perf_counter() - began) / 4


def print_speed(street: str, rounds: int = 5) -> None:
    """The medians of some rounds, in which the rivals take turns; and then the memory for ten times the blocks."""
    cases = {name: f"{TEXTBOOK} rate=hardening precoder={name}" for name in ("lp_mmse", "p_mmse")}
    timed = [
        {
            name: (run(f"{case} blocks=100 realizations=20")[1], plain_seconds(downlink, name))
            for name, case in cases.items()
        }
        for _ in range(rounds)
    ]
    rows = [["", "a drop", "slowest round", "plain NumPy", "ratio", "peak with 100 blocks", "with 1,000"]]
    for name, case in cases.items():
        ours, plain = np.array([one[name] for one in timed]).T
        times = [duration(seconds) for seconds in (np.median(ours), ours.max(), np.median(plain))]
        peaks = [f"{run(f'{case} blocks={blocks} realizations=4')[2]:.2f} GB" for blocks in (100, 1000)]
        rows.append([name, *times, f"{np.median(plain / ours):.1f}", *peaks])
    print_table(rows)
    run(street)  # It fills the cache.
    pairs = [[run(f"{street} method=user_centric {more}")[1] for more in ("", "blocks=20")] for _ in range(rounds)]
    print(f"on umi, 20 blocks add {duration(statistics.median(b - a for a, b in pairs))} to a cached drop")


def print_textbook(figure_path: Path | None) -> None:
    """A user's mean rate and its 5th percentile over 104 drops, and the distribution of the hardening bound."""
    rows, found = [["", "hardening", "5th percentile", "instantaneous", "hardening in plain NumPy"]], {}
    for name in PRECODERS:
        common = f"{TEXTBOOK} blocks=100 realizations=104 precoder={name}"
        found[name], known = run(f"{common} rate=hardening")[0], run(f"{common} scaling=average")[0]
        random = np.random.default_rng(0)
        plain = np.array([downlink(name, 100, random) for _ in range(104)])
        first, *others = (with_interval(**estimate(rates.mean(1))) for rates in (found[name], known, plain))
        rows.append([name, first, f"{np.percentile(found[name], 5):.2f}", *others])
    print_table(rows)
    if figure_path:
        draw_cdfs({PRECODERS[name]: rates for name, rates in found.items()}, figure_path)


def draw_cdfs(found: dict[str, np.ndarray], path: Path, highest: float = 12) -> None:
    """The distributions of up to four sets of users' rates, by their labels."""
    with styled():
        figure = Figure((6.4, 3.6))
        axes = figure.subplots()
        for (label, rates), dash in zip(found.items(), ("-", "--", "-.", ":"), strict=False):
            axes.ecdf(rates.ravel(), label=label, linestyle=dash)
        axes.set(xlabel="Ergodic SE of a user (bit/s/Hz)", ylabel="CDF", xlim=(0, highest))
        axes.legend()
        path.write_bytes(rendered(figure))


def print_street(street: str) -> None:
    """The methods' sum-rates, what they lose by few training blocks, and their hardening bound."""
    rows = [["", "sum-rate", "with 64 training blocks", "8 lose", "hardening"]]
    local = [f"{name} precoder=lp_mmse" for name in ("small_cells", "user_centric", "local")]
    for method in ["paper", *local, "digital_local", "cooperative"]:
        common = f"{street} csi.coherence=200 phase_error_deg=5 blocks=20 method={method}"
        usual, more, bound = (
            run(f"{common} {other}")[0].sum(1) for other in ("", "training_blocks=64", "rate=hardening")
        )
        figures = [with_interval(**estimate(usual)), f"{more.mean():.1f}", f"{1 - usual.mean() / more.mean():.2%}"]
        rows.append([method, *figures, f"{bound.mean():.1f}"])
    print_table(rows)


def print_efficient(street: str, rounds: int = 3) -> None:
    """The median time of a drop beyond drawing it, and the peak memory."""
    common = f"{street} csi.coherence=200 phase_error_deg=5 blocks=20 energy.csi_bits=32 method=efficient"
    cases = ["", "energy.price=auto", "energy.price=0.03", "rf=digital realizations=4"]
    cases += ["network=L100K40M64 realizations=4"]
    for case in (cases[0], cases[-1]):
        run(f"{common} {case} method=disjoint")  # It fills the cache.
    runs = zip(*([run(f"{common} {case}", "search") for case in cases] for _ in range(rounds)), strict=True)
    rows = [["", "sum-rate", "a drop", "slowest round", "peak"]]
    for case, some in zip(cases, runs, strict=True):
        rates, seconds, peaks = zip(*some, strict=True)
        times = duration(statistics.median(seconds)), duration(max(seconds))
        rows.append([case, f"{rates[0].sum(1).mean():.1f}", *times, f"{max(peaks):.2f} GB"])
    print_table(rows)


def main() -> None:
    """Print one of the tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=["speed", "textbook", "street", "efficient"])
    parser.add_argument("--figure", type=Path, help="with textbook, draw the CDF into this PNG file")
    parser.add_argument("--cache", type=Path, default=Path("outputs/drops"), help="where the drops of umi are kept")
    arguments = parser.parse_args()
    if arguments.table == "textbook":
        print_textbook(arguments.figure)
    else:
        tables = {"speed": print_speed, "street": print_street, "efficient": print_efficient}
        tables[arguments.table](f"{STREET} channel.cache={arguments.cache}")


if __name__ == "__main__":
    main()
