"""An AP's precoder under rank-one changes: one beam goes in, or one comes out.

Adding a beam with gains g changes any of the three precoders by one outer product:

    V ← V + w·y^H,   H·V ← H·V + e·y^H,   where   w = unit − V·g,   e = g − H·V·g.

Only y differs: `e/‖e‖²` for ZF (Greville), `S·e/(1 + g^H S·e)` for MMSE (Woodbury), and for MRT
`y = g`, with nothing subtracted in w and e. Users who are not served are masked out of y but keep
their rows of H·V, which is the leakage. V is kept without its column scaling.

Chains on one beam share one row of V, a *slot*, which holds the sum of their weights. So for an
orthonormal codebook a column's norm is the transmitted norm. For any other, U·V is kept as well.

One matrix `[V; H·V; U·V]` holds all this, transposed so that the stream comes first. A beam enters
as its *target* `[unit; g; u]`, of the same width D, and its *step* is `[w; e; u − U·V·g]`.
"""

import copy
from collections.abc import Callable
from typing import Self

import torch
from torch import Tensor

from cfbeam.links import Links
from cfbeam.search.engines.kernels import Kernels
from cfbeam.tensors import TINY, real_inner

MIN_PIVOT = 1e-4
"""MMSE's removal divides by about 1/SNR of the beam, and two in a row multiply rounding by its square."""

Beam = Callable[[], tuple[Tensor, Tensor]]
"""Gives a beam's target [E, 1, D] and gains [E, 1, K], which ZF can remove it without."""


class Precoder:
    """MRT at one AP in each of E trials, and the base of the other precoders. It starts with no beams.

    Attributes:
        state: [E, stream, D].
        priority: [E, 1, K], each user's weight in the design; `None` if all are 1.
        heard: The part of the last axis with H·V.
        sent: The part whose norm is the transmitted norm.
    """

    counts_repeats = True
    """Whether a second chain on a beam changes what is sent."""

    def __init__(self, links: Links, kernels: Kernels) -> None:
        count, users = links.snr.shape
        width = 2 * users + (0 if links.codebook.orthonormal else len(links.codebook.matrix))
        self.kernels = kernels
        self.heard = slice(users, 2 * users)
        self.sent = slice(0, users) if links.codebook.orthonormal else slice(2 * users, width)
        self.state = kernels.zeros(links.gains, count, users, width)
        priority = self._priority(links)
        self.priority = None if priority is None else kernels.arrange(priority[:, None].to(self.state.dtype))

    def select(self, rows: Tensor) -> Self:
        """A copy of some trials."""
        part = copy.copy(self)
        part.state = self.state.index_select(0, rows)
        part.priority = None if self.priority is None else self.priority.index_select(0, rows)
        return part

    def fill(self, effective: Tensor) -> None:
        """Design for H [E, K, K] at once. The beams must be distinct and orthonormal, and all users served."""
        weights = self._design(effective)
        self.state[..., self.sent] = weights
        self.state[..., self.heard] = self._heard_from(weights, effective)

    def change(self, target: Tensor, gains: Tensor) -> tuple[Tensor, Tensor]:
        """y [E, C, K] and the step [E, C, D] of adding each of C beams; zero `gains` [E, C, K] add nothing.

        `target` [E, C, D] is overwritten.
        """
        return self._masked(gains), target

    def apply(self, y: Tensor, step: Tensor, sign: int = 1) -> None:
        """Make a change with C = 1, or with `sign` -1 its opposite."""
        self.kernels.add_product(self.state, y.conj_physical().mT, step, sign)

    def remove(self, beam: Beam, slot: Tensor, holders: Tensor) -> Tensor | None:
        """Take one chain off a beam in `slot` [E, 1] that `holders` [E, 1] chains hold (0: leave all as it is).

        Returns the trials [E] in which that lost too many digits, if any can. They must be built anew.
        """
        self.apply(*self.change(*beam()), -1)
        return None

    def _priority(self, links: Links) -> Tensor | None:
        return None if links.serves_all else links.served

    def _design(self, effective: Tensor) -> Tensor:
        return effective.conj()

    def _heard_from(self, weights: Tensor, effective: Tensor) -> Tensor:
        return weights @ effective.mT

    def _masked(self, values: Tensor) -> Tensor:
        return values if self.priority is None else values * self.priority

    def _row(self, slot: Tensor, scale: Tensor) -> Tensor:
        """The conjugate of a slot's row of V, times `scale` [E, 1]: [E, 1, K]."""
        row = self.state.gather(2, slot.unsqueeze(1).expand(-1, self.state.shape[1], -1)).mT
        return self.kernels.arrange(row).conj() * scale.unsqueeze(-1)


class ZeroForcing(Precoder):
    """ZF, where H·V projects onto the span of the beams' gains. It needs every served link to be alive."""

    counts_repeats = False

    def change(self, target: Tensor, gains: Tensor) -> tuple[Tensor, Tensor]:
        step = self.kernels.add_product(target, gains, self.state, -1)
        # A nearly dependent beam leaves an e that is mostly rounding; projecting again cleans it.
        e = step[..., self.heard]
        e.sub_(self.kernels.product(self._masked(e), self.state[..., self.heard]))
        return self._reciprocal(self._masked(e)), step

    def remove(self, beam: Beam, slot: Tensor, holders: Tensor) -> None:
        # The slot's row of V is orthogonal to every other beam's gains: it is the direction to drop.
        step = self.kernels.product(self._row(slot, holders == 1), self.state)
        self.apply(self._reciprocal(self._masked(step[..., self.heard])), step, -1)

    def _design(self, effective: Tensor) -> Tensor:
        return torch.linalg.inv_ex(effective.mT).inverse

    def _heard_from(self, weights: Tensor, effective: Tensor) -> Tensor:
        return torch.eye(weights.shape[-1], device=weights.device, dtype=weights.dtype)

    def _reciprocal(self, vectors: Tensor) -> Tensor:
        norm = self.kernels.squared_norm(vectors)
        return vectors * norm.clamp_min_(TINY).reciprocal_().to(vectors.dtype)


class Mmse(Precoder):
    """MMSE, with each column of V scaled by its stream's SNR."""

    def change(self, target: Tensor, gains: Tensor) -> tuple[Tensor, Tensor]:
        step = self.kernels.add_product(target, gains, self.state, -1)
        y = self._masked(step[..., self.heard])
        return y.mul_((1 + self.kernels.total(real_inner(gains, y))).reciprocal_().to(y.dtype)), step

    def remove(self, beam: Beam, slot: Tensor, holders: Tensor) -> Tensor:
        target, gains = beam()
        y = self._row(slot, (holders > 0).double() / holders.clamp_min(1))
        step = self.kernels.add_product(target, gains, self.state, -1)
        pivot = 1 - self.kernels.total(real_inner(gains, y))
        self.apply(y * pivot.reciprocal(), step, -1)
        return pivot.flatten() < MIN_PIVOT

    def _priority(self, links: Links) -> Tensor | None:
        return links.snr * links.served

    def _design(self, effective: Tensor) -> Tensor:
        weighted = self._masked(effective.mH)
        gram = weighted @ effective
        gram.diagonal(dim1=-2, dim2=-1).add_(1)
        return torch.linalg.solve_ex(gram, weighted).result.mT


PRECODERS = {"zf": ZeroForcing, "mmse": Mmse, "mrt": Precoder}
