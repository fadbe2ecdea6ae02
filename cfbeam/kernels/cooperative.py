"""Step 1 of the cooperative precoder's round, in the notation of `precoding/cooperative/signals.py`.

Each lane works on a row of the problem. For stream j, let `B_l = F_l F_l^H` be Cholesky's factorization, and let D hold
the roots of `(1 − β)·c`, but 1 for the stream's own user, who stands last. The `columns` are those of all
`A_l = D G_l F_l^-H`. Then `x_l = F_l^-H A_l^H t`, where t ends in s_j, and all other rows of `I + A A^H` give 0.
"""

from typing import Any, NamedTuple

from cfbeam.kernels.lanes import (
    LANES,
    complexes,
    conj,
    gathered,
    in_lanes,
    inlined,
    kernel,
    larger,
    number,
    plus_product,
    power,
    real_part,
    reals,
    root,
    total,
)
from cfbeam.kernels.systems import add_noise, eliminate, gram, solve_back


class Rows(NamedTuple):
    """A problem of E rows at some multipliers, and then room for four of them. Shapes count elements or blocks."""

    number: int  # E
    aps: int  # L
    users: int  # K
    chains: int  # R
    rows_of_each: int  # Those that share a covariance.
    drift: Any  # [1]: β.
    channel: Any  # [E, L, K, R]
    covariance: Any  # [D, L, K, R, R]
    sends: Any  # [E, L, K]: 1 or 0.
    multiplier: Any  # [E, L, K]: λ.
    price: Any  # [E, K]: c.
    prices: Any  # [K]: the same in the lanes.
    gains: Any  # [L, K, R]: G.
    used: Any  # [L]: an AP's chains, less the last ones that are off in all lanes.
    cost_of_all: Any  # [L, R, R]: Σ_k c_k·(β·g^H g + C).
    order: Any  # [K]: the users.
    scale: Any  # [K]: D, in that order.
    lower: Any  # [L, R, R]: F, with the reciprocals of its diagonal.
    columns: Any  # [K + 1, L·R]
    system: Any  # [K + 1, K + 1]


@inlined
def of_link(rows: Any, values: Any, first: int, ap: int, user: int) -> Any:
    """The block of a link's `values` [E, L, K]."""
    return gathered(values + (ap * rows.users + user), in_lanes(first, rows.number, rows.aps * rows.users, 1))


@kernel
def add_leakage(rows: Any, first: int, ap: int, user: int, price: Any, start: Any, out: Any) -> None:
    """The lower triangle of `start + price·(β·g^H g + C)`."""
    link, chains = ap * rows.users + user, rows.chains
    gains, covariance = rows.gains + link * chains, rows.covariance + link * chains * chains
    places = in_lanes(first, rows.number, rows.aps * rows.users * chains * chains, rows.rows_of_each)
    for row in range(rows.used[ap]):
        drifted = conj(gains[row]) * rows.drift[0]
        for column in range(row + 1):
            at = row * chains + column
            out[at] = start[at] + plus_product(gathered(covariance + at, places), drifted, gains[column]) * price


@kernel
def load(rows: Any, first: int) -> None:
    """Take up four rows."""
    aps, users, chains = rows.aps, rows.users, rows.chains
    for user in range(users):
        rows.prices[user] = gathered(rows.price + user, in_lanes(first, rows.number, users, 1))
    of_channel = in_lanes(first, rows.number, aps * users * chains, 1)
    of_covariance = in_lanes(first, rows.number, aps * users * chains * chains, rows.rows_of_each)
    for ap in range(aps):
        rows.used[ap] = 0
        for chain in range(chains):
            heard = reals(0.0)
            for link in range(ap * users, (ap + 1) * users):
                at = link * chains + chain
                rows.gains[at] = gathered(rows.channel + at, of_channel)
                heard += power(rows.gains[at]) + power(gathered(rows.covariance + (at * chains + chain), of_covariance))
            if total(heard) != 0:
                rows.used[ap] = chain + 1
        cost = rows.cost_of_all + ap * chains * chains
        for at in range(chains * chains):
            cost[at] = complexes(0.0)
        for user in range(users):
            add_leakage(rows, first, ap, user, rows.prices[user], cost, cost)


@kernel
def link_cost(rows: Any, first: int, ap: int, stream: int, out: Any) -> None:
    """The lower triangle of B."""
    of_all = rows.cost_of_all + ap * rows.chains * rows.chains
    add_leakage(rows, first, ap, stream, rows.prices[stream] * -1.0, of_all, out)
    multiplier = complexes(of_link(rows, rows.multiplier, first, ap, stream))
    for chain in range(rows.used[ap]):
        out[chain * (rows.chains + 1)] += multiplier


