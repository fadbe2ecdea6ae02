"""A trained model against the fast search at 1 start and 1 pass: `python benchmarks/learned.py MODEL_FOLDER`."""

import sys
from functools import partial

from timing import prepare, race

from cfbeam import draw_channels, evaluate, load_model, solve
from cfbeam.runs.terminal import duration, print_table


def main(folder: str) -> None:
    """Print the times to final rates, and what is left of them without the precoders that both need."""
    prepare()
    model = load_model(folder)
    channels = draw_channels(str(model.network), 750)
    learned = partial(solve, channels, "learned", model=model)
    runners = [partial(solve, channels, inits=1, iters=1), learned, partial(evaluate, channels, learned().beams)]
    (search, _), (inference, _), (shared, _) = race(runners, rounds=5)
    rows = [["", "search", "model", "ratio"]]
    for name, less in (("to final rates", 0), ("less precoding", shared)):
        rows.append(
            [name, duration(search - less), duration(inference - less), f"{(search - less) / (inference - less):.1f}"]
        )
    print_table(rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
