"""A precoder of the user's own: any function from `Channels` and beams to V. Searches score MMSE in its place."""

from typing import Any

import torch
from torch import Tensor

from cfbeam.channels.batch import Channels
from cfbeam.compute.tensors import as_tensor, inverse_root, scaled, take
from cfbeam.errors import InputError, warn
from cfbeam.precoding.catalog import Precoder, Request
from cfbeam.precoding.mmse import MMSE
from cfbeam.serving.power import SLACK, check_power
from cfbeam.user_functions import call, name_of

NORMALIZATIONS = ("stream", "ap", "none")


def design(request: Request) -> Tensor:
    """V [N, L, F, R, K]: the function's answer, on the chains that are on, for the users who are served, normalized."""
    links, function = request.links, request.settings["precoder"]
    name, beams = f"the answer of {name_of(function)}", links.in_slots(request.beams)

    def as_users_see(values: Tensor) -> Tensor:
        return values.transpose(1, 2).squeeze(1)

    answer = call(
        function,
        request.settings,
        request.channels,
        beams,
        codebook=lambda: links.codebook.matrix,
        serves=lambda: links.served,
        error=lambda: as_users_see(torch.zeros_like(links.channel_gain) if links.error is None else links.error),
        effective=lambda: as_users_see(links.effective(beams)),
    )
    weights = take(
        precoders_tensor(name, answer, request.channels, links.slots).detach(), links.slot[:, :, None, :, None], -2
    )
    weights = weights.where((request.beams >= 0)[:, :, None, :, None] & links.served[:, :, None, None], 0)
    if not weights.isfinite().all():
        raise InputError(f"{name} holds NaN or infinity; give finite values, and 0 for a stream that is not sent")

    radiated, whole = links.codebook.radiated(request.beams, weights), links.ap_snr[..., None, None]
    spent = (radiated * links.snr.unsqueeze(2)).sum(-1, keepdim=True)
    if request.settings["normalize"] == "none":
        check_power(name, spent, whole, "scale it down, or give normalize=ap or normalize=stream")
        return weights
    if request.settings["normalize"] == "ap":
        return scaled(weights, (whole.sqrt() * inverse_root(spent)).unsqueeze(-1))
    uneven = (((radiated - 1).abs() > SLACK) & (radiated > 0)).any(-1, keepdim=True)
    if (uneven & ((spent - whole).abs() < SLACK * whole)).any() and (spent <= whole * (1 + SLACK)).all():
        warn(
            "these precoders already spend exactly an AP's power, and scaling each stream to unit norm undoes their "
            'power allocation; give normalize="none" to keep it'
        )
    return scaled(weights, inverse_root(radiated).unsqueeze(-2))


def precoders_tensor(name: str, values: Any, channels: Channels, slots: int) -> Tensor:
    """A user's precoders for so many `slots`, as [N, L, F, slot, stream]."""
    weights = as_tensor(name, values, channels.h.device).to(torch.complex128).resolve_conj()
    wanted = [*channels.h.shape[:-2], slots, channels.network.users]
    if list(weights.shape) != wanted:
        axes = "realizations, subcarriers" if len(wanted) == 5 else "realizations"
        raise InputError(f"{name} has shape {list(weights.shape)}; give {wanted}, [{axes}, APs, chains, streams]")
    return weights.unsqueeze(2) if weights.ndim == 4 else weights.transpose(1, 2)


OWN_PRECODER = Precoder(
    design,
    score=MMSE,
    reads=("power.name", "normalize"),
    splits_power=lambda settings: settings["normalize"] != "stream",
    numbers=lambda sizes, settings: 6 * sizes.subcarriers * sizes.aps * sizes.users * max(sizes.users, sizes.antennas),
    whole_batch=True,
)
