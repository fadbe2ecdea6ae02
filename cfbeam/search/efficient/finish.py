"""From the trials to the search's answer: the best design that meets the floor under the precoder that will be used."""

import torch
from torch import Tensor

from cfbeam.compute.tensors import any_true, improves
from cfbeam.precoding.cooperative import priced_weights
from cfbeam.search.efficient.local_powers import tuned_powers
from cfbeam.search.efficient.trials import Design, Trials
from cfbeam.serving.allocation import Allocation

MOST_SOLVES, QUICKENING = 16, 1.4
"""The solves in which a layout must come to meet the floor, and the factor by which their steps grow."""


def answer(trials: Trials) -> Allocation:
    """The beams, who serves whom, and the precoder's prices."""
    # The arrays' sizes, and so the last digits of all that was worked out, depend on the rest of the batch.
    # Single precision hides that, and the powers are rounded down.
    price = trials.price = (trials.price / trials.markup).float().double()
    final = trials.small_cells  # They meet the floor by its definition.
    for design in (trials.best, trials.safest):
        promising = design.centralized & improves(design.value(price), final.value(price))
        final = _better(trials, _settled(trials, design, promising), final)
    if trials.may_be_local:
        for design in (trials.best, trials.safest, trials.small_cells):
            final = _better(trials, _with_local_powers(trials, design), final)

    spent, boost = (final.spent * (1 - 1e-7)).float().double(), final.boost.float().double()
    allocation, centralized = trials.priced(final.layout(), boost), final.centralized.unsqueeze(1)
    snr = allocation.snr.where(centralized[..., None, None], spent.unsqueeze(1))
    return allocation.changed(snr=snr, centralized=centralized)


def _better(trials: Trials, design: Design, other: Design) -> Design:
    """The `design` where it meets the floor and has more value than the `other`."""
    better = improves(design.value(trials.price), other.value(trials.price))
    return design.where(better & trials.floor.is_met(design.rates), other)


def _settled(trials: Trials, design: Design, going: Tensor) -> Design:
    """A design as the cooperative precoder will make it, afresh in each block, with boosts raised to meet the floor.

    Only the realizations that are `going` [N] are changed, and some may still fall short.
    """
    layout, floor = design.layout(), trials.floor
    trials.boost, pace = design.boost, torch.ones_like(design.boost)
    for _ in range(MOST_SOLVES):
        if not any_true(going):
            break
        frame = trials.frame(layout)
        again = trials.centralized(layout, frame, priced_weights(frame).weights)
        design, going = again.where(going, design), going & ~floor.is_met(again.rates)
        trials.boost = floor.next_boost(again.rates, trials.boost, pace).maximum(trials.boost)
        # An AP at its limit answers a weight only weakly, so the steps grow while a user stays short.
        pace = torch.where(again.rates < floor.rates, QUICKENING * pace, 1)
    return design


def _with_local_powers(trials: Trials, design: Design) -> Design:
    """A design's layout under L-MMSE, with powers that are tuned for that."""
    layout = design.layout()
    frame = trials.frame(layout)
    received = frame.by_slice(trials.judge(frame).mean_powers(trials.local_weights(frame, design.spent)))
    return trials.local(layout, frame, tuned_powers(trials, design, received))
