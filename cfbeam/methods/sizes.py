"""The sizes of a method's work on a network, and whether it can solve a network of those sizes."""

import math

from cfbeam.channels.array import Array
from cfbeam.channels.batch import Channels
from cfbeam.channels.network import Network, Sizes
from cfbeam.errors import InputError
from cfbeam.methods.costs import pre_log
from cfbeam.methods.method import Method


def sizes_of(method: Method, network: Network, subcarriers: int = 1, blocks: int = 0, paths: int = 0) -> Sizes:
    """What the work on one realization depends on."""
    return Sizes(
        aps=network.aps,
        users=network.users,
        antennas=network.antennas,
        beams=network.antennas if method.codebook is None else len(method.codebook[0]),
        subcarriers=method.settings.get("training_blocks", 1) if blocks else subcarriers,
        chains=method.rf.most_chains(network),
        enforce_bcc=method.bcc == "full",
        serves_all=method.clusters.apply is None and not method.rf.shuts_off,
        blocks=blocks,
        paths=paths,
    )


def sizes_for(method: Method, channels: Channels) -> Sizes:
    """The same for one of these realizations."""
    paths = channels.network.antennas if channels.factor is None else channels.factor.shape[-2]
    return sizes_of(method, channels.network, channels.band.shape[1], channels.blocks or 0, paths)


def check_network(method: Method, network: Network, array: Array) -> None:
    """Refuse a network that the method cannot solve, before any work."""
    codebook, sizes = method.codebook_for(network, array), sizes_of(method, network)
    _check_chains(method, sizes)
    pre_log(method, network)  # The pilots must leave room for data.
    if method.search.candidates is not None:
        count, limit = method.search.candidates(sizes), method.settings["algo.max_candidates"]
        if count > limit:
            raise InputError(
                f"{method.named('algo')} would compare {_in_figures(count)} candidates at {network}, past the limit of "
                f"{limit:,}; use algo=linear_ii_rate or algo=refine, or raise algo.max_candidates"
            )
    if method.model is not None:
        method.model.check(network, codebook.matrix, array)


def _check_chains(method: Method, sizes: Sizes) -> None:
    rf, users, beams = method.rf, sizes.users, sizes.beams
    if rf.dedicated and (chains := rf.settings.get("rf.chains", users)) > users:
        raise InputError(f"rf.chains={chains} is more than the {users} users; give at most {users}")
    if method.search.switches_off:
        return
    if rf.limit is not None and rf.limit > beams:
        raise InputError(f"rf.chains={rf.limit} is more than the {beams} beams; give at most {beams}")
    crowded = f"network has more users ({users}) than beams ({beams})"
    if rf.dedicated and sizes.serves_all and users > beams:
        remedy = "give it more antennas, clusters=user_centric with algo.bcc=none, or rf=pooled"
        raise InputError(f"{crowded}, and every AP serves them all; {remedy}")
    if sizes.enforce_bcc and users > beams:
        raise InputError(f"{crowded}, and algo.bcc=full gives each user a beam of its own; use algo.bcc=none")


def _in_figures(count: int) -> str:
    return f"{count:,}" if count < 10**15 else f"{count:.2e}" if count < 10**30 else f"over 1e+{math.log10(count):.0f}"
