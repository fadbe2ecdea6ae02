"""A precoder of the user's own: any function from `Channels` and beams to V. Searches score MMSE in its place."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import torch
from torch import Tensor

from cfbeam.channels.batch import Channels
from cfbeam.compute.tensors import as_tensor, inverse_root, power, scaled, take
from cfbeam.errors import InputError, warn
from cfbeam.precoding.catalog import PRECODERS, Precoder, Request
from cfbeam.precoding.mmse import MMSE
from cfbeam.rates.sinr import band_rates
from cfbeam.serving.power import SLACK, check_power
from cfbeam.settings import Options, choice, flag, optional, setting
from cfbeam.user_functions import call, name_of

SAMPLE = 16
"""The realizations of a batch on which other readings of an answer are tried."""

CLEARLY = 0.1
"""The share of the sum-rate that is worth a warning."""


@dataclass(frozen=True)
class Own(Options):
    """What only its author knows of a precoder.

    Attributes:
        normalize: Whether the answer is scaled for each `stream`, for each `ap`, or not at all.
        centralized: Whether it pays `energy.csi_bits`. It is shown all APs' channels, so unless told, it does.
    """

    normalize: str = setting("stream", choice(("stream", "ap", "none")))
    centralized: bool | None = setting(None, optional(flag), when=lambda values: bool(values["energy.csi_bits"]))


def design(request: Request) -> Tensor:
    """V [N, L, F, R, K]: the function's answer, on the chains that are on, for the users who are served."""
    links, function = request.links, request.settings["precoder"]
    name, beams = f"the answer of {name_of(function)}", links.in_slots(request.beams)

    def as_users_see(values: Tensor) -> Tensor:
        return values.transpose(1, 2) if request.channels.h.ndim == 5 else values.squeeze(2)

    answer = call(
        function,
        request.settings,
        request.channels,
        beams,
        codebook=lambda: links.codebook.matrix,
        serves=lambda: links.served,
        error=lambda: as_users_see(_error(request)),
        effective=lambda: as_users_see(links.precoders_in_slots(links.effective(request.beams).mT).mT),
        **({"error_covariance": partial(_error_covariance, request)} if request.channels.blocks else {}),
    )
    answer, antennas = as_tensor(name, answer, beams.device), request.channels.network.antennas
    rows = antennas if not request.rf.analog and answer.shape[-2:-1] == (antennas,) else links.slots
    given = precoders_tensor(name, answer, request.channels, rows).detach()
    weights = _as_sent(request, given)
    if not weights.isfinite().all():
        raise InputError(f"{name} holds NaN or infinity; give finite values, and 0 for a stream that is not sent")

    radiated = request.links.codebook.radiated(request.beams, weights)
    spent, whole = _powers(request, radiated)
    uneven = (((radiated - 1).abs() > SLACK) & (radiated > 0)).any(-1, keepdim=True)
    allocated = (uneven & ((spent - whole).abs() < SLACK * whole)).any() and (spent <= whole * (1 + SLACK)).all()
    if allocated and request.settings["normalize"] == "stream":
        warn(
            "these precoders already spend exactly an AP's power, and scaling each stream to unit norm undoes their "
            'power allocation; give normalize="none" to keep it'
        )
    elif not request.channels.first_block and (doubt := _better_reading(request[:SAMPLE], given[:SAMPLE])):
        warn(f"{name} {doubt}")
    return weights


def scale(request: Request, radiated: Tensor) -> Tensor:
    """The factors [N, L, F, K] that `normalize` asks for. An answer that is taken as it is must keep to the power."""
    if request.settings["normalize"] == "none":
        name = f"the answer of {name_of(request.settings['precoder'])}"
        remedy = "give normalize=ap or normalize=stream, or scale it so that an AP's streams have a mean ‖U v‖² of"
        check_power(name, *_powers(request, radiated), f"{remedy} at most 1", f"{remedy} about 1")
    return _factors(request, radiated)


def _error(request: Request) -> Tensor:
    """The estimate's error variance [N, L, F, K]: for an antenna, or with blocks for a dimension of the beams' span."""
    links = request.links
    if links.error_covariance is None:
        return torch.zeros_like(links.channel_gain) if links.error is None else links.error
    rank = (links.codebook.whitening(request.beams) != 0).any(-2).sum(-1).clamp_min(1)[..., None, None]
    return (links.error_covariance.diagonal(dim1=-2, dim2=-1).real.sum(-1) / rank).expand(links.channel_gain.shape)


def _error_covariance(request: Request) -> Tensor:
    """`Q C Q^H` [N, L, K, M, M], at the antennas as the estimate is."""
    links = request.links
    basis = (links.codebook.analog(request.beams) @ links.codebook.whitening(request.beams)).unsqueeze(2)
    if links.error_covariance is None:
        return scaled(basis @ basis.mH, _error(request)[:, :, 0, :, None, None])
    return basis @ links.error_covariance.squeeze(2) @ basis.mH


def _as_sent(request: Request, given: Tensor) -> Tensor:
    """An answer [N, L, F, slot, stream] on the chains that are on and for the users who are served, [N, L, F, R, K]."""
    weights = take(given, request.links.slot[:, :, None, :, None], -2)
    return weights.where((request.beams >= 0)[:, :, None, :, None] & request.links.served[:, :, None, None], 0)


