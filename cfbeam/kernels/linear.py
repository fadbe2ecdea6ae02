"""The linear search of `search/linear.py`, a whole trial at a time."""

from typing import Any

from cfbeam.kernels.lanes import glue, inlined
from cfbeam.kernels.trials import accept, add_up, begin_trial, begin_visit, copy, merit, propose
from cfbeam.kernels.visit import take_best
from cfbeam.kernels.workspace import Site, Trial

FREE = -1
"""The owner of a beam that has none."""


@inlined
def forget_owners(trial: Trial, site: Site) -> int:
    """Empty the codebook logs, as in `Ownership`. Returns the beams that are not kept back for a waiting user."""
    spare = site.size
    for beam in range(site.size):
        trial.owner[beam] = FREE
    for user in range(site.users if trial.enforce_bcc else 0):
        trial.waiting[user] = False
        for ap in range(trial.aps):
            trial.waiting[user] |= trial.beams[ap * site.users + user] >= 0
        spare -= trial.waiting[user]
    return spare


@inlined
def allow(trial: Trial, site: Site, user: int, spare: int) -> None:
    """Mark the beams that `user` may take."""
    may_take_free = trial.enforce_bcc and (trial.waiting[user] != 0 or spare > 0)
    for beam in range(site.size):
        owner = trial.owner[beam]
        site.allowed[beam] = (not trial.enforce_bcc) | (owner == user) | ((owner == FREE) & may_take_free)


@inlined
def claim(trial: Trial, user: int, beam: int) -> int:
    """Give a beam to `user`. Returns the spare beams that this uses up."""
    used = trial.owner[beam] == FREE and not trial.waiting[user]
    trial.owner[beam], trial.waiting[user] = user, False
    return int(used)


@inlined
def has_no_choice(trial: Trial, site: Site, ap: int) -> bool:
    """Whether each user owns the beam that this AP gives it, and there is no other beam."""
    bound = trial.enforce_bcc != 0 and site.size == site.users
    for user in range(site.users if bound else 0):
        beam = trial.beams[ap * site.users + user]
        bound = bound and beam >= 0 and trial.owner[beam] == user
    return bound


@glue
def linear_pass(trial: Trial, site: Site, realization: int, first_ap: int, first_pass: bool) -> None:
    """Algorithm 3 at every AP."""
    spare = forget_owners(trial, site)
    for visit in range(trial.aps):
        if trial.stop[0]:
            return
        ap = (first_ap + visit) % trial.aps
        if has_no_choice(trial, site, ap):
            continue
        slot = begin_visit(trial, site, realization, ap, first_pass)
        for chain in range(site.chain_count):
            if site.chains[chain] >= 0:
                allow(trial, site, slot[chain], spare)
                beam = take_best(site, chain, trial.others if site.by_rate else trial.silence)
                if trial.enforce_bcc:
                    spare -= claim(trial, slot[chain], beam)
        if propose(trial, site):
            accept(trial, site, ap, slot)
    add_up(trial, site, realization)


def linear_trials(trial: Trial, site: Site, first: int, end: int, plan: Any) -> None:
    """Run the trials from `first` to `end − 1`, and note each pass's beams and merit.

    `plan` holds the starts [N, inits, L, slots], inits, rotations, iters, and room for the beams
    [trials, iters, L, slots] and the merits [trials, iters].
    """
    starts, inits, rotations, iters, beams, merits = plan
    chains = trial.aps * trial.slots
    for index in range(first, end):
        start = index // rotations
        begin_trial(trial, site, start // inits, starts + start * chains, True)
        for row in range(index * iters, (index + 1) * iters):
            linear_pass(trial, site, start // inits, index % rotations, row == index * iters)
            copy(trial.beams, beams + row * chains, chains)
            merits[row] = merit(trial, site, False)
