"""Max-min power control: `python benchmarks/fairness.py {values,speed,street,fitting} [--figure FILE]`."""

import argparse
import warnings
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import torch
from blocks import TEXTBOOK, draw_cdfs, run
from frontier import FINE_EXPONENTS, Setting

from cfbeam import CSI, Channels, Cooperative, Power, Solution, draw_channels, solve
from cfbeam.design import Sender
from cfbeam.execution.blocks import Blocks
from cfbeam.power_control.joint import as_downlink
from cfbeam.power_control.levelling import within_limits
from cfbeam.power_control.max_min import with_factors
from cfbeam.records.metrics import METRICS, estimate
from cfbeam.reports.numbers import duration, with_interval
from cfbeam.runs.machine import keep_freed_memory
from cfbeam.runs.terminal import print_table

DIRECTIONS, CONTROLS = ("downlink", "uplink"), ("none", "max_min", "joint")
SETUPS = {
    "textbook": (
        ("L100K40M4", "rayleigh"),
        {"rf": "digital", "clusters": "dcc", "power": "fractional", "csi": CSI("pilots", 20, 10, 200)},
    ),
    "street": (("L16K12M32", "umi"), {"method": "user_centric", "csi": CSI("pilots", coherence=200)}),
}
ON_THE_STREET = {
    "User-centric": {"method": "user_centric"},
    "User-centric, L-MMSE": {"method": "user_centric", "precoder": "l_mmse"},
    "Fair, max_min alone": {"method": "fair", "power_control": "max_min"},
    "Fair": {"method": "fair"},
    "Fair, P-MMSE": {"method": "fair", "precoder": "p_mmse"},
    "Digital, central": {"method": "digital_central"},
    "Digital, central, in each block": {
        "method": "digital_central",
        "power_control": "max_min",
        "scaling": "block",
    },
    "Digital, central, max_min": {"method": "digital_central", "power_control": "max_min"},
    "Digital, central, joint": {"method": "digital_central", "power_control": "joint"},
    "Cooperative": {"method": "cooperative"},
    "Cooperative, objective=max_min": {"method": "cooperative", "cooperative": Cooperative("ap", "max_min")},
    "Cooperative, power_control=max_min": {"method": "cooperative", "power_control": "max_min"},
}
FRESH_BLOCKS = 2000


def print_values(figure_path: Path | None, drops: int = 24) -> None:
    """The worst user's rate with 100 blocks, and the ratio of each power control's to that of the one before."""
    rows, curves = [["", *CONTROLS, "max_min over none", "joint over max_min"]], {}
    cases = [("textbook", name, "hardening") for name in ("lp_mmse", "l_mmse", "p_mmse")]
    cases += [("street", name, "instantaneous") for name in ("l_mmse", "p_mmse")]
    for setup, precoder, rate in cases:
        (network, channel), options = SETUPS[setup]
        channels = draw_channels(network, drops, channel, blocks=100)
        options = options | {"precoder": precoder, "rate": rate, "scaling": "average", "keep_blocks": False}
        for direction in DIRECTIONS:
            rates = [solve(channels, direction=direction, power_control=name, **options).rates for name in CONTROLS]
            worst = [one.amin(-1).numpy() for one in rates]
            figures = [with_interval(**estimate(values)) for values in worst]
            rows.append([f"{setup}, {precoder}, {direction}", *figures, *map(_ratio, worst[1:], worst)])
            if (setup, precoder, direction) == ("textbook", "l_mmse", "downlink"):
                curves = dict(
                    zip(("Fractional power", "Max-min", "Joint max-min"), map(np.asarray, rates), strict=True)
                )
    print_table(rows)
    if figure_path:
        draw_cdfs(curves, figure_path, highest=10)


def _ratio(values: np.ndarray, others: np.ndarray) -> str:
    """Of two means over the same drops, with its interval by the delta method."""
    ratio = values.mean() / others.mean()
    return with_interval(ratio, estimate((values - ratio * others) / others.mean())["ci95"])


def print_speed(rounds: int = 5) -> None:
    """The command's time for a drop, over that without power control. They take turns, and the medians count."""
    rows = [["", "a drop without", "max_min", "joint", "peak of joint with 100 blocks", "with 1,000"]]
    for direction, precoder in product(DIRECTIONS, ("lp_mmse", "l_mmse", "p_mmse")):
        rate = "estimated" if (direction, precoder) == ("uplink", "p_mmse") else "hardening"
        line = f"{TEXTBOOK} direction={direction} precoder={precoder} rate={rate}"
        timed = np.array(
            [
                [run(f"{line} blocks=100 realizations=10 power_control={name}")[1] for name in CONTROLS]
                for _ in range(rounds)
            ]
        )
        ratios = [f"{ratio:.2f}" for ratio in np.median(timed[:, 1:] / timed[:, :1], 0)]
        peaks = [
            f"{run(f'{line} blocks={count} realizations=2 power_control=joint')[2]:.2f} GB" for count in (100, 1000)
        ]
        rows.append([f"{direction}, {precoder}", duration(np.median(timed[:, 0])), *ratios, *peaks])
    print_table(rows)


