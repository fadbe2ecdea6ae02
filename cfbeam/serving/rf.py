"""An AP's RF chains: how many there are, whether they belong to users, and which the paper's rules shut off."""

from dataclasses import dataclass

import torch
from torch import Tensor

from cfbeam.channels.batch import Channels
from cfbeam.channels.network import Network
from cfbeam.settings import Options, choice, integer, number, setting

RF_READS = {
    "all": (),
    "naive": ("rf.chains", "rf.rule"),
    "smart": ("rf.offset", "rf.rule"),
    "pooled": ("rf.chains",),
    "digital": (),
}
"""The modes, and the settings that each reads."""


@dataclass(frozen=True)
class RF(Options):
    """A rule for an AP's RF chains.

    Attributes:
        mode: `all` has a chain for each user of its cluster. `naive` serves the `chains` of them with the lowest path
            loss. `smart` serves those whose path loss in dB is below `mean + offset·variance^(1/4)`. `pooled` sends
            every stream through `chains` chains that belong to no user. `digital` gives each antenna a chain.
        chains: For `naive` and `pooled`.
        offset: For `smart`.
        rule: For `naive` and `smart`: `text` does the above. `published` follows the paper's figure 7 instead, and
            only mutes streams. Every chain stays on, so it saves no hardware.
    """

    section = "rf"
    mode: str = setting("all", choice(RF_READS), key="name")
    chains: int = setting(2, integer(1, 10**9), if_read=True)
    offset: float = setting(-1.0, number(), if_read=True)
    rule: str = setting("text", choice(("text", "published")), if_read=True)

    @property
    def dedicated(self) -> bool:
        """Whether each chain belongs to a user."""
        return self.mode not in ("pooled", "digital")

    @property
    def shuts_off(self) -> bool:
        """Whether an AP serves only some of its cluster."""
        return self.mode in ("naive", "smart") and self.rule == "text"

    def most_chains(self, network: Network) -> int:
        """The most chains that an AP uses at once."""
        if self.mode == "digital":
            return network.antennas
        return self.chains if self.mode == "pooled" or (self.mode == "naive" and self.shuts_off) else network.users


def shut_off(rf: RF, channels: Channels, cluster: Tensor | None) -> Tensor | None:
    """The users [N, L, K] that each AP goes on serving, among its `cluster`; `None` stands for everyone."""
    if not rf.shuts_off:
        return cluster
    loss = channels.loss_db() if cluster is None else channels.loss_db().masked_fill(~cluster, torch.nan)
    if rf.mode == "naive":
        return (loss.argsort(dim=-1, stable=True).argsort(-1) < rf.chains) & ~loss.isnan()
    # A blocked link's infinite loss is left out of the statistics.
    loss = loss.masked_fill(loss.isinf(), torch.nan)
    mean = loss.nanmean(-1, keepdim=True)
    variance = (loss - mean).square().nanmean(-1, keepdim=True)
    return loss < mean + float(rf.offset) * variance**0.25


def muted_streams(rf: RF, stream_snr: Tensor) -> Tensor | None:
    """The streams [N, L, K] that the `published` rule gives no power; `None` under any other."""
    if rf.shuts_off or rf.mode not in ("naive", "smart"):
        return None
    amplitude = stream_snr.sqrt()
    if rf.mode == "naive":
        return amplitude.argsort(dim=-1, descending=True, stable=True).argsort(-1) >= rf.chains
    mean = amplitude.mean(-1, keepdim=True)
    variance = (amplitude - mean).square().sum(-1, keepdim=True) / max(1, amplitude.shape[-1] - 1)
    # Where all streams are equal, none is the weaker one.
    unequal = amplitude.amax(-1, keepdim=True) > amplitude.amin(-1, keepdim=True)
    return (amplitude <= mean + float(rf.offset) * variance**0.25) & unequal


def slots_on(rf: RF, network: Network, serves: Tensor) -> Tensor:
    """Which slots [N, L, K or more] have a chain that is on, if the APs serve these users [N, L, K]."""
    if rf.dedicated:
        return serves
    chains = rf.most_chains(network)
    return (torch.arange(max(chains, network.users), device=serves.device) < chains) & serves.any(-1, keepdim=True)


def mean_chains(rf: RF, network: Network, beams: Tensor, sweep_share: float) -> Tensor:
    """The network's chains [N] that are on, as a mean over a block in which the APs hold these `beams` [N, L, R].

    For the `sweep_share` of the block, each AP that serves anyone hears the pilots on all the chains that it has.
    """
    on = (beams >= 0).sum(-1).double()
    if sweep_share:
        on += sweep_share * (min(rf.most_chains(network), network.antennas) - on).clamp_min(0) * (on > 0)
    return on.sum(-1)
