"""Power allocation: what each AP spends on each stream, over the noise power, before any beam is chosen."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from cfbeam.channels.batch import NEEDS_PATH_LOSS, Channels
from cfbeam.channels.given import for_links, real_tensor
from cfbeam.channels.survey import power_doubts
from cfbeam.compute.tensors import any_true, as_tensor
from cfbeam.errors import InputError, warn
from cfbeam.estimation.csi import CSI
from cfbeam.estimation.sample import Estimate
from cfbeam.serving.rule import Rule
from cfbeam.settings import Options, Parts, Values, number, part_of, setting
from cfbeam.user_functions import call, name_of

SLACK = 1e-6
"""The share by which a design may pass an AP's power: more than single precision's rounding."""

ALMOST_NOTHING = 0.01


def fractional(estimate: Estimate, serves: Tensor, settings: Values) -> Tensor:
    """Each AP's whole power, shared among the users that it `serves` [N, L, K] in proportion to `β^ν`."""
    snr, gain = estimate.channels.stream_snr, estimate.mean_gain
    logarithms = (gain.log() * settings["power.exponent"]).masked_fill(~serves | (gain == 0) | (snr == 0), -torch.inf)
    return logarithms.softmax(-1).nan_to_num(0) * snr.sum(-1, keepdim=True)


def _own(estimate: Estimate, serves: Tensor, settings: Values) -> Tensor:
    function, channels = settings["power.name"], estimate.channels
    name, answer = f"the answer of {name_of(function)}", call(function, settings, channels, serves=lambda: serves)
    return _checked(name, real_tensor(name, answer, serves.device), serves, channels.stream_snr)


def at_power(weights: Tensor, radiated: Tensor, power: Any, stream_snr: Tensor) -> Tensor:
    """Precoders [N, F, L, R, K] with the squared norms `radiated` [N, F, L, K], scaled to spend `power` [N, L, K].

    It is differentiable in all three. Where a power is 0, its infinite gradient is taken as 0.
    """
    if (power := as_tensor("power", power, weights.device)).is_complex():
        raise InputError("power is complex; give real numbers")
    snr = _checked("power", power.double(), (radiated > 0).any(1), stream_snr).unsqueeze(1)
    sent = (snr > 0) & (radiated > 0)
    factor = snr.where(sent, 1) / (stream_snr.unsqueeze(1) * radiated).where(sent, 1)
    return weights * (factor.sqrt() * sent).unsqueeze(-2)


def user_powers(power: Any, channels: Channels) -> Tensor:
    """The users' SNRs [N, K] in the uplink: the given `power`, or else that of the usual `csi.power_dbm`."""
    if channels.tx_power_dbm is None:
        raise InputError(f"direction=uplink {NEEDS_PATH_LOSS}")
    usual = channels.snr_of(CSI.power_dbm).unsqueeze(-1).expand(-1, channels.network.users)
    if power is None:
        for doubt in power_doubts(channels):
            warn(doubt)
        return usual
    snr, remedy = as_tensor("power", power, usual.device), "give linear powers over the noise power, as in user_snr"
    if snr.shape not in (usual.shape, ()):
        raise InputError(
            f"power has shape {list(snr.shape)}; in the uplink give {list(usual.shape)}, [realizations, users]"
        )
    if snr.is_complex() or any_true(~(snr.isfinite() & (snr >= 0))):
        raise InputError(f"power holds NaN, infinity, negative or complex values; {remedy}")
    if snr.any() and (snr < 1e-6 * usual).all():
        warn(f"with this power the users send almost nothing, 60 dB below {CSI.power_dbm:g} dBm or less; {remedy}")
    return snr.double().expand_as(usual)


def _checked(name: str, powers: Tensor, serves: Tensor, stream_snr: Tensor) -> Tensor:
    """A user's powers as [N, L, K], with 0 where the AP does not send."""
    allowed = for_links(name, powers, serves.shape).where(serves & (stream_snr > 0), 0)
    snr = allowed.detach()
    if not (snr.isfinite() & (snr >= 0)).all():
        raise InputError(f"{name} holds NaN, infinity or negative values; give linear powers, as in stream_snr")
    spent, whole = snr.sum(-1), stream_snr.sum(-1)
    remedy = "powers are in the units of stream_snr, so multiply shares by channels.stream_snr.sum(-1, keepdim=True)"
    check_power(name, spent, whole, "give powers that add up to at most its stream_snr", remedy)
    if spent.any() and ((spent - 1).abs() < SLACK)[spent > 0].all() and 2 < whole.max() <= 1 / ALMOST_NOTHING:
        warn(f"{name} adds up to 1 at each AP, which is little of its power; {remedy}")
    return allowed


def check_power(name: str, spent: Tensor, whole: Tensor, if_more: str, if_little: str | None = None) -> None:
    """Refuse a design that has `spent` more than the `whole` power that it may. This waits for the device.

    The two broadcast. With a remedy `if_little`, a design that spends next to nothing is doubted.
    """
    if not (spent <= whole * (1 + SLACK)).all():
        most = float((spent / whole).where(spent != 0, 0).max())
        fault = (
            f"spends up to {most:.7g} times an AP's power"
            if math.isfinite(most)
            else "spends a power that is not finite"
        )
        raise InputError(f"{name} {fault}; {if_more}")
    if if_little is not None and whole.any() and (spent <= whole * ALMOST_NOTHING).all():
        warn(f"with {name} the APs spend almost nothing, under {ALMOST_NOTHING:.0%} of their power; {if_little}")


POWER_RULES = Parts(equal=Rule(), fractional=Rule(fractional, reads=("power.exponent",)))
"""Each takes an `Estimate`, who serves whom, and its settings."""
POWER_RULES.own = Rule(_own, reads=("power.name", "params"))


@dataclass(frozen=True)
class Power(Options):
    """How an AP shares its power among its streams.

    Attributes:
        mode: `equal` gives each stream its `stream_snr`, and leaves the share of a user who is not served unspent.
            `fractional` shares all of it in proportion to `β^exponent`. Or a function from `Channels`, and from
            `serves` if it names that, to powers [N, L, K] in the units of `stream_snr`.
        exponent: For `fractional`; it has no unit. With 0 the shares are equal, and below 0 weak users get more.
    """

    section = "power"
    mode: str | Callable[..., Any] = part_of(POWER_RULES, "equal", key="name")
    exponent: float = setting(0.5, number(-10, 10))
