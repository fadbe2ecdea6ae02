"""Beam conflict control (BCC): a beam that any AP gives to a user belongs to that user."""

import torch
from torch import Tensor

from cfbeam.compute.tensors import repeats

BCC_MODES = ("full", "init", "none")
FREE = -1


class Ownership:
    """The paper's codebook logs, for E searches at once. Nothing is owned at first.

    A free beam is kept back for every user who will be served and owns none yet, so no search runs
    out of beams. Its methods take a `user` [E, 1] for each search.

    Args:
        served: [E, L, K], whether AP l serves user k.
        beams: B.
        enforce: If false, every beam is always allowed.
    """

    def __init__(self, served: Tensor, beams: int, enforce: bool) -> None:
        self.enforce, self.barred = enforce, 0
        self.waiting = served.any(1)
        # The last column takes the claims of chains that are off.
        self._owner = torch.full((len(served), beams + 1), FREE, dtype=torch.long, device=served.device)
        self.owner = self._owner[:, :beams]
        self._every_beam = torch.ones_like(self.owner, dtype=torch.bool)

    def settle(self) -> None:
        """Note that every user owns a beam, and that no chain is off. K − 1 beams are then `barred` to each."""
        self.barred = self.waiting.shape[1] - 1 if self.enforce else 0

    def allowed(self, user: Tensor) -> Tensor:
        """The beams [E, B] that `user` may take."""
        if not self.enforce:
            return self._every_beam
        free = self.owner == FREE
        if self.barred:
            return free | (self.owner == user)
        may_take_free = self.waiting.gather(1, user) | (free.sum(-1, True) > self.waiting.sum(-1, True))
        return torch.where(free, may_take_free, self.owner == user)

    def allows_for_one(self, user: int, beams: Tensor) -> Tensor:
        """Whether one `user` may take each combination of `beams` [E, C, L] at once, [E, C]. -1 takes nothing."""
        if not self.enforce:
            return torch.ones_like(beams[..., 0], dtype=torch.bool)
        on = beams >= 0
        owner = self.owner.gather(1, beams.clamp_min(0).flatten(1)).view(beams.shape)
        permitted = (~on | (owner == FREE) | (owner == user)).all(-1)
        new = (on & (owner == FREE) & ~repeats(beams)).sum(-1)
        return permitted & (new <= (self._spare() + self.waiting[:, user]).unsqueeze(-1))

    def allows_for_all(self, beams: Tensor, users: Tensor, on: Tensor) -> Tensor:
        """Whether the `users` [E, R] whose chains are `on` may each take their one of `beams` [C, R], [E, C].

        The beams must differ.
        """
        free, too_many = self.owner == FREE, self.owner.shape[1] + 1
        needed = torch.zeros((), dtype=torch.int32, device=beams.device)
        for chain, user in enumerate(users.split(1, 1)):
            # The spare beams that each choice uses up.
            cost = torch.where(free, ~self.waiting.gather(1, user), (self.owner != user).int() * too_many)
            needed = needed + (cost * on[:, chain, None]).T.contiguous().index_select(0, beams[:, chain])
        return (needed <= self._spare()).T

    def _spare(self) -> Tensor:
        """The free beams [E] that are not kept back."""
        return (self.owner == FREE).sum(-1) - self.waiting.sum(-1)

    def claim(self, user: Tensor, beam: Tensor) -> None:
        """Give `beam` [E] to `user`; -1 claims nothing."""
        if self.barred:
            self._owner.scatter_(1, beam.unsqueeze(-1), user)
        elif self.enforce:
            beam = beam.unsqueeze(-1)
            self.waiting.scatter_(1, user, self.waiting.gather(1, user) & (beam < 0))
            self._owner.scatter_(1, beam % self._owner.shape[1], user)


def has_conflict(beams: Tensor, codebook_size: int) -> Tensor:
    """Whether any beam serves two users, [N], for beams [N, L, K]."""
    uses = beams.new_zeros((len(beams), codebook_size + 1, beams.shape[2]), dtype=torch.bool)
    uses.scatter_(1, beams + 1, True)
    return (uses[:, 1:].sum(-1) > 1).any(-1)
