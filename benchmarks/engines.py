"""The fast engine against the direct one, at 1 start and 1 pass: `python benchmarks/engines.py`.

Times run from channels in memory to final rates. The direct engine gets fewer realizations where it is slow.
"""

from functools import partial

from timing import prepare, race

from cfbeam import draw_channels, solve
from cfbeam.runs.store.summary import estimate
from cfbeam.runs.terminal import duration, print_table, with_interval

CASES = [  # network, precoder, bcc, realizations for fast and for direct, floor
    ("L25K20M32", "zf", "full", 750, 16, 50),
    ("L25K20M32", "zf", "init", 750, 16, 50),
    ("L25K20M32", "mmse", "full", 750, 16, 30),
    ("L3K2M8", "zf", "full", 100_000, 100_000, 4),
]


def main() -> None:
    """Print the table."""
    prepare()
    rows = [["case", "direct", "fast", "ratio", "floor", "same beams", "fast less direct (bit/s/Hz)"]]
    for network, precoder, bcc, count, shared, floor in CASES:
        channels = draw_channels(network, count)
        search = partial(solve, precoder=precoder, bcc=bcc, inits=1, iters=1)
        runners = [partial(search, channels[:shared], engine="direct"), partial(search, channels, engine="fast")]
        (slow, direct), (quick, fast) = race(runners)
        same = (fast.beams[:shared] == direct.beams).flatten(1).all(1).sum()
        gap = with_interval(**estimate((fast.sum_rate[:shared] - direct.sum_rate).numpy()))
        times = [duration(slow), duration(quick), f"{slow / quick:.1f}", str(floor)]
        rows.append([f"{network} {precoder} bcc={bcc}", *times, f"{same} of {shared}", gap])
    print_table(rows)


if __name__ == "__main__":
    main()
