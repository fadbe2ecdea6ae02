"""An AP's precoder on one subcarrier, as a beam enters or leaves.

Column j of the state is stream j's `[V; H·V; U·V]`, before it is scaled. Chains on one beam share a row of V, a
*slot*, which holds the sum of their weights. So with orthonormal beams V has the transmitted norm, and U·V is left
out. A beam u with gains g changes the state by one outer product:

    state ← state + step·y,    step = [unit − c; e; u − U·V·g],    where   c = V·g,   e = g − H·V·g.

Only the row y depends on the precoder. With S the users' priorities, and m the chains on each slot's beam:

    ZF, if the beam raises the rank    y = e^H·S/(e^H·S·e)                  (Greville)
    ZF, if it cannot                   y = (c/m)^H·V/(1 + c^H·(c/m))
    MMSE                               y = e^H·S/(1 + e^H·S·g)              (Woodbury)
    MRT                                y = g^H·S, and nothing is subtracted in the step

Under ZF the state holds `H·V − I`, so that e needs no subtraction. Users whose gains differ by many orders would
otherwise lose the weak ones to the rounding of the strong ones.

Only the users in the design have a column. Any other, and one with priority 0, keeps its row of H·V, which is the
leakage. A beam raises ZF's rank if it is outside the span of the others (see span.py) and the rank is not yet full.
"""

from typing import Any

from cfbeam.compute.tensors import TINY
from cfbeam.kernels.lanes import (
    LANES,
    complexes,
    conj,
    entry,
    imaginary_part,
    inlined,
    kernel,
    number,
    plus_product,
    power,
    put,
    real_part,
    reals,
    total,
)
from cfbeam.kernels.workspace import MMSE, MRT, ZF, Site

TO_KEEP, TO_SCORE = 0.1, 1e-8
"""For `project_again`. Later changes build on one that is kept, while a score only has to be exact to a tie."""

MIN_PIVOT = 1e-4
"""A removal that divides by less loses too many digits: two in a row multiply rounding by its square."""


@inlined
def state_on(site: Site, f: int) -> Any:
    """The state on subcarrier f."""
    return site.state + f * site.most_columns * site.width


@inlined
def gains_of(site: Site, f: int, beam: int) -> Any:
    """A beam's g on subcarrier f."""
    return site.gains + (f * site.size + beam) * site.blocks


@inlined
def is_plain(site: Site, f: int) -> bool:
    """Whether this is ZF on orthonormal beams, with no user left unserved and no twins.

    Shortcuts then apply: at full rank, `H·V − I` is 0 for every user who hears anything.
    """
    return site.kind == ZF and site.antenna_blocks == 0 and site.serves_all and not site.twins[f]


@inlined
def subtract_product(site: Site, out: Any, blocks: int, columns: Any, weights: Any) -> None:
    """`out −= columns·weights`, over some `blocks` of the state's rows. Two at a time keep the processor busy."""
    count = site.columns[0]
    for first in range(0, blocks, 2):
        second = min(first + 1, blocks - 1)
        upper, lower = out[first], out[second]
        for stream in range(count):
            weight, column = entry(weights, stream), columns + stream * site.width
            upper -= column[first] * weight
            lower -= column[second] * weight
        out[first], out[second] = upper, lower


@kernel
def apply_change(site: Site, f: int, blocks: int) -> None:
    """`state += step·y`, in the first so many `blocks` of each column."""
    for stream in range(site.columns[0]):
        weight, column = entry(site.y, stream), state_on(site, f) + stream * site.width
        for block in range(site.used[0]):
            column[block] = plus_product(column[block], site.step[block], weight)
        for block in range(site.slot_blocks, blocks):
            column[block] = plus_product(column[block], site.step[block], weight)


