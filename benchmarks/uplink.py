"""The uplink: `python benchmarks/uplink.py {textbook,speed,fitting} [--figure FILE]`."""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
import plain_blocks
from blocks import TEXTBOOK, draw_cdfs, plain_seconds, run
from torch import Tensor

from cfbeam import Channels, draw_channels, solve, user_rates
from cfbeam.records.metrics import estimate
from cfbeam.reports.numbers import duration, with_interval
from cfbeam.runs.terminal import print_table

CASES = {
    "P-MMSE, from the estimates": {"precoder": "p_mmse", "rate": "estimated"},
    "L-MMSE, optimal LSFD": {"precoder": "l_mmse", "rate": "hardening"},
    "LP-MMSE, partial LSFD": {"precoder": "lp_mmse", "rate": "hardening", "lsfd": "partial"},
    "LP-MMSE, no LSFD": {"precoder": "lp_mmse", "rate": "hardening", "lsfd": "none"},
}
DROPS = 60


def line_of(case: dict[str, str]) -> str:
    """The command's settings."""
    return " ".join([TEXTBOOK, "direction=uplink", *(f"{key}={value}" for key, value in case.items())])


def print_textbook(figure_path: Path | None) -> None:
    """A user's mean rate and its 5th percentile, by cfbeam and in plain NumPy on other drops."""
    rows, found = [["", "mean", "5th percentile", "in plain NumPy", "5th percentile"]], {}
    for label, case in CASES.items():
        found[label], random = run(f"{line_of(case)} blocks=100 realizations={DROPS}")[0], np.random.default_rng(0)
        plain = np.array([plain_blocks.uplink(blocks=100, random=random, **case) for _ in range(DROPS)])
        rows.append([label])
        for rates in (found[label], plain):
            rows[-1] += [with_interval(**estimate(rates.mean(1))), f"{np.percentile(rates, 5):.2f}"]
    print_table(rows)
    if figure_path:
        draw_cdfs(found, figure_path, highest=14)


def print_speed(rounds: int = 7) -> None:
    """The medians of some rounds, in which the uplink takes turns with the downlink and with plain NumPy."""
    rows = [["", "a drop", "the downlink", "ratio", "plain NumPy", "peak with 100 blocks", "with 1,000"]]
    for label, case in list(CASES.items())[:3]:
        lines = line_of(case), f"{TEXTBOOK} precoder={case['precoder']} rate=hardening"
        timed = [
            [
                *(run(f"{line} blocks=100 realizations=20")[1] for line in lines),
                plain_seconds(plain_blocks.uplink, **case),
            ]
            for _ in range(rounds)
        ]
        up, down, plain = np.array(timed).T
        peaks = [f"{run(f'{lines[0]} blocks={blocks} realizations=4')[2]:.2f} GB" for blocks in (100, 1000)]
        times = duration(np.median(up)), duration(np.median(down)), f"{np.median(up / down):.2f}"
        rows.append([label, *times, duration(np.median(plain)), *peaks])
    print_table(rows)


def print_fitting() -> None:
    """What LSFD gains by being fitted on the blocks that are scored, against weights from as many other blocks."""
    rows = [["", "20 blocks", "100 blocks"]]
    for network, channel, options in [
        ("L16K12M32", "umi", {"method": "user_centric"}),
        ("L16K12M32", "umi", {"method": "local"}),
        ("L100K40M4", "rayleigh", {"rf": "digital", "clusters": "dcc", "precoder": "lp_mmse"}),
    ]:
        rows.append([f"{channel}, {options}"])
        for blocks in (20, 100):
            gains = [
                _gain(draw_channels(network, 1, channel, blocks=2 * blocks, seed=seed), options) for seed in range(12)
            ]
            rows[-1].append(f"{np.mean(gains):.1%}")
    print_table(rows)


def _gain(drop: Channels, options: dict[str, str]) -> float:
    """Of the instantaneous sum-rate in the first half of a drop's blocks, with perfect CSI."""
    scored, other = (replace(drop, h=half) for half in drop.h.chunk(2, 1))

    def combiners(blocks: Channels, lsfd: str) -> Tensor:
        return solve(blocks, direction="uplink", lsfd=lsfd, **options).precoders

    bare = combiners(other, "none")
    overlap = (combiners(other, "optimal") * bare.conj()).sum((1, 3), keepdim=True)
    weights = (overlap / bare.abs().square().sum((1, 3), keepdim=True)).nan_to_num()
    fitted = solve(scored, direction="uplink", **options)
    fresh = user_rates(scored, fitted.beams, combiners(scored, "none") * weights, direction="uplink")
    return float(fitted.rates.sum() / fresh.sum() - 1)


def main() -> None:
    """Print one of the tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=["textbook", "speed", "fitting"])
    parser.add_argument("--figure", type=Path, help="with textbook, draw the CDF into this PNG file")
    arguments = parser.parse_args()
    if arguments.table == "textbook":
        print_textbook(arguments.figure)
    elif arguments.table == "speed":
        print_speed()
    else:
        print_fitting()


if __name__ == "__main__":
    main()
