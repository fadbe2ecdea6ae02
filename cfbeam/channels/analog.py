"""The analog beams that APs hold, and what channels and precoders look like behind them."""

from dataclasses import dataclass

import torch
from torch import Tensor

from cfbeam.channels.codebooks import Codebook
from cfbeam.compute.tensors import TensorRecord, parts, take


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Analog(TensorRecord):
    """The beams of N realizations.

    They hold for all F *slices* of a realization, which are its blocks or its subcarriers. So their tensors have an
    axis of length 1 there, and broadcast against channels [N, F, L, K, R] and precoders [N, F, L, R, K].

    Attributes:
        codebook: The beams to choose from.
        beams: [N, 1, L, R], the beam of each RF chain; -1 for a chain that is off.
    """

    codebook: Codebook
    beams: Tensor

    @property
    def chains(self) -> int:
        """R."""
        return self.beams.shape[-1]

    def matrix(self) -> Tensor:
        """U [N, 1, L, M, R], whose columns are the beams."""
        return self.codebook.analog(self.beams)

    def whitening(self) -> Tensor:
        """W [N, 1, L, R, R], such that the columns of `Q = U·W` are an orthonormal basis of the beams, or zero."""
        return self.codebook.whitening(self.beams)

    def to_basis(self, whitening: Tensor | None = None) -> Tensor:
        """`Q^H U` [N, 1, L, R, R], the reverse of W, which may be known already. For orthonormal beams it is exact."""
        W = self.whitening() if whitening is None else whitening
        if self.codebook.orthonormal:
            return W.diagonal(dim1=-2, dim2=-1).unsqueeze(-1) * (self.beams.unsqueeze(-1) == self.beams.unsqueeze(-2))
        U = self.matrix()
        return (U @ W).mH @ U

    def effective(self, h: Tensor) -> Tensor:
        """The effective channel H [N, F, L, K, R], with the rows `h^H U`, of channels `h` [N, F, L, K, M]."""
        return through(h.movedim(1, -2), self.matrix()[:, 0]).movedim(-2, 1)

    def pick(self, gains: Tensor) -> Tensor:
        """The same from the channels' `Codebook.gains` [N, L, F, K, B + 1] through every beam."""
        return take(gains.transpose(1, 2), (self.beams % gains.shape[-1]).unsqueeze(-2), -1)

    def in_basis(self, effective: Tensor) -> Tensor:
        """`G = H·W` [N, F, L, K, R], the effective channel in the orthonormal basis."""
        to_basis, _ = self.codebook.basis_change(self.beams)
        return to_basis(effective.unsqueeze(-3)).squeeze(-3)

    def on_chains(self, weights: Tensor) -> Tensor:
        """`V = W·w` [N, F, L, R, K], for precoders w in that basis."""
        _, to_chains = self.codebook.basis_change(self.beams)
        return to_chains(weights.unsqueeze(-3)).squeeze(-3)

    def from_chains(self, precoders: Tensor) -> Tensor:
        """The reverse, `w = Q^H U V`."""
        return self.to_basis() @ precoders

    def radiated(self, precoders: Tensor) -> Tensor:
        """`‖U v‖²` [N, F, L, K] of each column v of the `precoders` [N, F, L, R, K]."""
        return self.codebook.radiated(self.beams, precoders.unsqueeze(-3)).squeeze(-2)


def through(vectors: Tensor, matrix: Tensor) -> Tensor:
    """`x^H U` [N, L, K, J, R] for `vectors` x [N, L, K, J, M] and each AP's `matrix` U [N, L, M, R]."""
    # In real numbers the conjugate takes no pass of its own: x^H U is Re x·U + Im x·(−jU).
    turned = torch.complex(matrix.imag, -matrix.real)
    real_matrix = parts(torch.stack([matrix, turned], -2).flatten(2, 3))
    return torch.view_as_complex((parts(vectors).flatten(2, 3) @ real_matrix).view(*vectors.shape[:-1], -1, 2))
