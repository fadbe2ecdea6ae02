"""Which APs may serve which user: the mask [N, L, K] that the cell-free literature calls D.

β includes the antenna's gain, and is 0 wherever `h` is 0. No built-in rule serves a link whose β is 0.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from cfbeam.channels.batch import Channels
from cfbeam.channels.given import for_links, real_tensor
from cfbeam.compute.tensors import first_best, places
from cfbeam.errors import InputError, warn
from cfbeam.estimation.pilots import assign_pilots, on_each_pilot
from cfbeam.estimation.sample import Estimate
from cfbeam.serving.rule import Rule
from cfbeam.settings import Options, Parts, Values, integer, part_of, setting
from cfbeam.user_functions import call, name_of


def user_centric(estimate: Estimate, settings: Values) -> Tensor:
    """Each user's `clusters.aps` APs of largest β."""
    gain = estimate.mean_gain
    return (places(gain, 1) < min(settings["clusters.aps"], gain.shape[1])) & (gain > 0)


def dcc(estimate: Estimate, settings: Values) -> Tensor:
    """Dynamic cooperation clustering: a user's strongest AP serves it, and each AP its strongest user on each pilot."""
    gain = estimate.mean_gain
    _, aps, users = gain.shape
    length = min(settings["csi.length"] or users, users)
    on_pilot = on_each_pilot(assign_pilots(gain, length), length)
    strongest = first_best(gain.unsqueeze(2), on_pilot.unsqueeze(1))  # [N, L, pilot]
    masters = first_best(gain.mT).unsqueeze(1) == torch.arange(aps, device=gain.device).unsqueeze(-1)
    return masters.scatter(2, strongest, True) & (gain > 0)


def _own(estimate: Estimate, settings: Values) -> Tensor:
    function = settings["clusters.name"]
    return checked_mask(
        f"the answer of {name_of(function)}", call(function, settings, estimate.channels), estimate.channels
    )


def checked_mask(name: str, values: Any, channels: Channels) -> Tensor:
    """A user's mask as [N, L, K]."""
    mask = real_tensor(name, values, channels.h.device)
    if mask.ndim < 2 or ((mask != 0) & (mask != 1)).any():
        raise InputError(f"{name} is no mask; give true or false for each of [realizations, APs, users]")
    if not mask.any():
        warn(f"{name} has no AP serve anyone, so every rate is 0; if it compares β with a limit, β is linear, not dB")
    return for_links(name, mask.bool(), channels.stream_snr.shape)


CLUSTER_RULES = Parts(
    all=Rule(),
    user_centric=Rule(user_centric, reads=("clusters.aps",)),
    dcc=Rule(dcc, reads=("csi.length",)),
)
"""Each takes an `Estimate` and its settings."""
CLUSTER_RULES.own = Rule(_own, reads=("clusters.name", "params"))


@dataclass(frozen=True)
class Clusters(Options):
    """Who serves whom.

    Attributes:
        mode: `all`; `user_centric`; `dcc`; or a function from `Channels` to a mask [N, L, K].
        aps: For `user_centric`: the number of APs that serve a user. With 1, these are small cells.
    """

    section = "clusters"
    mode: str | Callable[..., Any] = part_of(CLUSTER_RULES, "all", key="name")
    aps: int = setting(4, integer())
