"""One visit to an AP: which beam is in which slot, and which one a chain takes next.

The precoder is built afresh for each visit, so that rounding cannot pile up.
"""

from typing import Any

from cfbeam.kernels.captured import add_captured_rate, capture, captured_amplitudes
from cfbeam.kernels.full_rank import add_full_rank_scores
from cfbeam.kernels.lanes import LANES, glue, inlined, kernel, put
from cfbeam.kernels.pair import take_best_of_pair, write_pair_amplitudes
from cfbeam.kernels.scores import add_amplitudes, add_worth, clear_score, lowest_best
from cfbeam.kernels.span import find_rank, raises_rank
from cfbeam.kernels.updates import (
    TO_KEEP,
    TO_SCORE,
    apply_change,
    begin_state,
    complete_rank,
    gains_of,
    is_plain,
    plan_addition,
    plan_nothing,
    plan_removal,
    state_on,
)
from cfbeam.kernels.workspace import CAPTURED, ZF, Site, Trial


@inlined
def slot_for(site: Site, beam: int) -> int:
    """The slot that a beam has, or else a free one."""
    slot = site.slot_of[beam]
    if slot < 0:
        slot = 0
        while site.holders[slot] > 0:
            slot += 1
    return slot


@inlined
def count_holders(site: Site, beam: int, slot: int, after: int, lost_rank: int) -> None:
    """Note the new number of chains on a beam, and by how much the beams' rank has fallen."""
    site.holders[slot], site.slot_of[beam] = after, slot if after > 0 else -1
    put(site.share, slot, 1 / after if after > 0 else 0.0)
    for f in range(site.subcarriers):
        site.deficit[f] += lost_rank


