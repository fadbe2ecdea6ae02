"""What a trial keeps between its visits: the APs' beams, what each AP adds to T, and their sum."""

from typing import Any

from cfbeam.search.engines.compiled.lanes import complexes, glue, inlined, kernel
from cfbeam.search.engines.compiled.scores import add_worth, clear_score, settle_score
from cfbeam.search.engines.compiled.visit import arrive, contribute, least_deficit, rebuild
from cfbeam.search.engines.compiled.workspace import ZF, Site, Trial


@inlined
def copy(source: Any, target: Any, count: int) -> None:
    """Copy `count` elements or blocks."""
    for index in range(count):
        target[index] = source[index]


@inlined
def amplitude_blocks(site: Site) -> int:
    """The blocks of one set of amplitudes."""
    return site.subcarriers * site.users * site.blocks


@inlined
def add_up(trial: Trial, site: Site) -> None:
    """Sum the contributions afresh."""
    count = amplitude_blocks(site)
    for block in range(count):
        trial.received[block] = complexes(0.0)
    for ap in range(trial.aps):
        for block in range(count):
            trial.received[block] += trial.contributions[ap * count + block]


@glue
def begin_trial(trial: Trial, site: Site, realization: int, start: Any) -> None:
    """Begin with the beams `start` [L, K]."""
    copy(start, trial.beams, trial.aps * site.users)
    for ap in range(trial.aps):
        if not trial.stop[0]:
            arrive(trial, site, realization, ap)
            rebuild(site)
            contribute(trial, site, trial.contributions + ap * amplitude_blocks(site))
    add_up(trial, site)


@glue
def begin_visit(trial: Trial, site: Site, realization: int, ap: int) -> None:
    """Go to an AP, and set apart what the others add."""
    arrive(trial, site, realization, ap)
    rebuild(site)
    count = amplitude_blocks(site)
    for block in range(count):
        trial.others[block] = trial.received[block] - trial.contributions[ap * count + block]


@glue
def propose(trial: Trial, site: Site, ap: int) -> bool:
    """Work out the proposal, if the visit has changed any beam."""
    changed = False
    for chain in range(site.users):
        changed |= site.chains[chain] != trial.beams[ap * site.users + chain]
    if changed:
        if site.kind != ZF or least_deficit(site) < 0:
            rebuild(site)  # These removals divide by a pivot, and lose digits that ties between passes need.
        contribute(trial, site, trial.proposal)
        for block in range(amplitude_blocks(site)):
            trial.others[block] += trial.proposal[block]
    return changed


@inlined
def accept(trial: Trial, site: Site, ap: int) -> None:
    """Make the proposal the AP's own. `propose` has left the new T in `others`."""
    count = amplitude_blocks(site)
    copy(site.chains, trial.beams + ap * site.users, site.users)
    copy(trial.proposal, trial.contributions + ap * count, count)
    copy(trial.others, trial.received, count)


@kernel
def merit(site: Site, received: Any) -> float:
    """The worth of amplitudes, added over the subcarriers."""
    clear_score(site, 0)
    for f in range(site.subcarriers):
        add_worth(site, 0, received + f * site.users * site.blocks)
    return settle_score(site, 0)
