"""Channels as the searches and precoders see them: through the codebook."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor

from cfbeam.channels.batch import Channels
from cfbeam.codebooks import Codebook
from cfbeam.tensors import power, squared_norm


@dataclass(frozen=True)
class Links:
    """The links from APs to their K users. The leading axes, such as [N, L], index the APs.

    Attributes:
        gains: [..., B + 1, K]: `h_k^H u_b` for each beam. The last row is zero, so that beam -1, a
            chain that is off, needs no special case.
        snr: [..., K]: the power of stream k over the noise power.
        strength: [..., K]: `‖h_k‖²`.
        served: [..., K]: whether the AP sends stream k.
        singular: [...]: whether H can be singular with distinct beams, because a served user has no gain
            on some beam, or two have one direction. A few other APs may be marked as well.
        codebook: The beams.
        serves_all: Whether `served` is known to be true everywhere.
    """

    gains: Tensor
    snr: Tensor
    strength: Tensor
    served: Tensor
    singular: Tensor
    codebook: Codebook
    serves_all: bool

    @classmethod
    def of(cls, channels: Channels, codebook: Codebook, served: Tensor | None = None) -> "Links":
        """Compute `h^H D` once. `served` [N, L, K] defaults to every user."""
        count, aps, users, _ = channels.h.shape
        beams = torch.nn.functional.pad(codebook.matrix, (0, 1)).mH.resolve_conj().expand(count, -1, -1)
        # Stored AP by AP, since that is how the searches read them.
        gains = channels.h.new_empty(aps, count, codebook.size + 1, users)
        for ap in range(aps):
            torch.bmm(beams, channels.h[:, ap].mT, out=gains[ap]).conj_physical_()
        on = torch.ones_like(channels.stream_snr, dtype=torch.bool) if served is None else served
        strength = squared_norm(channels.h)
        singular = [_can_be_singular(gains[ap], strength[:, ap], on[:, ap]) for ap in range(aps)]
        arrays = gains.transpose(0, 1), channels.stream_snr, strength, on, torch.stack(singular, 1)
        return cls(*arrays, codebook, served is None)

    def __getitem__(self, index: Any) -> "Links":
        """Index the leading axes."""
        return self.map(lambda values: values[index])

    def map(self, change: Callable[[Tensor], Tensor]) -> "Links":
        """Apply a change of the leading axes to every tensor."""
        return replace(
            self,
            gains=change(self.gains),
            snr=change(self.snr),
            strength=change(self.strength),
            served=change(self.served),
            singular=change(self.singular),
        )

    def effective(self, beams: Tensor) -> Tensor:
        """The effective channel H [..., K, R] of beams [..., R], equation (9b). Leading axes broadcast."""
        rows, users = self.gains.shape[-2:]
        gains = self.gains.reshape(-1, users)
        first_row = torch.arange(0, len(gains), rows, device=beams.device).view(*self.snr.shape[:-1], 1)
        index = first_row + torch.where(beams < 0, rows - 1, beams)
        return gains.index_select(0, index.flatten()).view(*index.shape, users).mT

    def gains_of(self, aps: Tensor, beams: Tensor) -> Tensor:
        """The gains [E', C, K] of `beams` [E', C], from 0 to B, at some `aps` [E', 1] of links [E]."""
        index = aps * self.gains.shape[1] + beams
        return self.gains.flatten(0, 1).index_select(0, index.flatten()).view(*beams.shape, -1)

    def switch_off(self, beams: Tensor) -> Tensor:
        """Beams [..., K] with -1 on the chains of the users who are not served."""
        return beams if self.serves_all else torch.where(self.served, beams, -1)


def _can_be_singular(gains: Tensor, strength: Tensor, served: Tensor) -> Tensor:
    """`Links.singular` [N] of one AP."""
    powers = power(gains[:, :-1])
    unheard = powers.amin(1) <= 1e-26 * strength
    # Users in one direction put the same share of their power on the first beam.
    share = torch.where(served, powers[:, 0] / strength, torch.nan).unsqueeze(-1)
    twins = ((share - share.mT).abs_() <= 1e-11 * share).sum(-1) > 1
    return ((unheard | twins) & served).any(-1)
