"""What a trial keeps between its visits: the APs' beams, what each AP adds to T, and their sum."""

from typing import Any

from cfbeam.kernels.lanes import (
    LANES,
    complexes,
    from_parts,
    glue,
    inlined,
    kernel,
    number,
    power,
    put,
    reals,
    unit,
)
from cfbeam.kernels.scores import add_worth, clear_score, settle_score
from cfbeam.kernels.visit import arrive, contribute, least_deficit, rebuild
from cfbeam.kernels.workspace import ZF, Site, Trial


@inlined
def copy(source: Any, target: Any, count: int) -> None:
    """Copy `count` elements or blocks."""
    for index in range(count):
        target[index] = source[index]


@inlined
def contribution_of(trial: Trial, site: Site, ap: int) -> Any:
    """The amplitudes that an AP adds."""
    return trial.contributions + ap * site.subcarriers * site.most_streams * site.blocks


@inlined
def state_size(site: Site) -> int:
    """The blocks of an AP's state."""
    return site.subcarriers * site.most_columns * site.width


@kernel
def add_to_network(trial: Trial, site: Site, order: Any, streams: int, amplitudes: Any, kept: float) -> None:
    """`T ← kept·T + amplitudes` for the `streams` of an AP whose users stand in that `order`."""
    for f in range(site.subcarriers):
        for stream in range(streams):
            source = amplitudes + (f * site.most_streams + stream) * site.blocks
            target = trial.received + (f * site.users + order[stream]) * site.blocks
            if site.serves_all:
                for block in range(site.blocks):
                    target[block] = target[block] * kept + source[block]
            else:
                for place in range(site.users):
                    put(target, order[place], number(target, order[place]) * kept + number(source, place))


@kernel
def set_apart(trial: Trial, site: Site, own: Any) -> None:
    """Split T into the `others` on the site's streams, less its `own` amplitudes, and the `background` of the rest."""
    for f in range(site.subcarriers):
        network, background = trial.received + f * site.users * site.blocks, site.background + f * site.blocks
        for stream in range(site.streams[0]):
            first, source = (f * site.most_streams + stream) * site.blocks, network + site.order[stream] * site.blocks
            if site.serves_all:
                copy(source, trial.others + first, site.blocks)
            else:
                for place in range(site.users):
                    put(trial.others + first, place, number(source, site.order[place]))
            for block in range(first, first + site.blocks):
                trial.others[block] -= own[block]
        for block in range(0 if site.serves_all else site.blocks):
            signal, interference = reals(0.0), reals(0.0)
            for place in range(site.streams[0], site.users):
                stream = site.order[place]
                heard = power(network[stream * site.blocks + block])
                wanted = heard * unit(stream - LANES * block)
                signal, interference = signal + wanted, interference + (heard - wanted)
            site.scratch[block] = from_parts(signal, interference)
        for place in range(0 if site.serves_all else site.users):
            put(background, place, number(site.scratch, site.order[place]))


@glue
def add_up(trial: Trial, site: Site, realization: int) -> None:
    """Sum the contributions afresh."""
    for block in range(site.subcarriers * site.users * site.blocks):
        trial.received[block] = complexes(0.0)
    for ap in range(trial.aps):
        index = realization * trial.aps + ap
        order = trial.order + index * site.users
        add_to_network(trial, site, order, trial.streams[index], contribution_of(trial, site, ap), 1.0)


@glue
def begin_trial(trial: Trial, site: Site, realization: int, start: Any, keep: bool) -> None:
    """Begin with the beams `start` [L, slots], and `keep` their states or not."""
    copy(start, trial.beams, trial.aps * trial.slots)
    for ap in range(trial.aps):
        if not trial.stop[0]:
            arrive(trial, site, realization, ap)
            rebuild(site, site.subcarriers)
            contribute(trial, site, contribution_of(trial, site, ap))
            copy(site.state, trial.first_states + ap * state_size(site), state_size(site) * keep * (1 - site.pair[0]))
    add_up(trial, site, realization)


@glue
def begin_visit(trial: Trial, site: Site, realization: int, ap: int, kept: bool) -> Any:
    """Go to an AP, whose state may have been `kept`, and set apart what the others add. Returns its slots [R]."""
    arrive(trial, site, realization, ap)
    rebuild(site, site.subcarriers * (not kept))
    if kept and not site.pair[0]:
        copy(trial.first_states + ap * state_size(site), site.state, state_size(site))
        copy(site.priority, site.weight, site.subcarriers * site.blocks)
    set_apart(trial, site, contribution_of(trial, site, ap))
    return trial.slot + (realization * trial.aps + ap) * site.chain_count


@glue
def propose(trial: Trial, site: Site) -> bool:
    """Work out the proposal, if the visit has changed any beam."""
    if site.changed[0]:
        if site.kind != ZF or least_deficit(site) < 0:
            rebuild(site, site.subcarriers)  # These removals lose digits that ties between passes need.
        contribute(trial, site, trial.proposal)
        for block in range(site.subcarriers * site.most_streams * site.blocks):
            trial.others[block] += trial.proposal[block]
    return site.changed[0] != 0


@glue
def accept(trial: Trial, site: Site, ap: int, slot: Any) -> None:
    """Make the proposal the AP's own. `propose` has left the new T in `others`."""
    for chain in range(site.chain_count):
        trial.beams[ap * trial.slots + slot[chain]] = site.chains[chain]
    copy(trial.proposal, contribution_of(trial, site, ap), site.subcarriers * site.most_streams * site.blocks)
    add_to_network(trial, site, site.order, site.streams[0], trial.others, 0.0)


@kernel
def merit(trial: Trial, site: Site, proposed: bool) -> float:
    """The worth of the network's T, or of the `proposed` one, added over the subcarriers."""
    clear_score(site, 0)
    for f in range(site.subcarriers):
        if proposed:
            others = trial.others + f * site.most_streams * site.blocks
            add_worth(site, 0, others, site.streams[0], site.background + f * site.blocks)
        else:
            add_worth(site, 0, trial.received + f * site.users * site.blocks, site.users, trial.silence)
    return settle_score(site, 0)
