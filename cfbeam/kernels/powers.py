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
    plus_product,
    power,
    total,
)

OWN_APART, OWN_ERROR, LEAKED = range(3)
"""What follows a user's row of T in the `sums` over the APs: its own stream's power from each AP apart, that through
the error, and the power of the other streams that no AP can cancel."""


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
            if chain >= used and total(power(x)) != 0:
                used = chain + 1
        streams[sent], sent = stream, sent + 1
    return sent, used


@kernel
def outer_sum(signals: Any, streams: Any, sent: int, chains: int, used: int, outer: Any) -> None:
    """The lower triangle of `X = Σ x x^H` over some `streams`: row after row, conjugated, doubled off the diagonal."""
    at = 0
    for row in range(used):
        for column in range(row + 1):
            entry = complexes(0.0)
            for index in range(sent):
                x = signals + streams[index] * chains
                entry = plus_product(entry, conj(x[row]), x[column])
            outer[at], at = entry * (1.0 + (column < row)), at + 1


@kernel
def through(covariance: Any, places: Any, chains: int, used: int, outer: Any) -> Any:
    """`tr(C X)`, for an X as `outer_sum` makes it."""
    found, at = complexes(0.0), 0
    for row in range(used):
        for column in range(row + 1):
            found, at = plus_product(found, gathered(covariance + (row * chains + column), places), outer[at]), at + 1
    return found


@kernel
def write(sums: Any, first: int, sizes: Any, drift: float, out: Any) -> None:
    """The results of four rows."""
    count, _, users, _, _ = sizes
    for user in range(users):
        received = sums + user * (users + 3)
        for lane in range(min(LANES, count - first)):
            at = (first + lane) * users + user
            signal = drift * number(received + (users + OWN_APART), lane).real
            interference = 1 + max(number(received + (users + LEAKED), lane).real, 0.0)
            for stream in range(users):
                heard = number(received + stream, lane)
                coherent = (1 - drift) * (heard.real * heard.real + heard.imag * heard.imag)
                signal += coherent * (stream == user)
                interference += coherent * (stream != user)
            out[at], out[2 * count * users + at] = signal, interference
            out[count * users + at] = number(received + (users + OWN_ERROR), lane).real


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
    """Write S, a user's own stream through the error, and I: [3, E, K]. The `room` is 2·(K + R)² + 3·K blocks."""
    count, aps, users, chains, rows_of_each = sizes
    sums, signals = room, room + users * (users + 3)
    gains = signals + users * chains
    outer, own_outer = gains + chains, gains + chains * (chains + 1)
    for first in range(0, count, LANES):
        for at in range(users * (users + 3)):
            sums[at] = complexes(0.0)
        of_channel = in_lanes(first, count, aps * users * chains, 1)
        of_covariance = in_lanes(first, count, aps * users * chains * chains, rows_of_each)
        for link in range(0, aps * users, users):
            sent, used = load_signals(weights + link * chains, amplitude + link, first, sizes, signals, streams)
            outer_sum(signals, streams, sent, chains, used, outer)
            for user in range(users if used else 0):
                received, errors = sums + user * (users + 3), covariance + (link + user) * chains * chains
                for chain in range(used):
                    gains[chain] = gathered(channel + ((link + user) * chains + chain), of_channel)
                leaked = through(errors, of_covariance, chains, used, outer)
                for index in range(sent):
                    stream, heard = streams[index], complexes(0.0)
                    for chain in range(used):
                        heard = plus_product(heard, gains[chain], signals[stream * chains + chain])
                    received[stream] += heard
                    if stream == user:
                        outer_sum(signals, streams + index, 1, chains, used, own_outer)
                        own = through(errors, of_covariance, chains, used, own_outer)
                        received[users + OWN_APART] += complexes(power(heard))
                        received[users + OWN_ERROR] += own
                        leaked -= own
                    else:
                        leaked += complexes(power(heard) * drift)
                received[users + LEAKED] += leaked
        write(sums, first, sizes, drift, out)
