"""Whether a method fits some channels: what it cannot do with them, and what its user may not have meant."""

import torch

from cfbeam.channels.batch import NEEDS_PATH_LOSS, Channels
from cfbeam.channels.codebooks import codebook_doubts, dft_codebook
from cfbeam.channels.survey import gain_doubts, power_doubts
from cfbeam.errors import InputError, warn
from cfbeam.methods.method import Method
from cfbeam.methods.sizes import sizes_of
from cfbeam.search.starts import check_given_starts
from cfbeam.user_functions import keywords_of, name_of

FEW_ANTENNAS = 8
FEW_BLOCKS = 20

BLOCKS_FOR_CONTROL = {"downlink": (50, 100), "uplink": (100, 300)}
"""Under the other rates and under `hardening`. With fewer, fitting adds over about 5% on the textbook's setup."""


def examine(method: Method, channels: Channels) -> None:
    """Refuse channels that lack what the method works from, and warn of what may make its results on them wrong."""
    check_fit(method, channels)
    for doubt in _doubts_about(method, channels):
        warn(doubt)


def check_fit(method: Method, channels: Channels) -> None:
    """The refusals alone."""
    needs_gain = {
        "blocks": channels.blocks,
        "direction": method.settings["direction"] == "uplink",
        "csi": method.csi.mode == "pilots",
        "algo": "energy.price" in method.settings,
        "precoder": "csi.power_dbm" in method.precoder.keys_under(method.settings),
        "algo.score": "csi.power_dbm" in method.settings,
        "clusters": method.clusters.apply is not None and "clusters.name" not in method.functions,
        "power": method.power.apply is not None and "power.name" not in method.functions,
    }
    if channels.tx_power_dbm is None and (names := [name for name, needs in needs_gain.items() if needs]):
        what = "covariance" if channels.blocks else method.named(names[0])
        raise InputError(f"{what} {NEEDS_PATH_LOSS}")
    channels.features(*method.features)
    if channels.initial_beams is not None and "algo.inits" in method.settings:
        check_given_starts(
            channels.initial_beams, sizes_of(method, channels.network).beams, method.settings["algo.inits"]
        )


def _doubts_about(method: Method, channels: Channels) -> list[str]:
    network, doubts = channels.network, []
    if method.codebook is not None:
        doubts += codebook_doubts(method.codebook)
    doubts += power_doubts(channels) + _about_gains(method, channels)
    if channels.blocks and channels.blocks < (least := method.rate.least_blocks):
        doubts.append(
            f"{method.named('rate')} is biased upward by means over only {channels.blocks} blocks; "
            f"give at least {least}"
        )
    doubts += _about_uplink(method, channels) if method.settings["direction"] == "uplink" else _about_scaling(method)
    if method.controls_power:
        doubts += _about_power_control(method, channels)
    if "angle" in method.search.features and channels.array.rows > 1 and channels.elevation is None:
        doubts.append(
            f"the channels have no elevation, so {method.named('algo')} takes the users to be in the array's "
            "horizontal plane; if they are not, give elevation beside angle"
        )
    if (method.energy.sleep_w or 0) > method.energy.ap_w:
        doubts.append("energy.sleep_w is above energy.ap_w, so an AP draws more asleep than awake; give both in watts")
    if method.settings.get("centralized", False) is None and method.centralized:
        doubts.append(
            f"{method.named('precoder')} is charged energy.csi_bits as a centralized precoder; give centralized=false "
            "if each AP needs only its own channels, or else centralized=true"
        )
    for key, function in method.functions.items():
        named, name = keywords_of(function), name_of(function)
        if key in ("algo.function", "precoder") and not {"codebook", "effective"} & set(named):
            matrix, usual = method.codebook_for(network, channels.array).matrix, dft_codebook(network.antennas)
            if matrix.shape != usual.shape or not torch.allclose(matrix, usual):
                doubts.append(
                    f"{name} is not told that the codebook is not the usual DFT; give it a parameter codebook"
                )
        if (
            key in ("algo.function", "power.name")
            and "serves" not in named
            and not sizes_of(method, network).serves_all
        ):
            doubts.append(
                f"{name} is not told who serves whom, and its answer is dropped for the users that an AP does not "
                "serve; give it a parameter serves"
            )
    return doubts


