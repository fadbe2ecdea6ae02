"""Finding a path's direction in a link, which is a grid [polarization, row, column] of antennas.

A path has one direction in both polarizations.
"""

import math
from functools import cache

import torch
from torch import Tensor

from cfbeam.compute.tensors import TINY

OVERSAMPLING = 4
NEWTON_STEPS = 2


def strongest_path(y: Tensor) -> tuple[Tensor, Tensor]:
    """The phase steps [E, 2] along the grid's two axes of the strongest path in `y`, and that path."""
    return fit_path(y, highest_peak(y, power_spectrum(y)))


def power_spectrum(y: Tensor) -> Tensor:
    """The power [E, J] at the phase steps of `_fine_grid`. Several short transforms are quicker than a padded one."""
    turned = y.unsqueeze(2) * _fine_grid(*y.shape[2:], y.device)[0]
    squares = torch.view_as_real(
        torch.fft.fftn(turned, dim=[axis for axis in (3, 4) if turned.shape[axis] > 1])
    ).square_()
    first, *others = (part.flatten(1) for polarization in squares.unbind(1) for part in polarization.unbind(-1))
    return sum(others, first)


def highest_peak(y: Tensor, spectrum: Tensor) -> Tensor:
    """The phase steps [E, 2] of the highest point of y's spectrum."""
    return _fine_grid(*y.shape[2:], y.device)[1][spectrum.max(-1).indices]


@cache
@torch.inference_mode(False)
def _fine_grid(rows: int, columns: int, device: torch.device) -> tuple[Tensor, Tensor]:
    """Turns [S, row, column] that shift the DFT by fractions of a bin, and the phase steps [J, 2] of all bins."""
    sizes = torch.tensor([rows, columns], dtype=torch.float64, device=device)
    bins = torch.cartesian_prod(*(torch.arange(size, dtype=sizes.dtype, device=device) for size in (rows, columns)))
    fractions = (
        torch.arange(OVERSAMPLING if size > 1 else 1, dtype=sizes.dtype, device=device) for size in (rows, columns)
    )
    shifts = torch.cartesian_prod(*fractions) * (2 * math.pi / OVERSAMPLING) / sizes
    steps = shifts.unsqueeze(1) + bins * (2 * math.pi) / sizes
    return (-1j * (shifts @ bins.T)).exp().view(-1, rows, columns), steps.flatten(0, 1)


def fit_path(y: Tensor, steps: Tensor) -> tuple[Tensor, Tensor]:
    """The nearest peak [E, 2] from `steps`, by Newton's method, and the path [E, polarization, row, column] there.

    Real and imaginary parts are kept apart, which is quicker, and rounds every link alike.
    """
    grids = [torch.arange(size, dtype=steps.dtype, device=y.device) - (size - 1) / 2 for size in y.shape[2:]]
    places = {
        axis: grid.flatten() for axis, grid in enumerate(torch.meshgrid(grids, indexing="ij")) if len(grids[axis]) > 1
    }
    real, imaginary, steps = y.real.flatten(2).contiguous(), y.imag.flatten(2).contiguous(), steps.clone()

    def align() -> tuple[Tensor, Tensor, tuple[Tensor, Tensor]]:
        first, *others = (steps[:, axis, None, None] * place for axis, place in places.items())
        phase = sum(others, first)
        cos, sin = phase.cos(), phase.sin_()
        return cos, sin, ((real * cos).addcmul_(imaginary, sin), (imaginary * cos).addcmul_(real, sin, value=-1))

    for _ in range(NEWTON_STEPS):
        aligned = align()[2]
        a, b = (part.sum(-1) for part in aligned)
        for axis, place in places.items():
            weighted = [part * place for part in aligned]
            c, d = (part.sum(-1) for part in weighted)
            e, f = (part.mul_(place).sum(-1) for part in weighted)
            slope, curvature = (a * d - b * c).sum(-1), (a * e + b * f - c * c - d * d).sum(-1).clamp_min(TINY)
            reach = math.pi / (OVERSAMPLING * len(grids[axis]))
            steps[:, axis] += (slope / curvature).clamp(-reach, reach)
    cos, sin, aligned = align()
    a, b = (part.mean(-1, keepdim=True) for part in aligned)
    return steps, torch.complex((a * cos).addcmul_(b, sin, value=-1), (a * sin).addcmul_(b, cos)).view(y.shape)
