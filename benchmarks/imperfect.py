"""What pilots and phase errors cost: `python benchmarks/imperfect.py table`, or `phases --figure FILE`."""

import argparse
from functools import partial
from pathlib import Path

from matplotlib.figure import Figure
from timing import prepare, race

from cfbeam import CSI, Channels, Cooperative, draw_channels, solve
from cfbeam.records.metrics import estimate
from cfbeam.reports.numbers import duration, with_interval
from cfbeam.reports.style import SUM_RATE, line_style, rendered, styled
from cfbeam.runs.terminal import print_table

OURS = {"algo": "refine", "precoder": "cooperative"}
METHODS = {
    "linear_ii_rate, ZF": {},
    "refine, cooperative": OURS,
    "refine, cooperative, robust=false": OURS | {"cooperative": Cooperative(robust=False)},
    "refine, cooperative, power=ap": OURS | {"cooperative": Cooperative("ap")},
}
PLOTTED = ["linear_ii_rate, ZF", "refine, cooperative", "refine, cooperative, robust=false"]
BOTH = {"csi": "pilots", "phase_error_deg": 5}


def compare(conditions: dict[str, tuple[Channels, dict]], methods: dict[str, dict]) -> None:
    """Print each method's sum-rate, share of its bound, worst user's rate and time, under each of the `conditions`."""
    rows = [["", *conditions]]
    for name, method in methods.items():
        rows.append([name])
        for seconds, solution in race([partial(solve, h, **method, **known) for h, known in conditions.values()], 1):
            rate, share = estimate(solution.sum_rate.numpy()), solution.sum_rate.sum() / solution.upper_bound.sum()
            worst = solution.rates.amin(-1).mean()
            rows[-1].append(f"{with_interval(**rate)}, {share:.1%}, {worst:.1f}, {duration(seconds)}")
    print_table(rows)


def draw_phase_errors(channels: Channels, path: Path) -> None:
    """The sum-rate against the phase errors' deviation."""
    deviations = [0, 1, 2, 5, 10, 20]
    with styled():
        figure = Figure((5.5, 3.7))
        axes = figure.subplots()
        for index, name in enumerate(PLOTTED):
            solutions = [solve(channels, **METHODS[name], phase_error_deg=degrees) for degrees in deviations]
            means, intervals = zip(*(estimate(one.sum_rate.numpy()).values() for one in solutions), strict=True)
            axes.errorbar(deviations, means, intervals, label=name, **line_style(index))
            print(name, *map(with_interval, means, intervals), sep="; ")
        axes.axhline(solutions[0].upper_bound.mean(), color="black", linewidth=1, linestyle=":", label="upper bound")
        title = f"{channels.network}, channel=paper, {len(channels)} realizations"
        axes.set(xlabel="Phase error (degrees)", ylabel=SUM_RATE, xticks=deviations, title=title)
        figure.legend(loc="outside lower center", ncols=2)
        path.write_bytes(rendered(figure))


def main() -> None:
    """Print a table, or draw the figure."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["table", "phases"])
    parser.add_argument("--figure", type=Path, default=Path("phase-errors.png"))
    arguments = parser.parse_args()
    prepare()
    channels = draw_channels("L25K20M32", 100)
    if arguments.what == "phases":
        draw_phase_errors(channels[:40], arguments.figure)
        return
    conditions = {"ideal": {}, "5° of phase error": {"phase_error_deg": 5}, "pilots": {"csi": "pilots"}, "both": BOTH}
    compare({name: (channels, known) for name, known in conditions.items()}, METHODS)
    once = {"linear_ii_rate (1,1), ZF": {"inits": 1, "iters": 1}}
    compare({name: (channels, {"csi": CSI("pilots", estimator=name)}) for name in ("ls", "sparse")}, once)


if __name__ == "__main__":
    main()
