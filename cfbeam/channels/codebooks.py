"""Analog codebooks: a beam is a column of unit norm."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import pad

from cfbeam.channels.array import LINEAR, Array
from cfbeam.compute.memory import check_fits
from cfbeam.compute.tensors import (
    any_true,
    as_tensor,
    column_power,
    orthonormalize,
    power,
    rows_where,
)
from cfbeam.errors import InputError, check_integer
from cfbeam.settings import Values, as_options

MAX_OVERSAMPLING, MAX_BEAMS = 64, 2**16

INDEPENDENT = 1e-6
"""A beam adds to the span of others if its norm outside it is above this. Single precision leaves 1e-7."""


def dft_codebook(
    antennas: int, array: Array | Values | None = None, *, rows: int = 1, oversampling: int = 1, polarizations: int = 1
) -> Tensor:
    """The DFT codebook [M, B] of a linear or planar array; equation (17) with the defaults.

    For a linear array `D[m, b] = exp(-2πj·m·b/B)/√M`, with `B = oversampling·M`. A planar array's codebook is the
    Kronecker product of its two axes' own, each oversampled unless it has a single element. Each polarization has its
    own beams. `rows` and `polarizations` are short for an `array` whose antennas are numbered row by row.

    >>> dft_codebook(16, Array(rows=2), oversampling=2).shape
    torch.Size([16, 64])
    """
    check_integer("network.antennas", antennas)
    check_integer("codebook.oversampling", oversampling, maximum=MAX_OVERSAMPLING)
    check_integer("codebook.rows", rows)
    check_integer("codebook.polarizations", polarizations, maximum=2)
    if array is None:
        polarizations, *sides = Array(rows, polarizations).grid(antennas, "codebook")
    elif rows == polarizations == 1:
        polarizations, *sides = as_options(array, LINEAR).grid(antennas)
    else:
        raise InputError("array and rows or polarizations both describe the antennas; give array alone")
    size = antennas * oversampling ** sum(side > 1 for side in sides)
    if size > MAX_BEAMS:
        remedy = "a smaller codebook.oversampling" if oversampling > 1 else "a smaller network"
        raise InputError(f"the codebook would have {size:,} beams, past the limit of {MAX_BEAMS:,}; use {remedy}")
    check_fits(48 * antennas * size, "the codebook", "use a smaller network or codebook.oversampling")

    def axis(size: int) -> Tensor:
        beams = size * oversampling if size > 1 else 1
        turns = torch.outer(torch.arange(size, device="cpu"), torch.arange(beams, device="cpu")) % beams
        return torch.exp(-2j * math.pi * turns.double() / beams) / math.sqrt(size)

    return torch.block_diag(*[torch.kron(*map(axis, sides))] * polarizations)


@dataclass(frozen=True)
class Codebook:
    """Beams [M, B]. Its methods take an AP's `beams` [..., R], with -1 for a chain that is off.

    Attributes:
        orthonormal: Whether they are, which makes transmit power cheap to compute.
        in_blocks: Whether some beam leaves antennas out, as with two polarizations.
    """

    matrix: Tensor
    orthonormal: bool
    in_blocks: bool

    @classmethod
    def of(cls, matrix: Tensor | None, antennas: int, device: torch.device | str, array: Array = LINEAR) -> "Codebook":
        """Check a matrix [M, B] and scale its columns to unit norm. `None` stands for the array's DFT."""
        beams = dft_codebook(antennas, array) if matrix is None else as_tensor("the codebook", matrix, "cpu")
        beams = beams.detach().to(torch.complex128)
        if beams.ndim != 2 or beams.shape[0] != antennas or not 1 <= beams.shape[1] <= MAX_BEAMS:
            raise InputError(
                f"the codebook has shape {list(beams.shape)}; give [antennas, beams] with {antennas} antennas "
                f"and at most {MAX_BEAMS:,} beams"
            )
        norms = torch.linalg.vector_norm(beams, dim=0)
        if not (norms.isfinite() & (norms > 0)).all():
            raise InputError(
                "the codebook has a beam that is all zero or not finite; remove that column, or if this is a table of "
                "phases W, give the complex weights exp(1j·W)"
            )
        beams = beams / norms
        orthonormal = beams.shape[1] <= antennas and (beams.mH @ beams).fill_diagonal_(0).abs().max() < 1e-13
        return cls(beams.to(device), bool(orthonormal), bool((beams == 0).any()))

    @property
    def size(self) -> int:
        """The number of beams, B."""
        return self.matrix.shape[1]

    def gains(self, h: Tensor) -> Tensor:
        """`h^H u_b` [N, L, F, K, B + 1] of channels `h` [N, F, L, K, M] through every beam.

        The last column is zero, so that beam -1, a chain that is off, needs no special case.
        """
        h = h.transpose(1, 2)
        # BLAS would split a batch of one over its threads, and so round it differently.
        rows = h.flatten(1, 3).expand(max(min(2, torch.get_num_threads()), len(h)), -1, -1)
        beams = pad(self.matrix, (0, 1)).conj_physical().expand(len(rows), -1, -1)
        return torch.bmm(rows, beams)[: len(h)].conj_physical_().unflatten(1, h.shape[1:4])

    def analog(self, beams: Tensor) -> Tensor:
        """The analog precoders U [..., M, R]; a chain that is off gives zeros."""
        return (self.matrix.T[beams] * (beams >= 0).unsqueeze(-1)).mT

    def radiated(self, beams: Tensor, weights: Tensor) -> Tensor:
        """`‖U v‖²` [..., F, stream] of precoders [..., F, R, stream], which are 0 on the chains that are off."""
        if not self.orthonormal:
            return power(self.analog(beams).unsqueeze(-3) @ weights).sum(-2)
        same = _sharing(beams)
        return column_power(weights, None if same is None else same.unsqueeze(-3).to(weights.dtype) @ weights)

    def are_a_basis(self, beams: Tensor) -> bool:
        """Whether the beams that are on are orthonormal at every AP, so that W changes nothing. This may wait."""
        return self.orthonormal and _sharing(beams) is None

    def basis_change(self, beams: Tensor) -> tuple[Callable[[Tensor], Tensor], Callable[[Tensor], Tensor]]:
        """With the `whitening` W: what turns H [..., F, D, R] into H·W, and what turns w [..., F, R, D] into W·w.

        For orthonormal beams W is diagonal, and is never built: a fully digital AP may have thousands of chains.
        """
        if not self.orthonormal:
            whitening = self.whitening(beams).unsqueeze(-3)
            return lambda effective: effective @ whitening, whitening.matmul
        kept = _first_on_beam(beams).to(self.matrix.dtype)
        return kept[..., None, None, :].mul, kept[..., None, :, None].mul

    def whitening(self, beams: Tensor) -> Tensor:
        """W [..., R, R] such that the columns of U·W are an orthonormal basis of the beams' span, or zero."""
        if self.orthonormal:
            return torch.diag_embed(_first_on_beam(beams).to(self.matrix.dtype))
        analog, antennas = self.analog(beams), len(self.matrix)
        identity = torch.eye(beams.shape[-1], dtype=analog.dtype, device=analog.device).expand(*beams.shape, -1)
        return orthonormalize(torch.cat([analog, identity], -2), antennas, INDEPENDENT)[..., antennas:, :]

    def merging(self, beams: Tensor) -> Tensor | None:
        """W [..., R, R] such that the columns of U·W are independent or zero, and span what U's do.

        W's columns are orthonormal or zero, so ZF, MMSE and MRT send the same through U·W as through U, and meet no
        singular matrix for repeated or dependent beams. It is `None` if no AP has any. This waits for the device.
        """
        if self.orthonormal:
            if (same := _sharing(beams)) is None:
                return None
            first = (same & _first_on_beam(beams).unsqueeze(-2)).double()
            return (first * first.sum(-2, keepdim=True).clamp_min(1).rsqrt()).to(self.matrix.dtype)
        analog, on = self.analog(beams).flatten(0, -3), (beams >= 0).flatten(0, -2)
        basis = orthonormalize(analog, len(self.matrix), INDEPENDENT)
        if len(rows := rows_where((on & (power(basis).sum(-2) == 0)).any(-1))) == 0:
            return None
        mixing = torch.diag_embed(on.to(analog.dtype))
        mixing[rows] = merging_in(analog[rows], basis[rows])
        return mixing.view(*beams.shape, -1)


