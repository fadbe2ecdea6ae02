"""Which RF chains are on."""

from dataclasses import dataclass

import torch
from torch import Tensor

from cfbeam.channels.batch import Channels
from cfbeam.errors import InputError, check_choice, check_integer, check_number

MODES = ("all", "naive", "smart", "pooled")


@dataclass(frozen=True)
class RF:
    """A rule for an AP's RF chains.

    Attributes:
        mode: `all` gives each user a chain. `naive` serves the `chains` users with the lowest path
            loss. `smart` serves those whose path loss in dB is below `mean + offset·variance^(1/4)`.
            `pooled` sends every stream through `chains` chains that belong to no user.
        chains: For `naive` and `pooled`.
        offset: For `smart`.
        rule: For `naive` and `smart`: `text` does the above. `published` follows the paper's figure 7 instead, and
            only mutes streams. Every chain stays on, so it saves no hardware.
    """

    mode: str = "all"
    chains: int = 2
    offset: float = -1.0
    rule: str = "text"

    def __post_init__(self) -> None:
        check_choice("rf", self.mode, MODES)
        check_integer("rf.chains", self.chains)
        check_number("rf.offset", self.offset)
        check_choice("rf.rule", self.rule, ("text", "published"))

    @property
    def shuts_off(self) -> bool:
        """Whether an AP serves only some of the users."""
        return self.mode in ("naive", "smart") and self.rule == "text"

    def chains_on(self, users: int) -> int:
        """The most chains that an AP uses at once."""
        return self.chains if self.mode == "pooled" or (self.mode == "naive" and self.shuts_off) else users

    def check(self, users: int, beams: int) -> None:
        """Refuse a rule that a network with K `users` and B `beams` cannot follow."""
        if self.mode in ("naive", "pooled") and self.chains > users:
            raise InputError(f"rf.chains={self.chains} is more than the {users} users; give at most {users}")
        if self.mode == "pooled" and self.chains > beams:
            raise InputError(f"rf.chains={self.chains} is more than the {beams} beams; give at most {beams}")
        if self.mode != "pooled" and users > beams:
            raise InputError(
                f"network has more users ({users}) than beams ({beams}); give it more antennas, "
                "or use algo=refine precoder=cooperative rf=pooled"
            )

    def served(self, channels: Channels) -> Tensor:
        """Whether AP l serves user k, [N, L, K]."""
        if not self.shuts_off:
            return torch.ones_like(channels.stream_snr, dtype=torch.bool)
        loss = channels.loss_db()
        if self.mode == "naive":
            return loss.argsort(dim=-1, stable=True).argsort(-1) < self.chains
        # A blocked link's infinite loss is left out of the statistics.
        loss = loss.masked_fill(loss.isinf(), torch.nan)
        mean = loss.nanmean(-1, keepdim=True)
        variance = (loss - mean).square().nanmean(-1, keepdim=True)
        return loss < mean + self.offset * variance**0.25

    def muted(self, stream_snr: Tensor) -> Tensor | None:
        """The streams [N, L, K] that the `published` rule gives no power; `None` under any other."""
        if self.shuts_off or self.mode not in ("naive", "smart"):
            return None
        amplitude = stream_snr.sqrt()
        if self.mode == "naive":
            return amplitude.argsort(dim=-1, descending=True, stable=True).argsort(-1) >= self.chains
        mean = amplitude.mean(-1, keepdim=True)
        variance = (amplitude - mean).square().sum(-1, keepdim=True) / max(1, amplitude.shape[-1] - 1)
        # Where all streams are equal, none is the weaker one.
        unequal = amplitude.amax(-1, keepdim=True) > amplitude.amin(-1, keepdim=True)
        return (amplitude <= mean + self.offset * variance**0.25) & unequal
