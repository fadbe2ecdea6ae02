"""Analog codebooks: a beam is a column of unit norm."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from cfbeam.compute.tensors import as_tensor, repeats
from cfbeam.errors import InputError, check_integer


def dft_codebook(antennas: int, *, rows: int = 1, oversampling: int = 1, polarizations: int = 1) -> Tensor:
    """The DFT codebook [M, B] of a linear or planar array; equation (17) with the defaults.

    For a linear array `D[m, b] = exp(-2πj·m·b/B)/√M`, with `B = oversampling·M`. A planar array has
    `rows` rows, and antenna `m` is at row `m // columns` and column `m % columns`. Its codebook is the
    Kronecker product of the two axes' own, each oversampled unless it has a single element. With two
    `polarizations`, the antennas form two such arrays, one after the other, and each has its own beams.

    >>> dft_codebook(16, rows=2, oversampling=2).shape
    torch.Size([16, 64])
    """
    check_integer("network.antennas", antennas)
    check_integer("codebook.oversampling", oversampling)
    columns = array_columns(antennas, rows, polarizations)

    def axis(size: int) -> Tensor:
        beams = size * oversampling if size > 1 else 1
        turns = torch.outer(torch.arange(size, device="cpu"), torch.arange(beams, device="cpu")) % beams
        return torch.exp(-2j * math.pi * turns.double() / beams) / math.sqrt(size)

    return torch.block_diag(*[torch.kron(axis(rows), axis(columns))] * polarizations)


def array_columns(antennas: int, rows: int, polarizations: int) -> int:
    """The columns of an array of that shape, which is checked."""
    check_integer("codebook.rows", rows)
    check_integer("codebook.polarizations", polarizations)
    if polarizations > 2 or antennas % polarizations:
        raise InputError(f"codebook.polarizations={polarizations} is not valid; give 1, or 2 if the antennas are even")
    if antennas // polarizations % rows:
        each = " of a polarization" * (polarizations > 1)
        raise InputError(
            f"codebook.rows={rows} does not divide the {antennas // polarizations} antennas{each}; give a divisor"
        )
    return antennas // polarizations // rows


@dataclass(frozen=True)
class Codebook:
    """Beams [M, B].

    Attributes:
        orthonormal: Whether they are, which makes transmit power cheap to compute.
        in_blocks: Whether some beam leaves antennas out, as with two polarizations.
    """

    matrix: Tensor
    orthonormal: bool
    in_blocks: bool

    @classmethod
    def of(cls, matrix: Tensor | None, antennas: int, device: torch.device) -> "Codebook":
        """Check a matrix [M, B] and scale its columns to unit norm. `None` stands for the DFT."""
        beams = dft_codebook(antennas) if matrix is None else as_tensor("the codebook", matrix, "cpu")
        beams = beams.detach().to(torch.complex128)
        if beams.ndim != 2 or beams.shape[0] != antennas or beams.shape[1] < 1:
            raise InputError(
                f"the codebook has shape {list(beams.shape)}; give [antennas, beams] with {antennas} antennas"
            )
        norms = torch.linalg.vector_norm(beams, dim=0)
        if not (norms.isfinite() & (norms > 0)).all():
            raise InputError("the codebook has a beam that is all zero or not finite; remove that column")
        beams = beams / norms
        overlap = (beams.mH @ beams).fill_diagonal_(0).abs().max()
        return cls(beams.to(device), bool(overlap < 1e-13), bool((beams == 0).any()))

    @property
    def size(self) -> int:
        """The number of beams, B."""
        return self.matrix.shape[1]

    def analog(self, beams: Tensor) -> Tensor:
        """The analog precoders U [..., M, R] of beams [..., R]; a chain that is off (-1) gives zeros."""
        return (self.matrix.T[beams] * (beams >= 0).unsqueeze(-1)).mT

    def whitening(self, beams: Tensor) -> Tensor:
        """W [..., R, R] such that the columns of U·W are an orthonormal basis of the beams' span, or zero."""
        if self.orthonormal:
            return torch.diag_embed(((beams >= 0) & ~repeats(beams)).to(self.matrix.dtype))
        # Gram and Schmidt's method on [U; I], a column at a time, which unlike an SVD is batched on every device.
        analog, chains = self.analog(beams), beams.shape[-1]
        identity = torch.eye(chains, dtype=analog.dtype, device=analog.device).expand(*beams.shape, chains)
        stack, antennas = torch.cat([analog, identity], -2), len(self.matrix)
        for chain in range(chains):
            earlier, column = stack[..., :chain], stack[..., chain : chain + 1]
            for _ in range(2):
                column -= earlier @ (earlier[..., :antennas, :].mH @ column[..., :antennas, :])
            norm = torch.linalg.vector_norm(column[..., :antennas, :], dim=-2, keepdim=True)
            column *= torch.where(norm > 1e-6, 1 / norm, 0)
        return stack[..., antennas:, :]
