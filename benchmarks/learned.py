"""A trained model against the fast search at 1 start and 1 pass: `python benchmarks/learned.py MODEL_FOLDER`."""

import sys
from functools import partial

from timing import prepare, race

from cfbeam import draw_channels, load_model, solve
from cfbeam.reports.numbers import duration
from cfbeam.runs.terminal import print_table


def main(folder: str) -> None:
    """Print the times from channels in memory to final rates."""
    prepare()
    model = load_model(folder)
    channels = draw_channels(str(model.network), 750)
    runners = [partial(solve, channels, inits=1, iters=1), partial(solve, channels, "learned", model=model)]
    (search, _), (inference, _) = race(runners, rounds=5)
    print_table([["search", "model", "ratio"], [duration(search), duration(inference), f"{search / inference:.1f}"]])


if __name__ == "__main__":
    main(*sys.argv[1:])
