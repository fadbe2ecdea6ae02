"""BCC for a search that never forgets who owns a beam, and can hand one to another user."""

import torch
from torch import Tensor


class BeamSwap:
    """The beams that one chain may take while the network's `beams` [E, L, K] stay free of conflicts.

    The chain's user k may take a beam that is its own or free. It may also take one of user j's if k
    and j can exchange their chains at the APs that hold that beam, then at the APs that share either
    exchanged beam, and so on, without reaching this AP. Every AP then sends what it sent before.

    Attributes:
        allowed: [E, B].
    """

    def __init__(self, beams: Tensor, ap: int, chain: int, size: int) -> None:
        self.ap, self.chain, self.size = ap, chain, size
        count, _, users = beams.shape
        self.beams = beams.clone()
        self.beams[:, ap, chain] = -1
        index = torch.arange(users, device=beams.device).expand_as(beams)
        owner = beams.new_full((count, size + 1), chain)
        self.owner = owner.scatter_(1, self.beams.flatten(1) + 1, index.flatten(1))[:, 1:]

        # An AP that serves only one of the two users cannot exchange them; nor can this one.
        on = self.beams >= 0
        _, stuck = self._spread(on != on[:, :, chain, None], self.beams)
        fixed = stuck.gather(2, self.owner.unsqueeze(-1)).squeeze(-1)
        self.allowed = (self.owner == chain) | ~fixed

    def take(self, beam: Tensor) -> Tensor:
        """The network's beams [E, L, K] once the chain holds `beam` [E], or stays off for -1."""
        giver = self.owner.gather(1, beam.clamp_min(0).unsqueeze(-1))
        column = giver.unsqueeze(1).expand(-1, self.beams.shape[1], 1)
        own, theirs = self.beams[:, :, self.chain, None].clone(), self.beams.gather(2, column)
        exchanges = self._spread((theirs == beam[:, None, None]) & (theirs >= 0), theirs)[0]
        self.beams[:, :, self.chain, None] = torch.where(exchanges, theirs, own)
        self.beams.scatter_(2, column, torch.where(exchanges, own, theirs))
        self.beams[:, self.ap, self.chain] = beam
        return self.beams

    def _spread(self, marked: Tensor, theirs: Tensor) -> tuple[Tensor, Tensor]:
        """Extend `marked` APs [E, L, J] to all that share with them a beam of `theirs` [E, L, J] or of user k.

        Returns them, and which of `theirs` they hold, [E, B, J].
        """
        own, theirs = (self.beams[:, :, self.chain, None] + 1).expand_as(theirs), theirs + 1

        def held(index: Tensor) -> Tensor:
            beams = marked.new_zeros((len(marked), self.size + 1, marked.shape[-1])).scatter_add_(1, index, marked)
            beams[:, 0] = False
            return beams

        while True:
            before, touched = marked, held(theirs)
            marked = marked | touched.gather(1, theirs)
            marked = marked | held(own).gather(1, own)
            if torch.equal(marked, before):
                return marked, touched[:, 1:]
