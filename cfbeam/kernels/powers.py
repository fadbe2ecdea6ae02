"""The powers that users expect of precoders under errors with covariances, as `WithCovariances.powers` has them.

Each lane works on a row of the problem, and only the streams and chains that an AP uses take any time.
"""

from typing import Any

from cfbeam.kernels.lanes import (
    LANES,
    complexes,
    conj,
    gathered,
    in_lanes,
    kernel,
    number,
    plus_power,
    plus_product,
    real_part,
    reals,
    total,
)


@kernel
def load_signals(weights: Any, amplitude: Any, first: int, sizes: Any, signals: Any, streams: Any) -> tuple[int, int]:
    """One AP's `signals` x [K, R] and the `streams` that it sends. Returns how many, and the chains that they take."""
    count, aps, users, chains, _ = sizes
    sent = used = 0
    for stream in range(users):
        scale = gathered(amplitude + stream, in_lanes(first, count, aps * users, 1))
        if total(scale) == 0:
            continue
        for chain in range(chains):
            x = gathered(weights + (chain * users + stream), in_lanes(first, count, aps * chains * users, 1)) * scale
            signals[stream * chains + chain] = x
            if chain >= used and total(plus_power(reals(0.0), x)) != 0:
                used = chain + 1
        streams[sent], sent = stream, sent + 1
    return sent, used


@kernel
def add_outer(x: Any, used: int, outer: Any) -> None:
    """Add the lower triangle of `x x^H`, row after row, conjugated, and doubled off the diagonal."""
    at = 0
    for row in range(used):
        for column in range(row + 1):
            outer[at] = plus_product(outer[at], conj(x[row]) * (1.0 + (column < row)), x[column])
            at += 1


@kernel
def through(covariance: Any, places: Any, chains: int, used: int, outer: Any) -> Any:
    """`tr(C X)`, for an X as `add_outer` makes it."""
    found, at = reals(0.0), 0
    for row in range(used):
        for column in range(row + 1):
            found += real_part(gathered(covariance + (row * chains + column), places) * outer[at])
            at += 1
    return found


def powers(
    channel: Any,
    covariance: Any,
    weights: Any,
    amplitude: Any,
    out: Any,
    room: Any,
    streams: Any,
    sizes: Any,
    drift: float,
) -> None:
    """Write S, a user's own stream through the error, and I: [3, E, K]. There is `room` for 2·(K + R)² + 4·K blocks."""
    count, aps, users, chains, rows_of_each = sizes
    # What is added up over the APs: T, and for each user the powers of its own stream and of the others.
    received, own_apart = room, room + users * users
    own_error, leaked, signals = own_apart + users, own_apart + 2 * users, own_apart + 3 * users
    gains = signals + users * chains
    outer, own_outer = gains + chains, gains + chains * (chains + 1)
    for first in range(0, count, LANES):
        for at in range(users * (users + 3)):
            room[at] = complexes(0.0)
        of_channel = in_lanes(first, count, aps * users * chains, 1)
        of_covariance = in_lanes(first, count, aps * users * chains * chains, rows_of_each)
        for ap in range(aps):
            link = ap * users
            sent, used = load_signals(weights + link * chains, amplitude + link, first, sizes, signals, streams)
            for at in range(used * used):
                outer[at] = complexes(0.0)
            for index in range(sent):
                add_outer(signals + streams[index] * chains, used, outer)
            for user in range(users if used else 0):
                for chain in range(used):
                    gains[chain] = gathered(channel + ((link + user) * chains + chain), of_channel)
                errors = covariance + (link + user) * chains * chains
                others = through(errors, of_covariance, chains, used, outer)
                for index in range(sent):
                    stream, amplitude_here = streams[index], complexes(0.0)
                    for chain in range(used):
                        amplitude_here = plus_product(amplitude_here, gains[chain], signals[stream * chains + chain])
                    received[user * users + stream] += amplitude_here
                    if stream != user:
                        others += plus_power(reals(0.0), amplitude_here) * drift
                        continue
                    for at in range(used * used):
                        own_outer[at] = complexes(0.0)
                    add_outer(signals + user * chains, used, own_outer)
                    own = through(errors, of_covariance, chains, used, own_outer)
                    own_apart[user] += complexes(plus_power(reals(0.0), amplitude_here))
                    own_error[user] += complexes(own)
                    others -= own
                leaked[user] += complexes(others)
        for user in range(users):
            for lane in range(min(LANES, count - first)):
                signal = interference = 0.0
                for stream in range(users):
                    heard = number(received + (user * users + stream), lane)
                    coherent = (1 - drift) * (heard.real * heard.real + heard.imag * heard.imag)
                    signal, interference = (
                        (coherent, interference) if stream == user else (signal, interference + coherent)
                    )
                at = (first + lane) * users + user
                out[at] = signal + drift * number(own_apart + user, lane).real
                out[count * users + at] = number(own_error + user, lane).real
                out[2 * count * users + at] = 1 + interference + max(number(leaked + user, lane).real, 0.0)
