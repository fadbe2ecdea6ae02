"""A precoder of the user's own: any function from `Channels` and beams to V."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import torch
from torch import Tensor

from cfbeam.channels.batch import Channels
from cfbeam.channels.network import Sizes
from cfbeam.compute.tensors import as_tensor, scaled
from cfbeam.errors import InputError, warn
from cfbeam.estimation.effective import Effective
from cfbeam.precoding.catalog import PRECODERS, Precoder
from cfbeam.precoding.mmse import MMSE
from cfbeam.precoding.own.answer import as_sent, factors, powers
from cfbeam.precoding.own.mix_ups import SAMPLE, better_reading, better_reading_as_combiners, seem_centralized
from cfbeam.serving.allocation import Allocation
from cfbeam.serving.power import SLACK, check_power
from cfbeam.serving.rf import rf_mode
from cfbeam.settings import Options, Values, choice, flag, optional, setting
from cfbeam.user_functions import asks_for, call, name_of

READS = "precoder_reads"
"""The key under which a run records `settings_read`, since its report cannot look at the function."""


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
    answer = as_tensor(name, _ask(known, allocation, settings), allocation.beams.device)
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


def settings_read(values: Values) -> tuple[str, ...]:
    """The keys of the settings that reach the function through the tensors that it names."""
    if not callable(function := values["precoder"]):
        return tuple(values.get(READS, ()))
    return ("csi.power_dbm",) if asks_for(function, "uplink_snr", values.get("params", {})) else ()


def _ask(known: Effective, allocation: Allocation, settings: Values) -> Any:
    """Call the function, with those tensors that it names."""
    channels = known.at_antennas.allocated(allocation.snr[:, 0])

    def as_users_see(values: Tensor) -> Tensor:
        return values if channels.h.ndim == 5 else values.squeeze(1)

    return call(
        settings["precoder"],
        settings,
        channels,
        allocation.slot_beams[:, 0],
        codebook=lambda: allocation.codebook.matrix,
        serves=lambda: allocation.served[:, 0],
        error=lambda: as_users_see(_error(known, allocation)),
        effective=lambda: as_users_see(allocation.in_slots(known.channel.mT).mT),
        error_effective=lambda: error_effective(known, allocation),
        uplink_snr=lambda: uplink_snr(allocation),
        **({"error_covariance": partial(_error_covariance, known, allocation)} if channels.blocks else {}),
    )


def _error(known: Effective, allocation: Allocation) -> Tensor:
    """The estimate's error variance [N, F, L, K]: for an antenna, or with blocks for a dimension of the beams' span."""
    variance, shape = known.errors.variance, known.channel.shape[:-1]
    if known.errors.covariance is not None:
        rank = (allocation.whitening() != 0).any(-2).sum(-1, keepdim=True).clamp_min(1)
        variance = known.errors.covariance.diagonal(dim1=-2, dim2=-1).real.sum(-1) / rank
    return allocation.snr.new_zeros(shape) if variance is None else variance.expand(shape)


def _error_covariance(known: Effective, allocation: Allocation) -> Tensor:
    """`Q C Q^H` [N, L, K, M, M], at the antennas as the estimate is."""
    basis = (allocation.matrix() @ allocation.whitening())[:, 0, :, None]
    if known.errors.covariance is None:
        return scaled(basis @ basis.mH, _error(known, allocation)[:, 0, :, :, None, None])
    return basis @ known.errors.covariance[:, 0] @ basis.mH


def error_effective(known: Effective, allocation: Allocation) -> Tensor:
    """`U^H E[e e^H] U` [N, L, K, slot, slot] for the estimate's error e. On subcarriers it has their axis after N."""
    U = allocation.in_slots(allocation.matrix().mT).mT  # A chain that is off has a column of zeros.
    if known.errors.covariance is not None:
        Q = allocation.matrix() @ allocation.whitening()
        to_chains = (U.mH @ Q).unsqueeze(-3)
        return (to_chains @ known.errors.covariance @ to_chains.mH)[:, 0]
    channels, variance = known.at_antennas, _error(known, allocation)
    gram = (U.mH @ U).unsqueeze(-3)
    if channels.h.ndim == 5 and not channels.blocks:
        return gram * variance[..., None, None]
    return gram[:, 0] * variance[:, 0, ..., None, None]


def uplink_snr(allocation: Allocation) -> Tensor:
    """p [N], a user's power `csi.power_dbm` over the noise power."""
    assert allocation.uplink_snr is not None
    return allocation.uplink_snr[:, 0]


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
