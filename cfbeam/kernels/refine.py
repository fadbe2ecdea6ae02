"""The passes of `search/refine/`, a whole realization at a time."""

from typing import Any

from cfbeam.compute.tensors import TIE
from cfbeam.kernels.lanes import glue, inlined, kernel
from cfbeam.kernels.trials import accept, begin_trial, begin_visit, copy, merit, propose
from cfbeam.kernels.visit import take_best
from cfbeam.kernels.workspace import Site, Trial


@kernel
def link_beams(trial: Trial, users: int, user: int, other: int) -> None:
    """Extend the marked beams to all that two users' chains join: an AP joins the beams that it gives them."""
    grown = True
    while grown:
        grown = False
        for ap in range(trial.aps):
            own, theirs = trial.moved[ap * users + user], trial.moved[ap * users + other]
            if own >= 0 and theirs >= 0 and trial.linked[own] != trial.linked[theirs]:
                trial.linked[own] = trial.linked[theirs] = grown = True


@inlined
def unmark(trial: Trial, site: Site) -> None:
    """Clear the marks."""
    for beam in range(site.size):
        trial.linked[beam] = False


@inlined
def allow_swaps(trial: Trial, site: Site, user: int) -> None:
    """Disallow the beams that cannot be handed to `user`, whose chain here is empty. See `BeamSwap`."""
    for other in range(site.users):
        if other == user:
            continue
        unmark(trial, site)
        for ap in range(trial.aps):
            own, theirs = trial.moved[ap * site.users + user], trial.moved[ap * site.users + other]
            if (own < 0) != (theirs < 0):
                trial.linked[max(own, theirs)] = True
        link_beams(trial, site.users, user, other)
        for ap in range(trial.aps):
            theirs = trial.moved[ap * site.users + other]
            if theirs >= 0 and trial.linked[theirs]:
                site.allowed[theirs] = False


@inlined
def swap_beams(trial: Trial, site: Site, user: int, beam: int) -> None:
    """Make `beam` the user's, by exchanging its chains with the present owner's where they are linked to it."""
    other = user
    for chain in range(trial.aps * site.users):
        if trial.moved[chain] == beam:
            other = chain % site.users
    if other != user:
        unmark(trial, site)
        trial.linked[beam] = True
        link_beams(trial, site.users, user, other)
        for ap in range(trial.aps):
            beams = trial.moved + ap * site.users
            if beams[other] >= 0 and trial.linked[beams[other]]:
                beams[user], beams[other] = beams[other], beams[user]


@glue
def refine_pass(trial: Trial, site: Site, realization: int, rate: float) -> float:
    """Offer every chain a better beam, from the sum-rate `rate`. Returns the new one."""
    swapped = trial.aps * site.users if trial.enforce_bcc else 0  # Only a swap changes other APs' beams.
    for ap in range(trial.aps):
        if trial.stop[0]:
            break
        slot = begin_visit(trial, site, realization, ap, False)
        copy(trial.beams, trial.moved, swapped)
        for chain in range(site.chain_count):
            if site.chains[chain] < 0:
                continue
            user = slot[chain]
            trial.moved[ap * trial.slots + user] = -1
            for beam in range(site.size):
                site.allowed[beam] = True
            if trial.enforce_bcc:
                allow_swaps(trial, site, user)
            beam = take_best(site, chain, trial.others)
            if trial.enforce_bcc:
                swap_beams(trial, site, user, beam)
            trial.moved[ap * trial.slots + user] = beam
        if propose(trial, site):
            proposed = merit(trial, site, True)
            if proposed > rate + TIE * rate:
                copy(trial.moved, trial.beams, swapped)
                accept(trial, site, ap, slot)
                rate = proposed
    return rate


def refine_trials(trial: Trial, site: Site, first: int, end: int, plan: Any) -> None:
    """Refine the realizations from `first` to `end − 1`. `plan` holds their beams [N, L, slots] and the tolerance."""
    beams, tolerance = plan
    chains = trial.aps * trial.slots
    for realization in range(first, end):
        begin_trial(trial, site, realization, beams + realization * chains, False)
        before, after = -1.0, merit(trial, site, False)
        while after > before * (1 + tolerance) * (1 + TIE):
            before, after = after, refine_pass(trial, site, realization, after)
        copy(trial.beams, beams + realization * chains, chains)
