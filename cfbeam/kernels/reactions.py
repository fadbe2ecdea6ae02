"""What `efficient` values its moves by, in the notation of `search/efficient/reactions.py` and of `cooperative.py`.

A link's *beams* are the columns of `[G N]`, without the chains that are off. Its `bordered` matrix is the conjugate of

    Q_GG − B   Q_G·   r_G
    Q_·G       Q      r
    r_G^H      r^H    −q

Eliminating the first block takes the AP out of the stream, and leaves Q, r and −q as the other APs make them.
"""

from typing import Any, NamedTuple

from cfbeam.kernels.cooperative import factorize, is_sent, link_cost, load, of_link
from cfbeam.kernels.lanes import (
    LANES,
    complexes,
    conj,
    gathered,
    in_lanes,
    kernel,
    number,
    plus_product,
    real_part,
    reals,
    root,
)
from cfbeam.kernels.systems import eliminate, gram

LEFT_IN = 1e200
"""On the first block's diagonal, this makes its elimination change nothing."""


class Links(NamedTuple):
    """The J links to be valued, what is found of them, and room for one. S is `2·R + P + 2`."""

    candidates: int  # P
    new: Any  # [E, L, K, P]: N.
    place: Any  # [E, L, K]: each link's number, or -1.
    without: Any  # [J]
    heard: Any  # [J, R + P]
    held: Any  # [J, R, R]
    cross: Any  # [J, R, P]
    spare: Any  # [J, P]
    beams: Any  # [R + P + 3, K]: a row for each, with the users in their order.
    cost: Any  # [R, R]: B.
    drifted: Any  # [S, S]: the conjugate of β·[G N]^H P_j [G N].
    bordered: Any  # [S, S]


@kernel
def to_cholesky(rows: Any) -> None:
    """Turn the `system` into minus Cholesky's factor, with the reciprocals on its diagonal, and 1 for the last."""
    users, system = rows.users, rows.system
    for column in range(users - 1):
        pivot = root(real_part(system[column * (users + 2)]))
        system[column * (users + 2)] = complexes(reals(1.0) / pivot)
        for row in range(column + 1, users):
            system[row * (users + 1) + column] *= pivot * -1.0
    system[(users - 1) * (users + 2)] = complexes(1.0)


@kernel
def load_beams(rows: Any, links: Any, first: int, ap: int, stream: int, share: float) -> None:
    """The rows of `[G N]`, each times the root of this `share` of its user's price. The last is left as it is."""
    users, held, more = rows.users, rows.used[ap], links.candidates
    places = in_lanes(first, rows.number, rows.aps * users * more, 1)
    for row in range(users):
        user = rows.order[row]
        link, scale = ap * users + user, reals(1.0) if user == stream else root(rows.prices[user] * share)
        for chain in range(held):
            links.beams[chain * users + row] = rows.gains[link * rows.chains + chain] * scale
        for beam in range(more):
            links.beams[(held + beam) * users + row] = gathered(links.new + (link * more + beam), places) * scale


@kernel
def solve_forward(rows: Any, beams: Any, count: int) -> None:
    """Divide so many `beams` by the system's factor, four at a time. The last entry of each becomes its conjugate r."""
    users = rows.users
    for beam in range(0, count, 4):
        one = beams + beam * users
        two, three, four = one + users, one + 2 * users, one + 3 * users
        for row in range(users):
            lower = rows.system + row * (users + 1)
            a, b, c, d = one[row], two[row], three[row], four[row]
            for earlier in range(row):
                a, b = plus_product(a, lower[earlier], one[earlier]), plus_product(b, lower[earlier], two[earlier])
                c, d = plus_product(c, lower[earlier], three[earlier]), plus_product(d, lower[earlier], four[earlier])
            inverse = real_part(lower[row])
            one[row], two[row], three[row], four[row] = a * inverse, b * inverse, c * inverse, d * inverse


