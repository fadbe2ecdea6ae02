"""Chains, beams and links for the most `sum-rate − price·watts`, by local search from small cells.

Each round tries the present layout with the cooperative precoder's fixed point, and then lets the APs make the moves
that its multipliers say are worth their watts. The best layout that gives every user its floor is the answer.

The search has no optimizer of its own. The price enters the fixed point twice: no AP's multiplier falls below the price
of a radiated watt, and a user's rate is weighted down by the fronthaul that it takes. `Meter` gives the watts, both to
the search and to the result. Every stream gets at least a tenth of the water-filling level, because the plain optimum
would give a weak user no power. So a rate is 0 only if no AP's estimate shows a channel to that user.

| `start.py`        | Small cells, and the beams from which each AP may add                                  |
| `floor.py`        | The rate that each user is owed                                                        |
| `trials.py`       | A few rounds of the fixed point on a layout. It keeps the best design                  |
| `reactions.py`    | How a stream's other APs react to one AP, from a single system for the stream          |
| `merits.py`       | What a stream gains or loses if one AP adds, drops or swaps a beam                     |
| `moves.py`        | Each AP's best move. All APs move at once, unless two moves would disturb each other   |
| `finish.py`       | The best layout that meets the floor under the very precoder that will be used         |
| `local_powers.py` | Fixed powers for L-MMSE, where it saves the exchange                                   |

It starts from small cells because pruning from many chains is slower, and fails at high prices.
"""

from typing import NamedTuple

import torch

from cfbeam.channels.network import Sizes
from cfbeam.compute.tensors import any_true
from cfbeam.search.catalog import search
from cfbeam.search.efficient.finish import answer
from cfbeam.search.efficient.moves import Mover
from cfbeam.search.efficient.start import CANDIDATES, Layout, small_cells
from cfbeam.search.efficient.trials import Trials
from cfbeam.search.problem import Problem
from cfbeam.serving.allocation import Allocation

OPENING_ROUNDS = 4


class Climb(NamedTuple):
    """One way up from small cells.

    Attributes:
        opening: The shares of the price that hardware and links pay in the opening rounds.
        markup: Under `auto`, the price over the best ratio so far.
    """

    opening: tuple[float, float]
    markup: float = 1.0


OVERSHOOT = Climb((0.25, 0.25))
"""Links that cancel each other's interference pay only together, so a climb first takes too much."""

HANDOVER = Climb((1, 0))
"""A digital AP goes to sleep only if other APs take its users, so a second climb first has links for free."""

FOR_A_RATIO = [Climb((1, 1)), Climb((0.25, 0.25), markup=1.3)]
"""Under `auto`, the first climb begins at too low a price and ends with too many chains. These two are leaner."""

SETTLING, PATIENCE, MORE_ROUNDS = 4, 3, 16
"""The trials of the start, in which the floor finds its weights and `auto` its price; the rounds without gain that end
the search; and its most rounds beyond one for each chain."""

LEAST_GAIN = 1e-4
"""Of a user's mean rate."""


def _numbers(sizes: Sizes) -> int:
    """For the links that are valued at a usual price, and for the candidates' errors."""
    users, held = sizes.users, min(sizes.chains, sizes.beams)
    columns = held + CANDIDATES
    valued = users * min(sizes.aps, 5) * (2 * users**2 + 4 * (users + held) * columns)
    return sizes.subcarriers * (valued + 3 * sizes.aps * users * max(held, CANDIDATES) ** 2)


@search(
    reads=("energy.price", "csi.name", "csi.power_dbm", "csi.length", "csi.estimator", "seed"),
    switches_off=True,
    digital=True,
    kernel="reactions",
    may_be_local=True,
    needs={
        "precoder": ("cooperative",),
        "cooperative.power": ("ap",),
        "cooperative.objective": ("sum_rate",),
        "rf.name": ("pooled", "digital"),
    },
    numbers=_numbers,
)
def efficient(problem: Problem) -> Allocation:
    """The beams, who serves whom, and the precoder's prices. This waits for the device."""
    start = small_cells(problem)
    trials = Trials(problem, start)
    for climb in [OVERSHOOT] + [HANDOVER] * (not problem.rf.analog) + FOR_A_RATIO * trials.auto:
        trials.begin(climb.markup)
        _climb(problem, trials, start, climb.opening)
    return answer(trials)


def _climb(problem: Problem, trials: Trials, layout: Layout, opening: tuple[float, float]) -> None:
    """From a first `layout`, for as long as a realization gains."""
    going = torch.ones_like(trials.price, dtype=torch.bool)
    trial = trials.run(layout, going, None)
    for _ in range(SETTLING - 1):
        trial = trials.run(layout, going, trial)
    mover = Mover(problem, trials, trial)
    peak, stale = torch.full_like(trials.price, -torch.inf), torch.zeros_like(going, dtype=torch.long)
    for index in range(OPENING_ROUNDS + mover.most_chains + MORE_ROUNDS):
        opens, least = index < OPENING_ROUNDS, LEAST_GAIN * trials.best.rates.mean(-1)
        layout, moved = mover.move(trial, opening if opens else (1, 1), least, going)
        going = going & (moved | opens)
        if not any_true(going):
            return
        trial = trials.run(layout, going, trial)
        if not opens:
            stale, peak = (stale + 1) * (trial.value <= peak + least), torch.maximum(peak, trial.value)
            going = going & (stale < PATIENCE)