def print_street() -> None:
    """What fairness costs on the README's drops. `user_centric` also gets its best power rule for the worst user."""
    setting, names = Setting(), ("worst_user_rate", "sum_rate", "power_w")
    same = {"csi": setting.csi, "energy": setting.energy, "phase_error_deg": 5, "keep_blocks": False}
    few, many = (draw_channels(setting.network, setting.drops, setting.channel, blocks=count) for count in (20, 200))

    def worst_rate(exponent: float) -> float:
        tuned = solve(few, power=Power("fractional", exponent), **same | ON_THE_STREET["User-centric, L-MMSE"])
        return float(tuned.rates.amin(-1).mean())

    best = max(FINE_EXPONENTS, key=worst_rate)
    tuned = {f"The same at exponent {best}": ON_THE_STREET["User-centric, L-MMSE"] | {"power": {"exponent": best}}}
    rows = [["", *names, "worst_user_rate with 200 blocks"]]
    for label, options in (dict(list(ON_THE_STREET.items())[:2]) | tuned | ON_THE_STREET).items():
        solution = solve(few, **same | options)
        longer = "" if options["method"] == "cooperative" else _figure(names[0], solve(many, **same | options))
        rows.append([label, *(_figure(name, solution) for name in names), longer])
    print_table(rows)


def _figure(name: str, solution: Solution) -> str:
    metric = METRICS[name]
    return with_interval(**metric.figure(metric.of({key: one.numpy() for key, one in solution.tensors().items()})))


def print_fitting(setups: list[str], drops: int = 6) -> None:
    """By how much the worst user's rate on the blocks that it was fitted on passes that on fresh blocks."""
    counts, rows = (20, 100, 1000), [["", "20 blocks", "100", "1,000"]]
    for setup in setups:
        (network, channel), options = SETUPS[setup]
        cases = list(product(("instantaneous", "hardening"), ("l_mmse", "p_mmse"), DIRECTIONS, CONTROLS[1:]))
        worst = np.zeros((len(cases), len(counts), 2))
        for seed in range(drops):
            drop = draw_channels(network, 1, channel, blocks=max(counts) + FRESH_BLOCKS, seed=seed)
            for index, case in enumerate(cases):
                keywords = options | dict(zip(("rate", "precoder", "direction", "power_control"), case, strict=True))
                worst[index] += [_fitted_and_fresh(drop, count, keywords) for count in counts]
        for case, excess in zip(cases, worst[..., 0] / worst[..., 1] - 1, strict=True):
            rows.append([", ".join([setup, *case]), *(f"{share:.1%}" for share in excess)])
    print_table(rows)


@torch.inference_mode()
def _fitted_and_fresh(drop: Channels, count: int, options: dict[str, Any]) -> tuple[float, float]:
    """The worst rate in a drop's first blocks, and that in its last ones with all that was fitted on the first.

    That is the best round's vectors, their factors and the powers. One common factor keeps them within the limits.
    """
    rounds, results, received, controlled = [], [], Blocks.received, Sender.controlled

    def record_round(blocks: Blocks, sender: Sender, factors: torch.Tensor | None) -> Any:
        rounds.append((blocks, sender, factors, received(blocks, sender, factors)))
        return rounds[-1][-1]

    def record_result(sender: Sender, send_all: Any) -> Any:
        results.append(controlled(sender, send_all))
        return results[-1]

    with patch.object(Blocks, "received", record_round), patch.object(Sender, "controlled", record_result):
        solve(replace(drop, h=drop.h[:, :count]), keep_blocks=False, **options)
    (result,), real = results, rounds[0][1].direction
    blocks, sender, factors, _ = next(one for one in rounds if torch.equal(one[-1].norms, result.norms))

    others = blocks.drops.changed(h=drop.h[:, -FRESH_BLOCKS:], blocks=FRESH_BLOCKS)
    snr, setup = sender.direction.allocation.snr, blocks.setup._replace(blocks_held=0)
    fresh = Blocks(others, real.method.changed({"seed": 1}), setup).received(sender, factors).changed(snr=snr)
    if sender.direction is not real and options["direction"] == "downlink":
        fresh = as_downlink(fresh, snr[:, :, 0])
    x = within_limits((result.snr.sum(2) / snr.sum(2))[:, 0], real.shares(fresh))
    return float(real.method.rate.of(result).min()), float(real.method.rate.of(with_factors(fresh, x)).min())


def main() -> None:
    """Print one of the tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=["values", "speed", "street", "fitting"])
    parser.add_argument("--figure", type=Path, help="with values, draw the CDF into this PNG file")
    parser.add_argument("--setup", choices=SETUPS, help="with fitting, only this one")
    arguments = parser.parse_args()
    keep_freed_memory()
    warnings.filterwarnings("ignore", ".* (has no effect|blocks that are scored)")
    if arguments.table == "values":
        print_values(arguments.figure)
    elif arguments.table == "fitting":
        print_fitting([arguments.setup] if arguments.setup else list(SETUPS))
    elif arguments.table == "speed":
        print_speed()
    else:
        print_street()


if __name__ == "__main__":
    main()
