"""The ideal radio against a real one: `python benchmarks/radio.py paper`, or `umi`, or `drift --figure FILE`."""

import argparse
from dataclasses import replace
from functools import partial
from pathlib import Path

from matplotlib.figure import Figure
from timing import prepare, race

from cfbeam import CSI, Channels, Cooperative, draw_channels, solve
from cfbeam.runs.reports.style import SUM_RATE, line_style, rendered, styled
from cfbeam.runs.store.summary import estimate
from cfbeam.runs.terminal import duration, print_table, with_interval

OURS = {"algo": "refine", "precoder": "cooperative"}
METHODS = {
    "disjoint_linear_dl, ZF": {"algo": "disjoint_linear_dl"},
    "linear_ii_rate, ZF": {},
    "linear_ii_rate, MMSE": {"precoder": "mmse"},
    "refine, ZF": {"algo": "refine"},
    "refine, cooperative": OURS,
    "refine, cooperative, robust=false": OURS | {"cooperative": Cooperative(robust=False)},
    "refine, cooperative, power=ap": OURS | {"cooperative": Cooperative("ap")},
}
UNDER_DRIFT = ["linear_ii_rate, ZF", "refine, cooperative", "refine, cooperative, robust=false"]
REAL = {"csi": "pilots", "phase_error_deg": 5}


def compare(radios: dict[str, tuple[Channels, dict]], methods: dict[str, dict]) -> None:
    """Print each method's sum-rate, share of its bound, worst user's rate and time, on each radio."""
    rows = [["", *radios]]
    for name, method in methods.items():
        rows.append([name])
        for seconds, solution in race([partial(solve, h, **method, **radio) for h, radio in radios.values()], 1):
            rate, share = estimate(solution.sum_rate.numpy()), solution.sum_rate.sum() / solution.upper_bound.sum()
            worst = solution.rates.amin(-1).mean()
            rows[-1].append(f"{with_interval(**rate)}, {share:.1%}, {worst:.1f}, {duration(seconds)}")
    print_table(rows)


def draw_drift(channels: Channels, path: Path) -> None:
    """The sum-rate against the drift."""
    drifts = [0, 1, 2, 5, 10, 20]
    with styled():
        figure = Figure((5.5, 3.7))
        axes = figure.subplots()
        for index, name in enumerate(UNDER_DRIFT):
            solutions = [solve(channels, **METHODS[name], phase_error_deg=drift) for drift in drifts]
            means, intervals = zip(*(estimate(one.sum_rate.numpy()).values() for one in solutions), strict=True)
            axes.errorbar(drifts, means, intervals, label=name, **line_style(index))
            print(name, *map(with_interval, means, intervals), sep="; ")
        axes.axhline(solutions[0].upper_bound.mean(), color="black", linewidth=1, linestyle=":", label="upper bound")
        title = f"{channels.network}, channel=paper, {len(channels)} realizations"
        axes.set(xlabel="Phase drift (degrees)", ylabel=SUM_RATE, xticks=drifts, title=title)
        figure.legend(loc="outside lower center", ncols=2)
        path.write_bytes(rendered(figure))


def main() -> None:
    """Print a table, or draw the figure."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["paper", "umi", "drift"])
    parser.add_argument("--figure", type=Path, default=Path("drift.png"))
    arguments = parser.parse_args()
    prepare()
    if arguments.what == "umi":
        # With an odd number of subcarriers, the middle one is the carrier.
        band = draw_channels("L16K12M32", 50, "umi", subcarriers=9)
        fair = {"refine, cooperative, power=ap, max_min": OURS | {"cooperative": Cooperative("ap", "max_min")}}
        compare({"ideal": (replace(band, h=band.h[:, 4]), {}), "pilots, drift and band": (band, REAL)}, METHODS | fair)
        return
    channels = draw_channels("L25K20M32", 100)
    if arguments.what == "drift":
        draw_drift(channels[:40], arguments.figure)
        return
    radios = {"ideal": {}, "5° of drift": {"phase_error_deg": 5}, "pilots": {"csi": "pilots"}, "both": REAL}
    shown = [*UNDER_DRIFT, "refine, cooperative, power=ap"]
    compare({name: (channels, radio) for name, radio in radios.items()}, {name: METHODS[name] for name in shown})
    once = {"linear_ii_rate (1,1), ZF": {"inits": 1, "iters": 1}}
    compare({name: (channels, {"csi": CSI("pilots", estimator=name)}) for name in ("ls", "sparse")}, once)


if __name__ == "__main__":
    main()
