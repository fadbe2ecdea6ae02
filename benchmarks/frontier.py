"""Sum-rate against watts: `python benchmarks/frontier.py {street,elsewhere,uplink} [--figure FILE] [--points FILE]`."""

import argparse
import itertools
import json
import warnings
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from cfbeam import CSI, Channels, Clusters, Energy, Power, draw_channels, solve
from cfbeam.records.metrics import METRICS, estimate
from cfbeam.reports.numbers import with_interval
from cfbeam.reports.style import SUM_RATE, label_style, rendered, styled
from cfbeam.reports.words import AUTHORS
from cfbeam.runs.machine import keep_freed_memory
from cfbeam.runs.terminal import print_table

PRICES = ["auto", 1.2, 0.8, 0.6, 0.4, 0.3, 0.2, 0.14, 0.1, 0.06, 0.03, 0.015, 0.005]
BACK_OFF_DB = [0, 4, 8, 12, 15]
EXPONENTS, FINE_EXPONENTS = [0, 0.5, 1], [-0.25, 0, 0.25, 0.5, 0.75, 1, 1.25, 1.5]
WATTS = [56, 82, 121, 175, 269, 600]
FIGURES = ["sum_rate", "user_rate_5th_percentile", "worst_user_rate", "power_w", "energy_efficiency", "chains_per_ap"]
NAMES = AUTHORS | {"Efficient": "Efficient (ours)", "Cooperative": "Cooperative (ours)"}
BASELINES = {
    "Paper": ({"method": "paper"}, [None]),
    "Small cells": ({"method": "local", "precoder": "lp_mmse"}, [1]),
    "User-centric": ({"method": "local", "precoder": "l_mmse"}, [4, 2, None, 3, 8]),
    "WMMSE": ({"method": "wmmse"}, [None, 1, 2, 4]),
    "Digital, local": ({"method": "digital_local"}, [None, 1, 2, 4]),
    "Digital, central": ({"method": "digital_central"}, [4, 1, 2, None]),
}
"""Each one's arguments, and its numbers of APs for a user. The first is its usual one, and `None` stands for all."""


@dataclass(frozen=True)
class Setting:
    """A network, its drops, and all that is charged."""

    network: str = "L16K12M32"
    channel: str = "umi"
    drops: int = 24
    csi: CSI = field(default_factory=lambda: CSI("pilots", coherence=200))
    energy: Energy = field(default_factory=lambda: Energy(csi_bits=32))


ELSEWHERE = {
    "office": Setting("L12K8M16", "office", 12),
    "a small street": Setting("L6K4M16", drops=12),
    "crowded, shared pilots": Setting("L12K16M16", drops=8, csi=CSI("pilots", length=6, coherence=200)),
    "dear chains, sleep": Setting(drops=8, energy=Energy(0.15, 1.5, 0.01, 4, 0.05, sleep_w=0.5, csi_bits=32)),
    "dear fronthaul": Setting(drops=8, energy=Energy(0.4, 0.1, 0.005, 0.825, 1, csi_bits=64)),
}


def point(channels: Channels, setting: Setting, back_off_db: float = 0, **options: object) -> dict[str, float]:
    """A method's figures, with the APs' power so far below the usual one."""
    snr, dbm = channels.stream_snr * 10 ** (-back_off_db / 10), channels.tx_power_dbm - back_off_db
    same = {"csi": setting.csi, "energy": setting.energy, "phase_error_deg": 5, "keep_blocks": False}
    solution = solve(channels.changed(stream_snr=snr, tx_power_dbm=dbm), **same | options)
    run = {name: values.numpy() for name, values in solution.tensors().items()} | {
        "bandwidth_hz": channels.bandwidth_hz
    }
    figures = {name: float(METRICS[name].of(run).mean()) for name in FIGURES}
    return figures | {"ci95": estimate(run["rates"].sum(1))["ci95"]}


def variants_of(label: str, size: int | None, exponents: list[float]) -> dict[float | None, dict]:
    """A baseline's arguments with so many APs a user, by the power rule's exponent if it has one."""
    options = BASELINES[label][0] | {"clusters": "all" if size is None else Clusters("user_centric", size)}
    if label in ("Paper", "Digital, central"):
        return {None: options}
    return {exponent: options | {"power": Power("fractional", exponent)} for exponent in exponents}


def measure(setting: Setting, quick: bool = False) -> dict[str, list[dict]]:
    """The points of each method. A `quick` look has fewer of them, and ours on digital APs too."""
    channels, found = draw_channels(setting.network, setting.drops, setting.channel, blocks=20), {}
    for label, rf in [("Efficient", "pooled"), ("Efficient, digital", "digital")][: 1 + quick]:
        for price in PRICES[:: 1 + quick]:
            figures = point(channels, setting, method="efficient", rf=rf, energy=replace(setting.energy, price=price))
            found.setdefault(label, []).append(figures | {"at": price})
    for label, (_, sizes) in BASELINES.items():
        for size, back_off in itertools.product(sizes[: 3 if quick else None], BACK_OFF_DB[:: 1 + quick]):
            exponents = [0.5, 1] if quick else FINE_EXPONENTS if (size, back_off) == (sizes[0], 0) else EXPONENTS
            for exponent, options in variants_of(label, size, exponents).items():
                figures = point(channels, setting, back_off, **options)
                found.setdefault(label, []).append(figures | {"at": [size, back_off, exponent]})
    return found if quick else found | {"Cooperative": [point(channels, setting, method="cooperative") | {"at": None}]}