@kernel
def add(site: Site, chain: int, beam: int, raises: int, subcarriers: int) -> None:
    """Put a beam on an empty chain, and into the state of so many `subcarriers`. It `raises` the rank by 1 or 0."""
    slot = slot_for(site, beam)
    site.used[0] = max(site.used[0], slot // LANES + 1)
    for f in range(subcarriers):
        if site.kind == CAPTURED:
            capture(site, f, beam)
        else:
            plan_addition(site, f, beam, slot, raises > 0, TO_KEEP)
            completes = site.kind == ZF and site.deficit[f] == 1 and raises > 0 and not site.twins[f]
            apply_change(site, f, site.slot_blocks if completes and is_plain(site, f) else site.width)
            if completes:
                complete_rank(site, f)
    site.chains[chain] = beam
    count_holders(site, beam, slot, site.holders[slot] + 1, -raises)


@kernel
def rebuild(site: Site, subcarriers: int) -> None:
    """Deal the slots to the chains' present beams, and build the state from nothing on so many `subcarriers`."""
    if site.pair[0]:
        return
    for beam in range(site.size):
        site.slot_of[beam] = -1
    for slot in range(site.chain_count):
        site.holders[slot] = 0
        put(site.share, slot, 0.0)
    site.used[0], rank = 0, find_rank(site)
    for f in range(site.subcarriers):
        site.deficit[f] = site.full_rank[f]
        if f < subcarriers:
            begin_state(site, f, rank >= site.full_rank[f] and not site.twins[f])
    for chain in range(site.chain_count):
        if site.chains[chain] >= 0:
            add(site, chain, site.chains[chain], site.raising[chain], subcarriers)


@glue
def remove(site: Site, chain: int) -> None:
    """Empty a chain."""
    beam, site.chains[chain] = site.chains[chain], -1
    slot = site.slot_of[beam]
    for f in range(site.subcarriers):
        if not plan_removal(site, f, beam, slot):
            rebuild(site, site.subcarriers)
            return
        apply_change(site, f, site.width)
        if site.holders[slot] == 1:
            for stream in range(site.columns[0]):
                put(state_on(site, f) + stream * site.width, slot, 0.0)
    count_holders(site, beam, slot, site.holders[slot] - 1, int(site.holders[slot] == 1))


@kernel
def arrive(trial: Trial, site: Site, realization: int, ap: int) -> None:
    """Fill the site with an AP's links and beams. Its precoder is still to be built."""
    index = realization * trial.aps + ap
    site.streams[0], site.changed[0] = trial.streams[index], False
    site.columns[0] = site.users if trial.all_users else site.streams[0]
    plan_nothing(site)
    for chain in range(site.chain_count):
        site.chains[chain] = trial.beams[ap * trial.slots + trial.slot[index * site.chain_count + chain]]
    for place in range(site.users):
        user = site.order[place] = trial.order[index * site.users + place]
        put(site.amplitude, place, trial.amplitude[index * site.users + user] * (place < site.streams[0]))
        put(site.outside, place, 1.0 * (place >= site.columns[0]))
    site.pair[0] = site.users == 2 and site.chain_count == 2
    for f in range(site.subcarriers):
        row, designed = index * site.subcarriers + f, 0
        for place in range(site.users):
            link = row * site.users + site.order[place]
            put(site.priority + f * site.blocks, place, trial.priority[link])
            designed += trial.priority[link] > 0
            source, target = trial.gains + link * (site.size + 1), gains_of(site, f, 0)
            for beam in range(site.size):
                put(target + beam * site.blocks, place, source[beam])
        site.full_rank[f], site.twins[f] = trial.ranks[row], trial.ranks[row] < designed
        site.pair[0] &= is_plain(site, f) and designed == 2


@glue
def add_score(site: Site, f: int, index: int, raises: bool, others: Any) -> None:
    """Add to a candidate's score what an empty chain would reach with it on subcarrier f. It may raise the rank."""
    beam = site.candidates[index]
    if site.kind == CAPTURED:
        add_captured_rate(site, f, index, others)
    else:
        plan_addition(site, f, beam, slot_for(site, beam), raises, TO_SCORE)
        add_amplitudes(site, f, others, site.received)
        add_worth(site, index, site.received, site.streams[0], site.background + f * site.blocks)


@glue
def score_candidates(site: Site, new: int, count: int, others: Any) -> None:
    """Score `count` candidates, of which the first `new` are on no other chain."""
    for index in range(count):
        clear_score(site, index)
    for index in range(new if site.antenna_blocks else 0):
        site.raises[index] = raises_rank(site, site.candidates[index])
    for f in range(site.subcarriers):
        heard, first = others + f * site.most_streams * site.blocks, 0
        if is_plain(site, f) and site.deficit[f] == 1:
            add_full_rank_scores(site, f, heard, new)
            first = new
        for index in range(first, count):
            add_score(site, f, index, index < new and (site.antenna_blocks == 0 or site.raises[index] > 0), heard)


@inlined
def least_deficit(site: Site) -> int:
    """Negative if on any subcarrier the AP has more independent beams than ZF's full rank."""
    least = site.deficit[0]
    for f in range(site.subcarriers):
        least = min(least, site.deficit[f])
    return least


@inlined
def list_candidates(site: Site, chain: int) -> tuple[int, int]:
    """List the allowed beams that no other chain holds, and then the rest. Returns how many are new, and in all.

    Where repeating any beam gives the same score, the lowest stands for them all.
    """
    own = site.chains[chain]
    alone = site.holders[site.slot_of[own]] == 1
    new = held = 0
    for beam in range(site.size):  # Without branches, which the processor could not predict.
        free = (site.slot_of[beam] < 0) | (alone & (beam == own))
        site.candidates[new] = site.repeats[held] = beam
        new += site.allowed[beam] & free
        held += site.allowed[beam] & (not free)
    if site.in_basis or (site.kind == ZF and site.antenna_blocks == 0 and least_deficit(site) + alone >= 0):
        held = min(held, 1)
    for index in range(held):
        site.candidates[new + index] = site.repeats[index]
    return new, new + held


@kernel
def take_best(site: Site, chain: int, others: Any) -> int:
    """Put the best allowed beam on a chain that is on, and return it."""
    if site.pair[0]:
        earlier = site.chains[chain]
        site.changed[0] |= take_best_of_pair(site, chain, others) != earlier
        return site.chains[chain]
    new, count = list_candidates(site, chain)
    beam, earlier = site.candidates[0], site.chains[chain]
    if count > 1 or beam != earlier:
        remove(site, chain)
        if count > 1:
            score_candidates(site, new, count, others)
            beam = lowest_best(site, count)
        site.changed[0] |= beam != earlier
        # After the last chain the state serves only a proposal under ZF. Any other is built afresh.
        needed = chain < site.chain_count - 1 or (site.changed[0] != 0 and site.kind == ZF)
        add(site, chain, beam, int(raises_rank(site, beam)), site.subcarriers * needed)
    return beam


@kernel
def contribute(trial: Trial, site: Site, out: Any) -> None:
    """Write the amplitudes that the AP adds with its present beams."""
    plan_nothing(site)
    for f in range(site.subcarriers):
        if site.kind == CAPTURED:
            captured_amplitudes(site, f, out + f * site.most_streams * site.blocks)
        elif site.pair[0]:
            write_pair_amplitudes(site, f, out + f * site.most_streams * site.blocks)
        else:
            add_amplitudes(site, f, trial.silence, out + f * site.most_streams * site.blocks)
