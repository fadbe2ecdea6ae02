"""Newtonized orthogonal matching pursuit, for channels of few paths. It sees only y and its noise level.

Paths are taken from y one at a time, off the grid, for as long as they stand out of the noise. Each new one is
followed by fitting the earlier ones again. What is left is shrunk by the share of its power that is not noise.
A link is a grid [polarization, row, column] of antennas, and a path has one direction in both polarizations.
"""

import math
from functools import cache

import torch
from torch import Tensor

from cfbeam.compute.tensors import TINY, rows_where, scaled, squared_norm
from cfbeam.compute.threads import check_stop

MAX_PATHS = 8
OVERSAMPLING = 4
OFF_GRID = math.cos(math.pi / (2 * OVERSAMPLING)) ** 2
"""Along each axis, the nearest point of the grid has at least this share of a peak's power (Bernstein and Szegő)."""

NEWTON_STEPS = 2
MARGIN = 5.5
"""A path stands out if its power over the noise's passes the logarithm of the number of directions by this."""

DEVIATIONS = 2.0
"""What is left counts as more than noise if its power passes the noise's by so many standard deviations."""


def estimate_sparse(y: Tensor) -> tuple[Tensor, Tensor]:
    """The estimate of E links [E, polarization, row, column] from `y` at unit noise, and its error variance [E]."""
    polarizations, rows, columns = y.shape[1:]
    antennas, axes = y[0].numel(), (rows > 1) + (columns > 1)
    threshold = _threshold(polarizations, rows * columns)
    residual, paths = y.clone(), torch.zeros_like(y.real[:, 0, 0, 0])
    # The links that are still searched, what is left of them, and their paths as (phase steps, contribution).
    links, left = torch.arange(len(y), device=y.device), y
    found: list[tuple[Tensor, Tensor]] = []
    for _ in range(min(MAX_PATHS, max(1, rows * columns // 3)) if axes else 0):
        check_stop()
        spectrum = _spectrum(left)
        # Between the points of the grid a peak is only so much higher, which spares most links the last fit.
        hopeful = rows_where(spectrum.amax(-1) > threshold * rows * columns * OFF_GRID**axes)
        if len(hopeful) == 0:
            break
        left = _some(left, hopeful)
        steps, path = _fit(left, _peak(left, _some(spectrum, hopeful)))
        going = rows_where(squared_norm(path.flatten(1)) > threshold)
        if len(going) == 0:
            break
        kept, left = hopeful[going], _some(left - path, going)
        links, found = links[kept], [(steps[kept], path[kept]) for steps, path in found]
        found.append((steps[going], _some(path, going)))
        for index, (steps, path) in enumerate(found if len(found) > 1 else []):
            found[index] = _fit(left + path, steps)
            left = left + path - found[index][1]
        residual[links] = left
        paths[links] += 1

    # Each path has used up an amplitude for each polarization, and half a dimension for each angle.
    used = paths * (polarizations + axes / 2)
    unused = (antennas - used).clamp_min(1)
    rest = squared_norm(residual.flatten(1))
    share = torch.where(rest > unused + DEVIATIONS * unused.sqrt(), 1 - unused / rest, 0)
    return y - scaled(residual, 1 - share[:, None, None, None]), (used + share * unused).clamp_min(1) / antennas


def strongest_path(y: Tensor) -> tuple[Tensor, Tensor]:
    """The phase steps [E, 2] along the grid's two axes of the strongest path in `y`, and that path."""
    return _fit(y, _peak(y, _spectrum(y)))


def hidden_power(polarizations: int, rows: int, columns: int) -> float:
    """About how much power an antenna can have, over the noise's, on a link that is estimated as zero."""
    antennas = polarizations * rows * columns
    return (_threshold(polarizations, rows * columns) + DEVIATIONS * math.sqrt(antennas)) / (2 * antennas)


def _threshold(polarizations: int, directions: int) -> float:
    return math.log(directions) + MARGIN + (polarizations - 1) * math.log(2 + directions) / 2


def _some(values: Tensor, rows: Tensor) -> Tensor:
    return values if len(rows) == len(values) else values.index_select(0, rows)


def _spectrum(y: Tensor) -> Tensor:
    """The power [E, J] at the phase steps of `_fine_grid`. Several short transforms are quicker than a padded one."""
    turned = y.unsqueeze(2) * _fine_grid(*y.shape[2:], y.device)[0]
    squares = torch.view_as_real(
        torch.fft.fftn(turned, dim=[axis for axis in (3, 4) if turned.shape[axis] > 1])
    ).square_()
    first, *others = (part.flatten(1) for polarization in squares.unbind(1) for part in polarization.unbind(-1))
    return sum(others, first)


def _peak(y: Tensor, spectrum: Tensor) -> Tensor:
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


def _fit(y: Tensor, steps: Tensor) -> tuple[Tensor, Tensor]:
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