@inlined
def begin_state(site: Site, f: int, full_rank: bool) -> None:
    """The state without beams. If ZF is going to have `full_rank`, any weights give it, so they even the users out."""
    for block in range(site.columns[0] * site.width):
        state_on(site, f)[block] = complexes(0.0)
    if site.kind == ZF:
        for stream in range(site.columns[0]):
            put(state_on(site, f) + (stream * site.width + site.slot_blocks), stream, -1.0)
    for block in range(site.blocks):
        captured = reals(TINY)
        for chain in range(site.chain_count):
            if site.chains[chain] >= 0:
                captured += power(gains_of(site, f, site.chains[chain])[block])
        priority = site.priority[f * site.blocks + block]
        site.weight[f * site.blocks + block] = priority / captured if site.kind == ZF and full_rank else priority


@inlined
def complete_rank(site: Site, f: int) -> None:
    """ZF has just reached every user in its design, so their rows of `H·V − I` are exactly 0."""
    for block in range(site.blocks):
        priority = site.weight[f * site.blocks + block] = site.priority[f * site.blocks + block]
        for stream in range(site.columns[0]):
            state_on(site, f)[stream * site.width + site.slot_blocks + block] *= reals(1.0) - priority


@inlined
def begin_step(site: Site, f: int, beam: int) -> None:
    """The step of a beam, still without its unit."""
    gains, residual = gains_of(site, f, beam), site.step + site.slot_blocks
    for block in range(site.slot_blocks):
        site.step[block] = complexes(0.0)
    for block in range(site.blocks):
        residual[block] = gains[block] * site.outside[block] if site.kind == ZF else gains[block]
    for block in range(site.antenna_blocks):
        residual[site.blocks + block] = site.codebook[beam * site.antenna_blocks + block]
    if site.kind != MRT and site.used[0] + 1 >= site.slot_blocks:
        subtract_product(site, site.step, site.width, state_on(site, f), gains)
    elif site.kind != MRT:
        subtract_product(site, site.step, site.used[0], state_on(site, f), gains)
        subtract_product(site, residual, site.width - site.slot_blocks, state_on(site, f) + site.slot_blocks, gains)


@inlined
def add_unit(site: Site, slot: int) -> None:
    """Complete the step."""
    put(site.step, slot, number(site.step, slot) + 1.0)


@inlined
def aim_along_residual(site: Site, f: int, other: Any, offset: float) -> None:
    """`y = e^H·S/(offset + e^H·S·other)`."""
    overlap, blocks = reals(0.0), (site.columns[0] + LANES - 1) // LANES
    for block in range(blocks):
        site.y[block] = conj(site.step[site.slot_blocks + block]) * site.weight[f * site.blocks + block]
        overlap += real_part(site.y[block] * other[block])
    factor = 1 / max(offset + total(overlap), TINY)
    for block in range(blocks):
        site.y[block] *= factor


@inlined
def project_again(site: Site, f: int, gains: Any, least: float) -> None:
    """If e has less than the share `least` of g's power, it holds much rounding. Projecting it again cleans it."""
    residual, margin = site.step + site.slot_blocks, reals(0.0)
    for block in range(site.blocks):
        site.scratch[block] = residual[block]
        margin += (power(residual[block]) - power(gains[block]) * least) * site.weight[f * site.blocks + block]
    if total(margin) < 0:
        for block in range(site.blocks):
            residual[block] *= site.outside[block]
        subtract_product(site, residual, site.blocks, state_on(site, f) + site.slot_blocks, site.scratch)


@inlined
def spread_over_chains(site: Site, f: int) -> float:
    """For ZF with a beam in the span: put `−conj(c/m)` in the scratch, clear e of rounding, and return `c^H·(c/m)`."""
    norm = reals(0.0)
    for block in range(site.slot_blocks):
        site.scratch[block] = conj(site.step[block]) * site.share[block]
        norm += power(site.step[block]) * site.share[block]
    for block in range(site.blocks):
        site.step[site.slot_blocks + block] *= reals(1.0) - site.priority[f * site.blocks + block]
    return total(norm)


@inlined
def aim_within_span(site: Site, f: int) -> None:
    """ZF's y for a beam that cannot raise the rank."""
    factor = -1 / (1 + spread_over_chains(site, f))
    for stream in range(site.columns[0]):
        overlap, column = complexes(0.0), state_on(site, f) + stream * site.width
        for block in range(site.slot_blocks):
            overlap += column[block] * site.scratch[block]
        put(site.y, stream, complex(factor * total(real_part(overlap)), factor * total(imaginary_part(overlap))))


