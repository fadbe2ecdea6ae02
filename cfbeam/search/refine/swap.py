"""BCC for a search that never forgets who owns a beam, and can hand one to another user."""

import torch
from torch import Tensor


class BeamSwap:
    """The beams that one chain may take while the network's `beams` [E, L, K] stay free of conflicts.

    The chain's `user` [E, 1], k, may take a beam that is its own or free. It may also take one of user j's if k
    and j can exchange their chains at the APs that hold that beam, then at the APs that share either
    exchanged beam, and so on, without reaching this AP. Every AP then sends what it sent before.

    Attributes:
        allowed: [E, B].
    """

    def __init__(self, beams: Tensor, ap: int, user: Tensor, size: int) -> None:
        self.ap, self.size = ap, size
        _, aps, users = beams.shape
        self.beams, self.column = beams.clone(), user.unsqueeze(1).expand(-1, aps, 1)
        self.beams[:, ap].scatter_(1, user, -1)
        self.own = self.beams.gather(2, self.column)
        index = torch.arange(users, device=beams.device).expand_as(beams)
        self.owner = user.repeat(1, size + 1).scatter_(1, self.beams.flatten(1) + 1, index.flatten(1))[:, 1:]

        # An AP that serves only one of the two users cannot exchange them; nor can this one.
        _, stuck = self._spread((self.beams >= 0) != (self.own >= 0), self.beams)
        fixed = stuck.gather(2, self.owner.unsqueeze(-1)).squeeze(-1)
        self.allowed = (self.owner == user) | ~fixed

    def take(self, beam: Tensor) -> Tensor:
        """The network's beams [E, L, K] once the chain holds `beam` [E], or stays off for -1."""
        giver = self.owner.gather(1, beam.clamp_min(0).unsqueeze(-1)).unsqueeze(1).expand_as(self.column)
        theirs = self.beams.gather(2, giver)
        exchanges = self._spread((theirs == beam[:, None, None]) & (theirs >= 0), theirs)[0]
        self.beams.scatter_(2, self.column, torch.where(exchanges, theirs, self.own))
        self.beams.scatter_(2, giver, torch.where(exchanges, self.own, theirs))
        self.beams[:, self.ap].scatter_(1, self.column[:, 0], beam.unsqueeze(-1))
        return self.beams

    def _spread(self, marked: Tensor, theirs: Tensor) -> tuple[Tensor, Tensor]:
        """Extend `marked` APs [E, L, J] to all that share with them a beam of `theirs` [E, L, J] or of user k.

        Returns them, and which of `theirs` they hold, [E, B, J].
        """
        own, theirs = (self.own + 1).expand_as(theirs), theirs + 1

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
