"""ZF in one K×K matrix: the pseudo-inverse, completed by the directions that the beams miss.

With r distinct beams, r slots hold the rows of `V = H⁺`. The other K − r hold orthonormal rows N with
`N·H = 0`, so that `H·V = I − N^H·N`. This is half of what `updates.ZeroForcing` keeps, and since few
directions are missing, it makes the scores cheap as well.
"""

import torch
from torch import Tensor

from cfbeam.precoding.pseudoinverse import completed_inverse
from cfbeam.search.engines.kernels import BLAS
from cfbeam.tensors import inverse_root, power, repeats, rows_where


class Basis:
    """That matrix at one AP in each of E trials.

    Args:
        effective: H [E, K, K].
        beams: [E, K], the beams of its columns.

    Attributes:
        rows: [E, user, slot]: transposed, so that gains times it are coordinates.
        empty: [E, slot], the slots that hold a row of N.
        first_slots: [E, K], the slot that each chain's beam had at first.
    """

    def __init__(self, effective: Tensor, beams: Tensor) -> None:
        self.rows = torch.linalg.inv_ex(effective.mT).inverse.contiguous()
        self.first_slots = torch.arange(beams.shape[1], device=beams.device).repeat(len(beams), 1)
        self.empty = torch.zeros_like(beams, dtype=torch.bool)
        repeated = repeats(beams)
        tall = rows_where(repeated.any(-1))
        if len(tall):
            same = beams[tall].unsqueeze(-1) == beams[tall].unsqueeze(-2)
            inverse, used, self.first_slots[tall] = completed_inverse(effective[tall], same, ~repeated[tall])
            self.rows[tall], self.empty[tall] = inverse.mT, ~used

    def remove(self, slot: Tensor, leaves: Tensor) -> None:
        """Where a beam `leaves` [E, 1], its row in `slot` [E, 1] becomes a missing direction."""
        index, row = self._row(slot)
        leaves = leaves.unsqueeze(-1)
        unit = row * (inverse_root(BLAS.squared_norm(row)) * leaves).to(row.dtype)
        BLAS.add_product(self.rows, unit.mT, BLAS.product(unit.conj_physical(), self.rows), -1)
        self.rows.scatter_(2, index, torch.where(leaves, unit, row).mT)
        self.empty.scatter_(1, slot, leaves[:, 0])

    def add(self, gains: Tensor, enters: Tensor) -> Tensor:
        """Where a beam `enters` [E, 1], put it in an empty slot, and return that. `gains` [E, 1, K] are 0 elsewhere.

        V changes by Greville's update. A Householder reflection turns N so that only that slot sees the beam.
        """
        slot = self.empty.max(-1, keepdim=True).indices
        inside = BLAS.product(gains, self.rows)
        outside = inside * self.empty.unsqueeze(1)
        scale = inverse_root(BLAS.squared_norm(outside)).to(gains.dtype)
        coordinates = torch.cat([inside.sub_(outside), outside], 1).mul_(scale)
        direction = BLAS.product(coordinates[:, 1:].conj_physical(), self.rows.mT)

        index, row = self._row(slot)
        pivot = coordinates[:, 1:].gather(2, slot.unsqueeze(1))
        size = power(pivot).sqrt_()
        phase = torch.where(size > 0, pivot.conj_physical() * size.reciprocal(), 1)
        mirror = torch.addcmul(direction, row, phase).mul_(size.add_(1).reciprocal_().to(row.dtype))
        BLAS.add_product(self.rows, torch.cat([direction, mirror], 1).mT, coordinates, -1)
        self.rows.scatter_(2, index, torch.where(enters.unsqueeze(-1), direction.mul_(scale), row).mT)
        self.empty.scatter_(1, slot, ~enters)
        return slot

    def precoder(self) -> tuple[Tensor, Tensor]:
        """The squared norms [E, 1, K] of V's columns, and H·V [E, user, stream]."""
        missing = self.rows * self.empty.unsqueeze(1)
        return BLAS.squared_norm(self.rows - missing).mT, projection(missing)

    def _row(self, slot: Tensor) -> tuple[Tensor, Tensor]:
        """The index [E, K, 1] of a `slot` [E, 1] in `rows`, and its row [E, 1, K]."""
        index = slot.unsqueeze(1).expand(-1, self.rows.shape[1], -1)
        return index, self.rows.gather(2, index).view(len(slot), 1, -1)


def projection(missing: Tensor) -> Tensor:
    """`I − N^H·N` [E, K, K], from N transposed, [E, K, slot]."""
    heard = BLAS.product(missing.conj_physical(), missing.mT).neg_()
    heard.diagonal(dim1=1, dim2=2).add_(1)
    return heard