@kernel
def add_columns(rows: Any, first: int, ap: int, stream: int, out: Any, width: int) -> None:
    """An AP's F, and its columns of A. In a lane in which it does not send, they are zero."""
    users, chains, lower = rows.users, rows.chains, rows.lower + ap * rows.chains * rows.chains
    link_cost(rows, first, ap, stream, lower)
    sends, least = of_link(rows, rows.sends, first, ap, stream), of_link(rows, rows.multiplier, first, ap, stream)
    for column in range(rows.used[ap]):
        left = lower + column * chains
        pivot = real_part(left[column])
        for earlier in range(column):
            pivot -= power(left[earlier])
        inverse = sends / root(larger(pivot, least))  # Only rounding can take a pivot below λ.
        left[column] = complexes(inverse)
        for row in range(column + 1, rows.used[ap]):
            value = lower[row * chains + column]
            for earlier in range(column):
                value -= lower[row * chains + earlier] * conj(left[earlier])
            lower[row * chains + column] = value * inverse
        for row in range(users):
            value = rows.gains[(ap * users + rows.order[row]) * chains + column] * rows.scale[row]
            for earlier in range(column):
                value -= out[row * width + earlier] * conj(left[earlier])
            out[row * width + column] = value * inverse


@inlined
def is_sent(rows: Any, first: int, ap: int, stream: int) -> bool:
    """In any lane."""
    return total(of_link(rows, rows.sends, first, ap, stream)) > 0


@kernel
def factorize(rows: Any, first: int, stream: int) -> int:
    """Make a stream's `columns`, and eliminate the other users from its `system`. Returns the number of columns."""
    users, width, done = rows.users, 0, 0
    for row in range(users - 1):
        rows.order[row] = row + (row >= stream)
        rows.scale[row] = root(rows.prices[rows.order[row]] * (1 - rows.drift[0]))
    rows.order[users - 1], rows.scale[users - 1] = stream, reals(1.0)
    for ap in range(rows.aps):
        width += rows.used[ap] * is_sent(rows, first, ap, stream)
    for ap in range(rows.aps):
        if is_sent(rows, first, ap, stream):
            add_columns(rows, first, ap, stream, rows.columns + done, width)
            done += rows.used[ap]
    gram(rows.columns, users, width, rows.system, users + 1)
    add_noise(rows.system, users - 1, users + 1)
    eliminate(rows.system, users, users + 1, users - 1)
    return width


@kernel
def link_signal(rows: Any, ap: int, columns: Any, width: int, target: Any, out: Any) -> None:
    """x, from an AP's `columns` of A."""
    chains, lower = rows.chains, rows.lower + ap * rows.chains * rows.chains
    for chain in range(rows.used[ap] - 1, -1, -1):
        value = complexes(0.0)
        for row in range(rows.users):
            value += conj(columns[row * width + chain]) * target[row]
        for later in range(chain + 1, rows.used[ap]):
            value -= conj(lower[later * chains + chain]) * out[later]
        out[chain] = value * real_part(lower[chain * (chains + 1)])


def signals(rows: Any, slope: Any, out: Any, targets: Any, room: Any) -> None:
    """Write x [E, L, R, K] and the `targets` z [E, K, K] for the `slope` [E, K]. There is `room` for K + R blocks."""
    aps, users, chains = rows.aps, rows.users, rows.chains
    target, signal = room, room + users
    for first in range(0, rows.number, LANES):
        load(rows, first)
        lanes = min(LANES, rows.number - first)
        for stream in range(users):
            width, done = factorize(rows, first, stream), 0
            target[users - 1] = complexes(gathered(slope + stream, in_lanes(first, rows.number, users, 1)))
            solve_back(rows.system, users, users + 1, target)
            for ap in range(aps):
                if is_sent(rows, first, ap, stream):
                    link_signal(rows, ap, rows.columns + done, width, target, signal)
                    done += rows.used[ap]
                    for lane in range(lanes):
                        column = out + (((first + lane) * aps + ap) * chains * users + stream)
                        for chain in range(rows.used[ap]):
                            column[chain * users] = number(signal + chain, lane)
            for row in range(users):
                target[row] *= rows.scale[row]
                for lane in range(lanes):
                    targets[((first + lane) * users + rows.order[row]) * users + stream] = number(target + row, lane)
