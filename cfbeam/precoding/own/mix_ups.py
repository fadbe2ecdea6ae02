"""Whether a user's precoder would do clearly better if its answer were read otherwise, such as conjugated."""

import math
from collections.abc import Callable, Iterable, Iterator

import torch
from torch import Tensor

from cfbeam.compute.tensors import inverse_root, power, scaled
from cfbeam.precoding.own.answer import as_sent, factors, powers
from cfbeam.rates.reception import received
from cfbeam.rates.sinr import band_rates, uplink_rates
from cfbeam.serving.allocation import Allocation
from cfbeam.serving.rf import rf_mode
from cfbeam.settings import Values

SAMPLE = slice(16)
"""The realizations of a batch on which other readings of an answer are tried."""

CLEARLY = 0.1
"""The share of the sum-rate that is worth a warning."""


def better_reading(channel: Tensor, allocation: Allocation, given: Tensor, settings: Values) -> str | None:
    """What an answer may have meant instead, with the remedy, if the users would clearly gain by that.

    The effective `channel` is [N, F, L, K, R], and the answer is `given` as [N, F, L, slot, stream].
    """

    def rates(weights: Tensor) -> Tensor:
        return band_rates(received(channel, _signals(allocation, weights)))

    others = _other_readings(channel, allocation, given, settings)
    return _clearly_best(rates, _normalized(allocation, given, settings), others)


def better_reading_as_combiners(channel: Tensor, allocation: Allocation, given: Tensor, settings: Values) -> str | None:
    """The same in the uplink."""

    def rates(answer: Tensor) -> Tensor:
        return uplink_rates(channel, as_sent(allocation, answer), allocation, allocation.snr[:, :, 0])

    return _clearly_best(rates, given, _mix_ups(allocation, given, settings))


def seem_centralized(channel: Tensor, combiners: Tensor) -> bool:
    """Whether for most users, the APs' outputs together have far less interference than they have apart."""
    at_each_ap = channel @ combiners  # [N, F, L, user, stream]
    others = 1 - torch.eye(at_each_ap.shape[-1], device=channel.device)
    together = (power(at_each_ap.sum(2)) * others).sum(-2)
    apart = (power(at_each_ap).sum(2) * others).sum(-2)
    left = (together / apart)[apart > 0]
    return len(left) >= 16 and bool(left.median() < CLEARLY)


def _clearly_best(rates: Callable[[Tensor], Tensor], usual: Tensor, others: Iterable[tuple[Tensor, str]]) -> str | None:
    """The words for that one of the `others` whose `rates` [N, K] gain most on the `usual` reading's, if clearly."""
    as_it_is, best, doubt = rates(usual).flatten(), 0.0, None
    for weights, words in others if len(as_it_is) > 5 else []:
        gains = rates(weights).flatten() - as_it_is
        # Four standard errors over the users rule out chance, and a gain for a few of them at the cost of the others.
        least = max(best, CLEARLY * float(as_it_is.mean()), 4 * float(gains.std()) / math.sqrt(len(gains)))
        if (gain := float(gains.mean())) > least:
            best, doubt = gain, words
    return doubt


def _mix_ups(allocation: Allocation, given: Tensor, settings: Values) -> list[tuple[Tensor, str]]:
    """Answers that may have been meant, each with what to tell the user if it is the better one."""
    mix_ups = {"conjugated; users receive h^H x, so start from effective.mH": given.conj_physical()}
    if given.shape[-1] == given.shape[-2]:
        mix_ups["transposed; give [..., chain, stream]"] = given.mT
        mix_ups["conjugated and transposed; give [..., chain, stream], as effective.mH is"] = given.mH.resolve_conj()
    if not rf_mode(settings).analog:
        words = (
            "as the weights W of the antennas, but the chains of rf=digital hold the DFT's beams; name the parameter "
            "codebook, and return codebook.mH @ W"
        )
        codebook = allocation.codebook.matrix
        mix_ups[words] = codebook.mH @ given[..., : len(codebook), :]
    return [(other, f"gives clearly higher rates {words}") for words, other in mix_ups.items()]


def _other_readings(
    channel: Tensor, allocation: Allocation, given: Tensor, settings: Values
) -> Iterator[tuple[Tensor, str]]:
    """Those as precoders [N, F, L, R, K] at their power, and the answer itself with one factor for all APs."""
    for other, words in _mix_ups(allocation, given, settings):
        yield _normalized(allocation, other, settings), words

    weights = as_sent(allocation, given)
    spent, limit = powers(allocation, allocation.radiated(weights))
    largest_load = (spent / limit).nan_to_num(0).amax(-2, keepdim=True)
    weights = scaled(weights, inverse_root(largest_load).unsqueeze(-1))
    # A local precoder may gain by one factor too, but only as it would by any other power rule.
    if settings["normalize"] != "none" and _cancels_between_aps(channel @ _signals(allocation, weights)):
        words = (
            "gives clearly higher rates with one factor for all APs, which keeps the nulls of a centralized precoder; "
            "scale it yourself so that no AP passes its power, and give normalize=none"
        )
        yield weights, words


def _normalized(allocation: Allocation, given: Tensor, settings: Values) -> Tensor:
    weights = as_sent(allocation, given)
    return scaled(weights, factors(allocation, allocation.radiated(weights), settings["normalize"]).unsqueeze(-2))


def _signals(allocation: Allocation, weights: Tensor) -> Tensor:
    return scaled(weights, allocation.snr.sqrt().unsqueeze(-2))


def _cancels_between_aps(from_each_ap: Tensor) -> bool:
    """Whether amplitudes [N, F, L, K, K] would lose much if the APs' interference added up in power."""
    together = from_each_ap.sum(2)
    own = torch.eye(together.shape[-1], dtype=torch.bool, device=together.device)
    apart = torch.where(own, together, power(from_each_ap).sum(2).sqrt())
    return bool(band_rates(together).sum() > (1 + CLEARLY) * band_rates(apart).sum())
