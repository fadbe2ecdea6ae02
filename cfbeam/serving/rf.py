"""An AP's RF chains: how many there are, whether they belong to users, and which the paper's rules shut off.

`rf.rule=published` works on `s = √stream_snr` over an AP's users. `smart` then sends the streams with `s > mean +
rf.offset·variance^(1/4)`, by the sample variance, and `naive` the `rf.chains` largest. Nothing is reallocated, and the
precoder is still designed for all K users. That means something only where `stream_snr` holds the path loss.
"""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from cfbeam.channels.batch import Channels
from cfbeam.channels.network import Network
from cfbeam.compute.tensors import places
from cfbeam.settings import Options, Part, Parts, Role, Values, choice, integer, number, part_of, setting

ANALOG = ("algo.name", "power.name")
"""Analog beams come from a search, which scores them at the streams' allocated powers."""


@dataclass(frozen=True)
class Mode(Part):
    """A way to use an AP's RF chains. One that reads `rf.chains` has at most so many.

    Attributes:
        dedicated: Whether each chain belongs to a user.
        analog: Whether a chain drives phase shifters with a beam of the codebook, or else one antenna.
        keeps: By the paper's text: the users [N, L, K] whom an AP goes on serving, from their path loss in dB. That is
            NaN outside the cluster.
        mutes: By the paper's figure 7: the streams [N, L, K] that get no power, from their amplitudes.
    """

    dedicated: bool = True
    analog: bool = True
    keeps: Callable[[Tensor, Values], Tensor] | None = None
    mutes: Callable[[Tensor, Values], Tensor] | None = None

    @property
    def only_mutes(self) -> bool:
        """Whether every chain stays on, and streams are muted instead."""
        return self.settings.get("rf.rule") == "published"

    @property
    def shuts_off(self) -> bool:
        """Whether an AP serves only some of its cluster."""
        return self.keeps is not None and not self.only_mutes

    @property
    def limit(self) -> int | None:
        """The chains of an AP, if the user has a say in their number."""
        return None if self.only_mutes else self.settings.get("rf.chains")

    def most_chains(self, network: Network) -> int:
        """The most chains that an AP uses at once."""
        return self.limit or (network.users if self.analog else network.antennas)

    def serves(self, channels: Channels, cluster: Tensor | None) -> Tensor | None:
        """The users [N, L, K] that each AP serves, among its `cluster`; `None` stands for everyone."""
        if self.keeps is None or self.only_mutes:
            return channels.mean_gain() > 0 if cluster is None and not self.analog else cluster
        loss = channels.loss_db() if cluster is None else channels.loss_db().masked_fill(~cluster, torch.nan)
        return self.keeps(loss, self.settings)

    def muted(self, stream_snr: Tensor) -> Tensor | None:
        """The streams [N, L, K] that get no power; `None` unless the mode `only_mutes`."""
        return self.mutes(stream_snr.sqrt(), self.settings) if self.mutes and self.only_mutes else None

    def slots_on(self, network: Network, serves: Tensor) -> Tensor:
        """Which slots [N, L, K or more] have a chain that is on, if the APs serve these users [N, L, K]."""
        if self.dedicated:
            return serves
        chains = self.most_chains(network)
        return (torch.arange(max(chains, network.users), device=serves.device) < chains) & serves.any(-1, keepdim=True)


def _lowest_losses(loss: Tensor, settings: Values) -> Tensor:
    return (loss.argsort(dim=-1, stable=True).argsort(-1) < settings["rf.chains"]) & ~loss.isnan()


def _all_but_the_strongest(amplitude: Tensor, settings: Values) -> Tensor:
    return places(amplitude, -1) >= settings["rf.chains"]


def _low_losses(loss: Tensor, settings: Values) -> Tensor:
    loss = loss.masked_fill(loss.isinf(), torch.nan)  # A blocked link is left out of the statistics.
    mean = loss.nanmean(-1, keepdim=True)
    variance = (loss - mean).square().nanmean(-1, keepdim=True)
    return loss < mean + float(settings["rf.offset"]) * variance**0.25


def _weak_streams(amplitude: Tensor, settings: Values) -> Tensor:
    mean = amplitude.mean(-1, keepdim=True)
    variance = (amplitude - mean).square().sum(-1, keepdim=True) / max(1, amplitude.shape[-1] - 1)
    # Where all streams are equal, none is the weaker one.
    unequal = amplitude.amax(-1, keepdim=True) > amplitude.amin(-1, keepdim=True)
    return (amplitude <= mean + float(settings["rf.offset"]) * variance**0.25) & unequal


RF_MODES = Parts(
    all=Mode(reads=ANALOG),
    naive=Mode(reads=(*ANALOG, "rf.chains", "rf.rule"), keeps=_lowest_losses, mutes=_all_but_the_strongest),
    smart=Mode(reads=(*ANALOG, "rf.offset", "rf.rule"), keeps=_low_losses, mutes=_weak_streams),
    pooled=Mode(reads=(*ANALOG, "rf.chains"), dedicated=False),
    digital=Mode(reads=("algo.name",), dedicated=False, analog=False),
)


def rf_mode(values: Values) -> Mode:
    """The mode that some settings choose."""
    return RF_MODES[values["rf.name"]].given(values)


@dataclass(frozen=True)
class RF(Options):
    """A rule for an AP's RF chains.

    Attributes:
        mode: `all` has a chain for each user of its cluster. `naive` serves the `chains` of them with the lowest path
            loss. `smart` serves those whose path loss in dB is below `mean + offset·variance^(1/4)`. `pooled` sends
            every stream through `chains` chains that belong to no user. `digital` gives each antenna a chain.
        chains: The number of RF chains at an AP, for `naive` and `pooled`. The method `efficient` uses at most so many.
        offset: For `smart`: the factor in its threshold, in √dB.
        rule: For `naive` and `smart`: `text` does the above. `published` follows the paper's figure 7 instead, and
            only mutes streams. Every chain stays on, so it saves no hardware.
    """

    section, role = "rf", Role.HARDWARE
    mode: str = part_of(RF_MODES, "all", key="name")
    chains: int = setting(2, integer(1, 10**9))
    offset: float = setting(-1.0, number())
    rule: str = setting("text", choice(("text", "published")))
