"""BCC for a search that never forgets who owns a beam, and can hand one to another user.

A *beam swap* changes nothing that the other APs send.
"""

import torch
from torch import Tensor

from cfbeam.compute.tensors import take


class BeamSwap:
    """The beams that one chain may take while the network's `beams` [E, L, K] stay free of conflicts.

    The chain's `user` [E, 1], k, may take a beam that is its own or free. It may also take one of user j's if k
    and j can exchange their chains at the APs that hold that beam, then at the APs that share either
    exchanged beam, and so on, without reaching this AP. Every AP then sends what it sent before.

    Attributes:
        allowed: [E, B].
    """

    def __init__(self, beams: Tensor, ap: int, user: Tensor, size: int) -> None:
        _, aps, users = beams.shape
        self.ap, self.beams, self.column = ap, beams.clone(), user.unsqueeze(1).expand(-1, aps, 1)
        self.beams[:, ap].scatter_(1, user, -1)
        self.own = self.beams.gather(2, self.column)
        index = torch.arange(users, device=beams.device).expand_as(beams)
        self.owner = user.repeat(1, size + 1).scatter_(1, self.beams.flatten(1) + 1, index.flatten(1))[:, 1:]
        # The nodes of a graph are the beams that are in use, and then one for each user's chains that are off.
        used = beams.new_zeros(len(beams), size + 1).scatter_(1, self.beams.flatten(1) + 1, 1)[:, 1:]
        self.node, first_off = (used.cumsum(1) - 1).clamp_min(0), min(size, aps * users)
        nodes = torch.where(self.beams >= 0, self._nodes(self.beams), first_off + index)
        # An AP that serves only one of the two users cannot exchange them; nor can this one. One more AP, which serves
        # nobody, links all such beams to the other user's chains that are off.
        self.linked = _linked(torch.cat([nodes, first_off + index[:, :1]], 1), user, first_off + users)
        stuck = self.linked.flatten(1).gather(1, self.node * (first_off + users) + first_off + self.owner)
        self.allowed = (self.owner == user) | ~stuck

    def take(self, beam: Tensor) -> Tensor:
        """The network's beams [E, L, K] once the chain holds `beam` [E], or stays off for -1."""
        giver = self.owner.gather(1, beam.clamp_min(0).unsqueeze(-1)).unsqueeze(1).expand_as(self.column)
        theirs, beam = self.beams.gather(2, giver), beam[:, None, None]
        with_beam = take(self.linked, self._nodes(beam), -2).mT
        exchanges = with_beam.gather(1, self._nodes(theirs)) & (theirs >= 0) & (beam >= 0)
        self.beams.scatter_(2, self.column, torch.where(exchanges, theirs, self.own))
        self.beams.scatter_(2, giver, torch.where(exchanges, self.own, theirs))
        self.beams[:, self.ap].scatter_(1, self.column[:, 0], beam[:, 0])
        return self.beams

    def _nodes(self, beams: Tensor) -> Tensor:
        return self.node.gather(1, beams.clamp_min(0).flatten(1)).view(beams.shape)


def _linked(nodes: Tensor, user: Tensor, count: int) -> Tensor:
    """Whether two of one user's `nodes` [E, L, K] would change hands together, [E, count, count].

    Two do if their APs give `user` [E, 1] the same node, and so on. Each squaring doubles the length of such chains,
    so the sizes tell when all are found, and nothing waits for the device.
    """
    trials, aps, users = nodes.shape
    pairs = (nodes * count + take(nodes, user.unsqueeze(1), -1)).flatten(1)
    beside = nodes.new_zeros(trials, count * count, dtype=torch.float32).scatter_(1, pairs, 1).view(-1, count, count)
    index = torch.arange(users, device=nodes.device).expand_as(nodes)
    owner = nodes.new_zeros(trials, count).scatter_(1, nodes.flatten(1), index.flatten(1))
    linked = torch.bmm(beside, beside.mT) * (owner.unsqueeze(1) == owner.unsqueeze(2))
    for _ in range((min(aps - 1, count - users) - 1).bit_length()):
        linked = torch.bmm(linked, linked).clamp_max_(1)
    return linked > 0