@inlined
def aim_along_slot(site: Site, f: int, slot: int, factor: float) -> None:
    """y = a slot's row of V, times `factor`."""
    for stream in range(site.columns[0]):
        put(site.y, stream, number(state_on(site, f) + stream * site.width, slot) * factor)


@inlined
def plan_nothing(site: Site) -> None:
    """The step and y of no change."""
    for block in range(site.width):
        site.step[block] = complexes(0.0)
    for block in range(site.blocks):
        site.y[block] = complexes(0.0)


@kernel
def plan_addition(site: Site, f: int, beam: int, slot: int, raises: bool, least: float) -> None:
    """The step and y of one more chain on `beam`, which has or would get `slot`, and `raises` the beams' rank or not.

    See `project_again` for `least`.
    """
    # Short of full rank, ZF depends on the beams' span alone. Past it, dependent beams must be accounted for.
    by_span = site.deficit[f] >= 0 and (site.antenna_blocks == 0 or site.chain_count <= site.full_rank[f])
    if not raises and (site.in_basis or (site.kind == ZF and by_span)):
        plan_nothing(site)
        return
    begin_step(site, f, beam)
    if site.kind == MMSE:
        aim_along_residual(site, f, gains_of(site, f, beam), 1.0)
    elif site.kind == MRT:
        for block in range(site.blocks):
            site.y[block] = conj(site.step[site.slot_blocks + block]) * site.priority[f * site.blocks + block]
    elif raises and site.deficit[f] > 0:
        project_again(site, f, gains_of(site, f, beam), least)
        aim_along_residual(site, f, site.step + site.slot_blocks, 0.0)
    else:
        aim_within_span(site, f)
    add_unit(site, slot)


@inlined
def plan_lower_rank(site: Site, f: int, slot: int) -> None:
    """ZF loses a direction: that of the slot's row of V, which is orthogonal to every other beam's gains."""
    aim_along_slot(site, f, slot, 1.0)
    for block in range(site.blocks):
        site.scratch[block] = conj(site.y[block])
    plan_nothing(site)
    for block in range(site.blocks):
        site.step[site.slot_blocks + block] -= site.scratch[block]
    blocks = site.slot_blocks if is_plain(site, f) and site.deficit[f] == 0 else site.width
    subtract_product(site, site.step, blocks, state_on(site, f), site.scratch)
    aim_along_residual(site, f, site.step + site.slot_blocks, 0.0)
    for block in range(site.blocks):
        site.y[block] *= -1.0


@kernel
def plan_removal(site: Site, f: int, beam: int, slot: int) -> bool:
    """The step and y of one chain fewer on `beam`. Returns false if the state must be rebuilt instead."""
    holders = site.holders[slot]
    if site.kind == ZF and site.antenna_blocks > 0:
        return False  # The other beams' rank has to be found again.
    if site.kind == MMSE and site.in_basis and holders > 1:
        plan_nothing(site)
        return True
    if site.kind == ZF and site.deficit[f] >= 0:
        if holders == 1:
            plan_lower_rank(site, f, slot)
        else:
            plan_nothing(site)
        return True
    if site.kind != ZF and site.kind != MMSE:
        return False
    # Sherman and Morrison: y = −v/(1 − v·g), with v the chain's row of V.
    begin_step(site, f, beam)
    leverage = -number(site.step, slot).real / holders
    pivot, least = 1 - leverage, MIN_PIVOT
    if site.kind == ZF and leverage > 0.75:
        # V·H is a projection, so the other chains' share of c gives the pivot without cancellation.
        put(site.step, slot, 0.0)
        pivot, least = spread_over_chains(site, f) / leverage, MIN_PIVOT**2
    else:
        if site.kind == ZF:
            spread_over_chains(site, f)
        add_unit(site, slot)
    aim_along_slot(site, f, slot, -1 / (holders * pivot))
    return pivot > least