def merging_in(analog: Tensor, basis: Tensor) -> Tensor:
    """`Codebook.merging` for beams U [..., M, R] whose orthonormal `basis` [..., M, R] is known. It does not wait."""
    return orthonormalize(analog.mH @ basis, analog.shape[-1], 0)


def _first_on_beam(beams: Tensor) -> Tensor:
    """Whether each chain [..., R] is on, and is the first on its beam. Sorting saves comparing all pairs of chains."""
    ordered, order = beams.sort(stable=True)
    first = ordered.diff(prepend=torch.full_like(ordered[..., :1], -1)) > 0
    return torch.empty_like(first).scatter_(-1, order, first)


def _sharing(beams: Tensor) -> Tensor | None:
    """Whether two chains are on one beam, [..., R, R]; `None` if no two different ones are."""
    ordered = beams.sort().values
    if not any_true((ordered.diff() == 0) & (ordered[..., 1:] >= 0)):
        return None
    return (beams.unsqueeze(-1) == beams.unsqueeze(-2)) & (beams >= 0).unsqueeze(-1)


def codebook_doubts(matrix: Tensor) -> list[str]:
    """Whether a matrix [M, B] seems to hold phases. Phase shifters' weights have one magnitude, or are 0."""
    values = as_tensor("the codebook", matrix, "cpu").to(torch.complex128)
    sizes = values.real.abs()
    if values.imag.any() or not sizes.any():
        return []
    largest = float(sizes.max())
    even = (((sizes - sizes.amax(0)).abs() < 1e-6 * largest) | (sizes == 0)).all()
    if even and not any(math.isclose(largest, half_turn, rel_tol=1e-4) for half_turn in (math.pi, 180)):
        return []
    weights = "exp(1j·W·π/180)" if largest > 7 else "exp(1j·W)"
    return [f"the codebook is real, so it may be a table of phases W; if so, give the complex weights {weights}"]
