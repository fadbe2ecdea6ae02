"""This project's own methods against the paper's: `python benchmarks/beyond.py [--sionna FILE] [--figure FILE]`."""

import argparse
from functools import partial
from pathlib import Path

from matplotlib.figure import Figure
from timing import prepare, race

from cfbeam import RF, Channels, Solution, draw_channels, evaluate, load_channels, solve
from cfbeam.records.metrics import estimate
from cfbeam.reports.numbers import duration, with_interval
from cfbeam.reports.style import SUM_RATE, line_style, rendered, styled
from cfbeam.runs.terminal import print_table

OURS = {"algo": "refine", "precoder": "cooperative"}
BASELINES = {
    "linear_ii_rate, ZF": {},
    "linear_ii_rate, MMSE": {"precoder": "mmse"},
    "refine, ZF": {"algo": "refine"},
    "linear_ii_rate, cooperative": {"precoder": "cooperative"},
    "refine, cooperative": OURS,
    "refine, cooperative, bcc=init": OURS | {"bcc": "init"},
}


def compare(title: str, channels: Channels, methods: dict[str, dict], rounds: int = 1) -> dict[str, Solution]:
    """Print each method's sum-rate and time."""
    results = race([partial(solve, channels, **settings) for settings in methods.values()], rounds)
    rows = [[title, "sum-rate", "of bound", "of the first", "time"]]
    for name, (seconds, solution) in zip(methods, results, strict=True):
        rate = solution.sum_rate.mean()
        shares = [f"{rate / whole.mean():.3%}" for whole in (solution.upper_bound, results[0][1].sum_rate)]
        rows.append([name, with_interval(**estimate(solution.sum_rate.numpy())), *shares, duration(seconds)])
    print_table(rows)
    print()
    return {name: solution for name, (_, solution) in zip(methods, results, strict=True)}


def pooled(*counts: int) -> dict[str, dict]:
    """The methods with these numbers of pooled chains."""
    return {f"refine, cooperative, {count} pooled": OURS | {"rf": RF("pooled", count)} for count in counts}


def draw_chains(channels: Channels, path: Path) -> None:
    """The sum-rate against the number of RF chains at an AP."""
    counts = [1, 2, 3, 4, 5, 7, 10, 15, 20]
    lines = {
        "refine, cooperative, rf=pooled (this project's own)": [OURS | {"rf": RF("pooled", n)} for n in counts],
        "linear_ii_rate, ZF, rf=naive (the paper's)": [{"rf": RF("naive", n)} for n in counts],
    }
    with styled():
        figure = Figure((7, 4.4))
        axes = figure.subplots()
        for index, (label, methods) in enumerate(lines.items()):
            solutions = [solve(channels, **settings) for settings in methods]
            means, intervals = zip(*(estimate(one.sum_rate.numpy()).values() for one in solutions), strict=True)
            axes.errorbar(counts, means, intervals, label=label, **line_style(index))
        axes.axhline(solutions[0].upper_bound.mean(), color="black", linewidth=1, linestyle=":", label="upper bound")
        title = f"{channels.network}, channel=paper, {len(channels)} realizations"
        axes.set(xlabel="RF chains at each AP", ylabel=SUM_RATE, xticks=counts, ylim=(0, None), title=title)
        figure.legend(loc="outside lower center")
        path.write_bytes(rendered(figure))


def main() -> None:
    """Print the tables, or draw the figure."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sionna", type=Path, help="also compare on this ray-traced file, in groups of four users")
    parser.add_argument("--figure", type=Path, help="only draw the sum-rate against RF chains into this PNG file")
    arguments = parser.parse_args()
    prepare()
    large = draw_channels("L25K20M32", 100)
    if arguments.figure:
        draw_chains(large, arguments.figure)
        return
    beams = compare("L25K20M32", large, BASELINES | pooled(5), rounds=3)["refine, cooperative"].beams
    print("the cooperative precoder alone:", duration(race([partial(evaluate, large, beams, "cooperative")])[0][0]))
    compare("L25K20M32, wide", draw_channels("L25K20M32", 100, "wide"), BASELINES | pooled(5))
    compare("L3K2M8", draw_channels("L3K2M8", 5000), {"exhaustive, ZF": {"algo": "exhaustive"}} | BASELINES)
    if arguments.sionna:
        compare("ray-traced", load_channels(arguments.sionna, format="sionna", users=4), BASELINES | pooled(2, 1))


if __name__ == "__main__":
    main()
