"""A precoder of the user's own: any function from `Channels` and beams to V."""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from cfbeam.channels.batch import Channels
from cfbeam.channels.network import Sizes
from cfbeam.compute.tensors import as_tensor
from cfbeam.errors import InputError, warn
from cfbeam.estimation.effective import Effective
from cfbeam.precoding.catalog import PRECODERS, Precoder
from cfbeam.precoding.mmse import MMSE
from cfbeam.precoding.own.answer import as_sent, factors, powers
from cfbeam.precoding.own.arguments import ask, settings_read
from cfbeam.precoding.own.mix_ups import SAMPLE, better_reading, better_reading_as_combiners, seem_centralized
from cfbeam.serving.allocation import Allocation
from cfbeam.serving.power import SLACK, check_power
from cfbeam.serving.rf import rf_mode
from cfbeam.settings import Options, Values, choice, flag, optional, setting
from cfbeam.user_functions import asks_for, name_of


@dataclass(frozen=True)
class Own(Options):
    """What only its author knows of a precoder.

    Attributes:
        normalize: Whether the answer is scaled for each `stream`, for each `ap`, or not at all.
        centralized: Whether it pays `energy.csi_bits`. It is shown all APs' channels, so unless told, it does.
            As a combiner it counts as local unless told, and then gets LSFD weights.
    """

    normalize: str = setting("stream", choice(("stream", "ap", "none")))
    centralized: bool | None = setting(
        None, optional(flag), when=lambda values: bool(values["energy.csi_bits"]) or values["direction"] == "uplink"
    )


def _answer(known: Effective, allocation: Allocation, settings: Values) -> tuple[str, Tensor, Tensor]:
    """What to call the function's answer, that answer [N, F, L, slot, stream], and what is used of it."""
    channels, name = known.at_antennas, f"the answer of {name_of(settings['precoder'])}"
    answer = as_tensor(name, ask(known, allocation, settings), allocation.beams.device)
    antennas = channels.network.antennas
    by_antenna = not rf_mode(settings).analog and answer.shape[-2:-1] == (antennas,)
    given = precoders_tensor(name, answer, channels, antennas if by_antenna else allocation.slots).detach()
    weights = as_sent(allocation, given)
    if not weights.isfinite().all():
        raise InputError(f"{name} holds NaN or infinity; give finite values, and 0 for a stream that is not sent")
    return name, given, weights


def design(known: Effective, allocation: Allocation, settings: Values) -> Tensor:
    """V [N, F, L, R, K]: the function's answer, on the chains that are on, for the users who are served."""
    name, given, weights = _answer(known, allocation, settings)
    if settings["normalize"] == "stream" and _allocates_power(allocation, weights):
        warn(
            "these precoders already spend exactly an AP's power, and scaling each stream to unit norm undoes their "
            'power allocation; give normalize="none" to keep it'
        )
    elif not known.at_antennas.first_block:
        channel, some = known.channel[SAMPLE], allocation.rows(SAMPLE)
        if doubt := better_reading(channel, some, given[SAMPLE], settings):
            warn(f"{name} {doubt}")
    return weights


def combiners(known: Effective, allocation: Allocation, settings: Values) -> Tensor:
    """The same in the uplink, where the function finds the users' power in `stream_snr`."""
    name, given, weights = _answer(known, allocation, settings)
    if not known.at_antennas.first_block:
        channel, some = known.channel[SAMPLE], allocation.rows(SAMPLE)
        if doubt := better_reading_as_combiners(channel, some, given[SAMPLE], settings):
            warn(f"{name} {doubt}")
        gets_lsfd = settings.get("lsfd", "none") != "none"
        if gets_lsfd and settings["centralized"] is None and seem_centralized(channel, weights[SAMPLE]):
            warn(
                f"{name} cancels interference between APs, but counts as a local combiner, whose LSFD weights may undo "
                "that; give centralized=true, or centralized=false if each AP needs only its own channels"
            )
    return weights


def scale(allocation: Allocation, norms: Tensor, settings: Values) -> Tensor:
    """The factors [N, F, L, K] that `normalize` asks for. An answer that nothing scales must keep to the power."""
    if settings["normalize"] == "none" and settings["power_control"] == "none":
        name = f"the answer of {name_of(settings['precoder'])}"
        remedy = "give normalize=ap or normalize=stream, or scale it so that an AP's streams have a mean ‖U v‖² of"
        check_power(name, *powers(allocation, norms), f"{remedy} at most 1", f"{remedy} about 1")
    return factors(allocation, norms, settings["normalize"])


def _allocates_power(allocation: Allocation, weights: Tensor) -> bool:
    """Whether some AP spends exactly its power on streams of unequal norms, and none spends more."""
    norms = allocation.radiated(weights)
    spent, limit = powers(allocation, norms)
    uneven = (((norms - 1).abs() > SLACK) & (norms > 0)).any(-1, keepdim=True)
    exactly = (spent - limit).abs() < SLACK * limit
    return bool((uneven & exactly).any() and (spent <= limit * (1 + SLACK)).all())


def precoders_tensor(name: str, values: Any, channels: Channels, slots: int) -> Tensor:
    """A user's precoders for so many `slots`, as [N, F, L, slot, stream]."""
    weights = as_tensor(name, values, channels.h.device).to(torch.complex128).resolve_conj()
    wanted = [*channels.h.shape[:-2], slots, channels.network.users]
    if list(weights.shape) != wanted:
        axes = "realizations" + (", blocks" if channels.blocks else ", subcarriers") * (len(wanted) == 5)
        raise InputError(f"{name} has shape {list(weights.shape)}; give {wanted}, [{axes}, APs, chains, streams]")
    return weights.unsqueeze(1) if weights.ndim == 4 else weights


def _numbers(sizes: Sizes, settings: Values) -> int:
    slices, links = sizes.subcarriers, sizes.aps * sizes.users
    numbers = 6 * slices * links * max(sizes.users, sizes.antennas)
    if asks_for(settings["precoder"], "error_effective", settings["params"]):
        numbers += 3 * (1 if sizes.blocks else slices) * links * max(sizes.users, sizes.chains) ** 2
    return numbers


PRECODERS.own = Precoder(
    design,
    score=MMSE,
    scale=scale,
    options=Own,
    reads=("precoder", "params", "power.name", "rf.name", "power_control"),
    also_reads=settings_read,
    splits_power=lambda settings: settings["normalize"] != "stream",
    centralized=lambda settings: settings.get("centralized") is not False,
    numbers=_numbers,
    whole_batch=True,
    combiner=Precoder(
        combiners,
        score=MMSE,
        reads=("precoder", "params", "rf.name", "centralized", "lsfd"),
        centralized=lambda settings: settings["centralized"] is True,
        numbers=_numbers,
        whole_batch=True,
    ),
)