@kernel
def react(rows: Any, links: Any, first: int, ap: int, stream: int, merit: Any) -> None:
    """Fill in a link's `cost`, `drifted` and `bordered`."""
    users, held, beams = rows.users, rows.used[ap], links.beams
    count, side = held + links.candidates, 2 * rows.chains + links.candidates + 2
    link_cost(rows, first, ap, stream, links.cost)
    load_beams(rows, links, first, ap, stream, rows.drift[0])
    for beam in range(count):
        beams[beam * users + users - 1] = complexes(0.0)
    gram(beams, count, users, links.drifted, side)

    load_beams(rows, links, first, ap, stream, 1 - rows.drift[0])
    for at in range(count * users, (count + 3) * users):
        beams[at] = complexes(0.0)
    solve_forward(rows, beams, count)
    inner, kept = links.bordered + held * (side + 1), links.drifted + (count + 1) * side
    for beam in range(count):
        kept[beam], beams[beam * users + users - 1] = conj(beams[beam * users + users - 1]), complexes(0.0)
    gram(beams, count, users, inner, side)
    for beam in range(count):
        inner[count * side + beam] = kept[beam]
    inner[count * (side + 1)] = merit * -1.0

    if is_sent(rows, first, ap, stream):
        left_in = complexes((reals(1.0) - of_link(rows, rows.sends, first, ap, stream)) * LEFT_IN)
        for chain in range(held):
            for row in range(count + 1):
                value = inner[row * side + chain] if row >= chain else conj(inner[chain * side + row])
                links.bordered[(held + row) * side + chain] = value
            for row in range(chain, held):
                value = inner[row * side + chain] - conj(links.cost[row * rows.chains + chain])
                links.bordered[row * side + chain] = value
            links.bordered[chain * (side + 1)] -= left_in
        eliminate(links.bordered, held + count + 1, side, held)


@kernel
def write(rows: Any, links: Any, ap: int, lane: int, place: int, multiplier: float) -> None:
    """One lane's results."""
    chains, held, more = rows.chains, rows.used[ap], links.candidates
    count, side = held + more, 2 * chains + more + 2
    inner, drifted = links.bordered + held * (side + 1), links.drifted
    heard, sigma = links.heard + place * (chains + more), links.held + place * chains * chains
    links.without[place] = -number(inner + count * (side + 1), lane).real
    for row in range(held):
        heard[row] = number(inner + (count * side + row), lane)
        for column in range(row + 1):
            value = number(links.cost + (row * chains + column), lane)
            value += number(inner + (row * side + column), lane).conjugate()
            sigma[column * chains + row], sigma[row * chains + column] = value.conjugate(), value
    for row in range(held, chains):
        sigma[row * (chains + 1)] = multiplier
    for beam in range(more):
        at = (held + beam) * side
        heard[chains + beam] = number(inner + (count * side + held + beam), lane)
        for chain in range(held):
            value = number(inner + (at + chain), lane) + number(drifted + (at + chain), lane)
            links.cross[(place * chains + chain) * more + beam] = value
        at += held + beam
        links.spare[place * more + beam] = number(inner + at, lane).real + number(drifted + at, lane).real


def reactions(rows: Any, links: Any) -> None:
    """Write the results of all `links`."""
    aps, users = rows.aps, rows.users
    for first in range(0, rows.number, LANES):
        load(rows, first)
        for stream in range(users):
            factorize(rows, first, stream)
            merit = rows.system[(users - 1) * (users + 2)]
            to_cholesky(rows)
            for ap in range(aps):
                known = False
                for lane in range(min(LANES, rows.number - first)):
                    link = ((first + lane) * aps + ap) * users + stream
                    if links.place[link] >= 0:
                        if not known:
                            react(rows, links, first, ap, stream, merit)
                            known = True
                        write(rows, links, ap, lane, links.place[link], rows.multiplier[link])