def envelope(points: list[dict]) -> np.ndarray:
    """The watts and the sum-rates, [2, points], of those that no other point or mix of two passes."""
    kept: list[np.ndarray] = []
    for new in np.array(sorted((one["power_w"], one["sum_rate"]) for one in points)):
        if not kept or new[1] > kept[-1][1]:
            while len(kept) > 1 and np.linalg.det([kept[-1] - kept[-2], new - kept[-2]]) > 0:
                kept.pop()
            kept.append(new)
    return np.array(kept).T


def rate_at(points: list[dict], watts: float) -> float:
    """The most that a method gives for so many watts, or NaN if it always takes more."""
    return float(np.interp(watts, *envelope(points), left=np.nan))


def print_street(found: dict[str, list[dict]]) -> None:
    """Each baseline at its usual size and power with its best exponent, ours at its prices, and then all by watts."""
    rows = [["", "at", "sum-rate", "95%-likely", "worst", "W", "Mbit/J", "chains", "its most Mbit/J"]]
    for label, points in found.items():
        usual = [one for one in points if label in BASELINES and one["at"][:2] == [BASELINES[label][1][0], 0]]
        for one in [max(usual, key=lambda one: one["sum_rate"])] if usual else points:
            figures = [f"{one[name]:.4g}" for name in FIGURES[1:]]
            most = max(other["energy_efficiency"] for other in points)
            rows.append([label, str(one["at"]), with_interval(one["sum_rate"], one["ci95"]), *figures, f"{most:.0f}"])
    print_table(rows)
    by_watts = ([label, *(f"{rate_at(points, watts):.1f}" for watts in WATTS)] for label, points in found.items())
    print_table([["W", *map(str, WATTS)], *by_watts])


def print_uplink(setting: Setting) -> None:
    """The sum-rates in both directions, on the beams of each baseline's best downlink at its usual size and power."""
    channels, rivals = draw_channels(setting.network, setting.drops, setting.channel, blocks=20), {}
    for label, (_, sizes) in BASELINES.items():
        rivals[label] = list(variants_of(label, sizes[0], FINE_EXPONENTS).values())
    rivals["Cooperative"] = [{"method": "cooperative"}]
    for price in (0.2, "auto"):
        rivals[f"Efficient at {price}"] = [{"method": "efficient", "energy": replace(setting.energy, price=price)}]
    rows = [["", "downlink", "uplink"]]
    for label, variants in rivals.items():
        downlinks = [(point(channels, setting, **options), options) for options in variants]
        down, best = max(downlinks, key=lambda pair: pair[0]["sum_rate"])
        up = point(channels, setting, direction="uplink", **best)
        rows.append([label, *(with_interval(one["sum_rate"], one["ci95"]) for one in (down, up))])
    print_table(rows)


def print_elsewhere(name: str, found: dict[str, list[dict]]) -> None:
    """How near each baseline comes to ours at the same watts. Below our least watts, it meets our least rate."""
    rows = [[name, "its most Mbit/J", "at best, against ours", "against ours on digital APs"]]
    for label, points in found.items():
        shares = [
            max(one["sum_rate"] / np.interp(one["power_w"], *envelope(found[ours])) for one in points)
            for ours in ("Efficient", "Efficient, digital")
        ]
        most = max(one["energy_efficiency"] for one in points)
        rows.append([label, f"{most:.0f}", f"{shares[0]:.1%}", f"{shares[1]:.1%}" * ("igital" in label)])
    print_table(rows)


def draw(found: dict[str, list[dict]], path: Path) -> None:
    """Each method's best points."""
    with styled():
        figure = Figure((6.8, 4.2))
        axes = figure.subplots()
        for label, points in found.items():
            style = label_style(label) | {"markersize": 4, "linewidth": 2.2 if label == "Efficient" else 1.2}
            axes.plot(*envelope(points), label=NAMES.get(label, label), **style)
        axes.set(xlabel="Power that the network draws (W)", ylabel=SUM_RATE, xscale="log")
        axes.set_xticks(ticks := [40, 60, 100, 200, 400, 600], map(str, ticks))
        axes.xaxis.set_minor_formatter(NullFormatter())
        figure.legend(loc="outside lower center", ncols=4)
        path.write_bytes(rendered(figure))


def main() -> None:
    """Print the tables of the street and draw its figure, or print those of the other settings or of the uplink."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("where", choices=["street", "elsewhere", "uplink"])
    parser.add_argument("--figure", type=Path, help="draw the street's curves into this PNG file")
    parser.add_argument("--points", type=Path, help="a JSON file for the street's points, which is read if it exists")
    arguments = parser.parse_args()
    keep_freed_memory()
    warnings.filterwarnings("ignore", "(energy.shifter_w|power.*) has no effect")
    if arguments.where == "elsewhere":
        for name, setting in ELSEWHERE.items():
            print_elsewhere(name, measure(setting, quick=True))
        return
    if arguments.where == "uplink":
        print_uplink(Setting())
        return
    stored = arguments.points and arguments.points.exists()
    found = json.loads(arguments.points.read_text()) if stored else measure(Setting())
    if arguments.points:
        arguments.points.write_text(json.dumps(found))
    print_street(found)
    if arguments.figure:
        draw(found, arguments.figure)


if __name__ == "__main__":
    main()
