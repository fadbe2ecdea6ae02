"""WMMSE beside the cooperative precoder, by time: `python benchmarks/convergence.py [--figure FILE]`."""

import argparse
from functools import partial
from pathlib import Path
from unittest.mock import patch

from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator
from timing import prepare, race

from cfbeam import CSI, Channels, Cooperative, Solution, draw_channels, evaluate, solve
from cfbeam.precoding import cooperative
from cfbeam.reports.style import SUM_RATE, line_style, rendered, styled

ITERATIONS, ROUNDS = [0, 1, 3, 10, 30, 100, 300, 1000], [1, 2, 3, 5, 8]


def curves(channels: Channels, most: int, **known: object) -> dict[str, dict[str, tuple[float, float]]]:
    """The milliseconds for a slice and the sum-rate of both, on the beams and from the powers of `method=local`."""
    precode = partial(evaluate, channels, solve(channels, method="local", **known).beams, power="fractional", **known)
    whole = partial(precode, "cooperative", cooperative=Cooperative("ap"))

    def stopped(rounds: int) -> Solution:
        with patch.object(cooperative.Objective, "rounds", rounds), patch.dict(cooperative.NEWTON, {False: (0, 0)}):
            return whole()

    runners = {
        "WMMSE": {
            str(count): partial(precode, "wmmse", wmmse={"iters": count}) for count in ITERATIONS if count <= most
        },
        "Cooperative": {str(count): partial(stopped, count) for count in ROUNDS} | {"all": whole},
    }
    timed = iter(race([runner for some in runners.values() for runner in some.values()], rounds=5))
    points = ((1e3 * seconds / (channels.blocks or 1), float(solution.sum_rate.mean())) for seconds, solution in timed)
    return {label: {name: next(points) for name in some} for label, some in runners.items()}


def main() -> None:
    """Print the curves, and draw them."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--figure", type=Path, help="draw the curves into this PNG file")
    path = parser.parse_args().figure
    prepare()
    draw, impaired = (
        partial(draw_channels, "L16K12M32", 24, "umi"),
        {"csi": CSI("pilots", coherence=200), "phase_error_deg": 5},
    )
    panels = {
        "Perfect CSI, one sample": curves(draw(), 1000),
        "Pilots and phase errors, 4 blocks": curves(draw(blocks=4), 100, **impaired),
    }
    with styled():
        figure = Figure((7, 3.2))
        for axes, (title, found) in zip(figure.subplots(1, 2), panels.items(), strict=True):
            for index, (label, points) in enumerate(found.items()):
                print(
                    title, label, *(f"{name}: {ms:.1f} ms, {rate:.1f}" for name, (ms, rate) in points.items()), sep="; "
                )
                axes.plot(*zip(*points.values(), strict=True), label=label, **line_style(index))
                for name in {"1", "30", "1000", "all"} & points.keys():
                    axes.annotate(name, points[name], (3, -10), textcoords="offset points", fontsize=8)
            axes.set(title=title, xlabel="Time for a sample or a block (ms)", ylabel=SUM_RATE, xscale="log")
            axes.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
            axes.xaxis.set_major_formatter("{x:g}")
            axes.xaxis.set_minor_formatter("")
        figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=2)
        if path:
            path.write_bytes(rendered(figure))


if __name__ == "__main__":
    main()