def _about_uplink(method: Method, channels: Channels) -> list[str]:
    doubts = []
    if method.lsfd != "none" and (channels.blocks or 0) < FEW_BLOCKS:
        doubts.append(
            f"{method.named('lsfd')} fits its weights on the {channels.blocks} blocks that are scored, which biases "
            f"the rates upward; give at least {FEW_BLOCKS}"
        )
    square_zf = method.settings["precoder"] == "zf" and method.rf.dedicated
    if square_zf and method.lsfd == "none" and channels.network.aps > 1:
        doubts.append(
            "without LSFD, the AP at which ZF amplifies the noise most drowns all others, so a large network gets "
            "next to no rate; use precoder=mmse, or give blocks with lsfd=optimal"
        )
    if square_zf and method.settings["rate"] == "hardening":
        doubts.append(
            "with as many chains as users, ZF's noise has no finite mean, so under rate=hardening the rates fall as "
            "blocks grows; use precoder=mmse, or rate=instantaneous"
        )
    return doubts


def _about_scaling(method: Method) -> list[str]:
    doubts = []
    if method.rate.scaling == "average" and method.precoder.scale is None:
        doubts.append(
            f"{method.named('precoder')} meets its power in every block, which lowers the hardening bound against "
            "that of precoders with scaling=average; compare it with them under rate=instantaneous"
        )
    if not method.limits_each_slice and method.precoder.score.rank_one == "zf" and method.rf.dedicated:
        doubts.append(
            "with as many chains as users, ZF's norm has no finite mean, so under scaling=average a few blocks take "
            "most of the power and the rates fall as blocks grows; use precoder=mmse, or scaling=block"
        )
    return doubts


def _about_power_control(method: Method, channels: Channels) -> list[str]:
    control, doubts = method.named("power_control"), []
    least = BLOCKS_FOR_CONTROL[method.settings["direction"]][method.settings["rate"] == "hardening"]
    if channels.blocks and channels.blocks < least:
        doubts.append(
            f"{control} fits its powers on the {channels.blocks} blocks that are scored, which can raise the worst "
            f"user's rate by over 5%; give at least {least}"
        )
    if not channels.blocks and not method.ideal:
        doubts.append(
            f"without blocks, {control} fits its powers to the true channel, which pilots and phase errors should "
            "hide, so the worst user's rate is too high; give blocks, as in blocks=100"
        )
    if method.tunes_vectors and method.limits_each_slice:
        doubts.append(
            f"{control} tunes the precoders for limits that hold in the mean, so under scaling=block it gains little "
            "on max_min; give scaling=average, or power_control=max_min"
        )
    if "energy.price" in method.settings:
        doubts.append(
            f"{control} replaces the powers that {method.named('algo')} chose for the price of a watt, so its floor on "
            "the rates may not hold either; leave power_control out if you want the most rate per watt"
        )
    return doubts


def _about_gains(method: Method, channels: Channels) -> list[str]:
    """The doubts about β and the path loss, if the method reads them."""
    network, pilots = channels.network, method.csi.mode == "pilots"
    shared = (method.csi.length or network.users) < network.users
    by_estimator = pilots and (shared or method.precoder.reads_posterior(method.precoder.settings))
    by_rules = method.clusters.apply is not None or method.power.apply is not None or method.beamformer.reads_gain
    if channels.blocks:  # β is then the covariance's.
        by_estimator = by_rules = pilots = False
    if channels.path_loss_db is not None:
        in_order = method.rf.shuts_off or "path_loss_db" in method.features
        return gain_doubts(channels, not (by_estimator or by_rules)) if by_estimator or by_rules or in_order else []
    # A rule learns little of the fading from a mean over many antennas, but an estimator always gains by it.
    if by_estimator or (pilots and by_rules and channels.band[0, :, 0, 0].numel() < FEW_ANTENNAS):
        return [
            "the channels have no path_loss_db, so β is the true channel's own power, fading included, which pilots "
            "should hide; the rates may be too high unless you give path_loss_db beside h"
        ]
    return []