def _powers(request: Request, radiated: Tensor) -> tuple[Tensor, Tensor]:
    """What each AP spends [N, L, F, 1] at these `‖U v‖²` [N, L, F, K], and its whole power [N, L, 1, 1]."""
    return (radiated * request.links.snr.unsqueeze(2)).sum(-1, keepdim=True), request.links.ap_snr[..., None, None]


def _factors(request: Request, radiated: Tensor) -> Tensor:
    if request.settings["normalize"] == "ap":
        spent, whole = _powers(request, radiated)
        return (whole.sqrt() * inverse_root(spent)).expand_as(radiated)
    return inverse_root(radiated) if request.settings["normalize"] == "stream" else torch.ones_like(radiated)


def _normalized(request: Request, weights: Tensor) -> Tensor:
    return scaled(weights, _factors(request, request.links.codebook.radiated(request.beams, weights)).unsqueeze(-2))


def _better_reading(request: Request, given: Tensor) -> str | None:
    """What an answer may have meant instead, with the remedy, if the users would clearly gain by that."""
    links = request.links

    def rates(weights: Tensor) -> Tensor:
        return band_rates(links.received(request.beams, links.in_order(weights, links.streams))).flatten()

    ours, best, doubt = rates(_normalized(request, _as_sent(request, given))), 0.0, None
    for weights, words in _other_readings(request, given) if len(ours) > 5 else []:
        gains = rates(weights) - ours
        # Four standard errors over the users rule out chance, and a gain for a few of them at the cost of the others.
        least = max(best, CLEARLY * float(ours.mean()), 4 * float(gains.std()) / math.sqrt(len(gains)))
        if (gain := float(gains.mean())) > least:
            best, doubt = gain, words
    return doubt


def _other_readings(request: Request, given: Tensor) -> Iterator[tuple[Tensor, str]]:
    """Precoders [N, L, F, R, K] from the same answer, each with what to tell the user if they are the better ones."""
    mix_ups = {"conjugated; users receive h^H x, so start from effective.mH": given.conj_physical()}
    if given.shape[-1] == given.shape[-2]:
        mix_ups["transposed; give [..., chain, stream]"] = given.mT
        mix_ups["conjugated and transposed; give [..., chain, stream], as effective.mH is"] = given.mH.resolve_conj()
    if not request.rf.analog:
        words = (
            "as the weights W of the antennas, but the chains of rf=digital hold the DFT's beams; name the parameter "
            "codebook, and return codebook.mH @ W"
        )
        mix_ups[words] = request.links.codebook.matrix.mH @ given[..., : request.channels.network.antennas, :]
    for words, other in mix_ups.items():
        yield _normalized(request, _as_sent(request, other)), f"gives clearly higher rates {words}"
    weights = _as_sent(request, given)
    spent, whole = _powers(request, request.links.codebook.radiated(request.beams, weights))
    weights = scaled(weights, inverse_root((spent / whole).nan_to_num(0).amax(1, keepdim=True)).unsqueeze(-1))
    # A local precoder may gain by one factor too, but only as it would by any other power rule.
    if request.settings["normalize"] != "none" and _cancels_between_aps(request, weights):
        words = (
            "gives clearly higher rates with one factor for all APs, which keeps the nulls of a centralized precoder; "
            "scale it yourself so that no AP passes its power, and give normalize=none"
        )
        yield weights, words


def _cancels_between_aps(request: Request, weights: Tensor) -> bool:
    """Whether precoders [N, L, F, R, K] would lose much if the APs' interference added up in power."""
    each = request.links.amplitudes(request.beams, weights)
    together = each.sum(1)
    own = torch.eye(together.shape[-1], dtype=torch.bool, device=together.device)
    apart = torch.where(own, together, power(each).sum(1).sqrt())
    return bool(band_rates(together).sum() > (1 + CLEARLY) * band_rates(apart).sum())


def precoders_tensor(name: str, values: Any, channels: Channels, slots: int) -> Tensor:
    """A user's precoders for so many `slots`, as [N, L, F, slot, stream]."""
    weights = as_tensor(name, values, channels.h.device).to(torch.complex128).resolve_conj()
    wanted = [*channels.h.shape[:-2], slots, channels.network.users]
    if list(weights.shape) != wanted:
        axes = "realizations" + (", blocks" if channels.blocks else ", subcarriers") * (len(wanted) == 5)
        raise InputError(f"{name} has shape {list(weights.shape)}; give {wanted}, [{axes}, APs, chains, streams]")
    return weights.unsqueeze(2) if weights.ndim == 4 else weights.transpose(1, 2)


PRECODERS.own = Precoder(
    design,
    score=MMSE,
    scale=scale,
    options=Own,
    reads=("precoder", "params", "power.name"),
    splits_power=lambda settings: settings["normalize"] != "stream",
    centralized=lambda settings: settings.get("centralized") is not False,
    numbers=lambda sizes, settings: 6 * sizes.subcarriers * sizes.aps * sizes.users * max(sizes.users, sizes.antennas),
    whole_batch=True,
)
