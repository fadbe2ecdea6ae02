"""Whether a method fits some channels: what it cannot do with them, and what its user may not have meant."""

import torch

from cfbeam.channels.batch import Channels
from cfbeam.channels.codebooks import codebook_doubts, dft_codebook
from cfbeam.channels.survey import gain_doubts, power_doubts
from cfbeam.errors import InputError
from cfbeam.method import NO_SEARCH, Method
from cfbeam.search.starts import check_given_starts
from cfbeam.user_functions import keywords_of, name_of


def check_fit(method: Method, channels: Channels) -> None:
    """Refuse channels that lack what the method works from."""
    power = method.power.mode
    needs_gain = {
        "csi=pilots": method.csi.mode == "pilots",
        f"precoder={method.precoder}": "csi.power_dbm" in method.precoding.reads,
        f"clusters={method.clusters.mode}": isinstance(method.clusters.mode, str) and method.clusters.mode != "all",
        f"power={power}": "power.name" in method.effective and isinstance(power, str) and power != "equal",
    }
    if channels.tx_power_dbm is None and (names := [name for name, needs in needs_gain.items() if needs]):
        raise InputError(
            f"{names[0]} needs the path loss in h, which the published channels keep in stream_snr; "
            "use channel=paper, wide or multipath"
        )
    channels.features(*method.search.features)
    if method.model is not None and "algo.model" in method.effective:
        channels.features(*method.model.features)
    if channels.initial_beams is not None and "algo.inits" in method.effective and not channels.h.is_meta:
        check_given_starts(channels.initial_beams, method.sizes(channels.network, 1).beams, method.inits)


def doubts_about(method: Method, channels: Channels) -> list[str]:
    """What may make the method's results on these channels wrong, each with its remedy."""
    network, doubts = channels.network, []
    if method.codebook is not None and method.search is not NO_SEARCH:
        doubts += codebook_doubts(method.codebook)
    if "csi.power_dbm" in method.effective:
        doubts += power_doubts(channels)
    if method.csi.mode == "pilots" and (
        method.precoding.expected or (method.csi.length or network.users) < network.users
    ):
        doubts += gain_doubts(channels)
    if "angle" in method.search.features and channels.array.rows > 1 and channels.elevation is None:
        doubts.append(
            f"the channels have no elevation, so algo={method.algo} takes the users to be in the array's horizontal "
            "plane; if they are not, give elevation beside angle"
        )
    for key, function in method.functions.items():
        named, name = keywords_of(function), name_of(function)
        if key in ("algo.function", "precoder") and not {"codebook", "effective"} & set(named):
            matrix, usual = method.codebook_for(network, channels.array).matrix, dft_codebook(network.antennas)
            if matrix.shape != usual.shape or not torch.allclose(matrix, usual):
                doubts.append(
                    f"{name} is not told that the codebook is not the usual DFT; give it a parameter codebook"
                )
        if key in ("algo.function", "power.name") and "serves" not in named and not method.sizes(network, 1).serves_all:
            doubts.append(
                f"{name} is not told who serves whom, and its answer is dropped for the users that an AP does not "
                "serve; give it a parameter serves"
            )
    return doubts
