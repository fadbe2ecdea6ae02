"""Newtonized orthogonal matching pursuit, for channels of few paths. It sees only the noisy channel and its noise level.

Paths are taken from y one at a time, off the grid, for as long as they stand out of the noise. Each new one is
followed by fitting the earlier ones again. What is left is shrunk by the share of its power that is not noise.
A link is a grid [polarization, row, column] of antennas, and a path has one direction in both polarizations.
"""

import math

import torch
from torch import Tensor

from cfbeam.compute.tensors import TINY, power, real_inner, scaled, times
from cfbeam.compute.threads import check_stop

MAX_PATHS = 8
OVERSAMPLING = 4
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
        steps, path = strongest_path(left)
        going = power(path).flatten(1).sum(-1) > threshold
        links, left = links[going], (left - path)[going]
        if len(links) == 0:
            break
        found = [(steps[going], path[going]) for steps, path in [*found, (steps, path)]]
        for index, (steps, path) in enumerate(found if len(found) > 1 else []):
            found[index] = _fit(left + path, steps)
            left = left + path - found[index][1]
        residual[links] = left
        paths[links] += 1

    # Each path has used up an amplitude for each polarization, and half a dimension for each angle.
    used = paths * (polarizations + axes / 2)
    unused = (antennas - used).clamp_min(1)
    rest = power(residual).flatten(1).sum(-1)
    share = torch.where(rest > unused + DEVIATIONS * unused.sqrt(), 1 - unused / rest, 0)
    return y - scaled(residual, 1 - share[:, None, None, None]), (used + share * unused).clamp_min(1) / antennas


def strongest_path(y: Tensor) -> tuple[Tensor, Tensor]:
    """The phase steps [E, 2] along the grid's two axes of the strongest path in `y`, and that path."""
    return _fit(y, _strongest_direction(y))


def hidden_power(polarizations: int, rows: int, columns: int) -> float:
    """About how much power an antenna can have, over the noise's, on a link that is estimated as zero."""
    antennas = polarizations * rows * columns
    return (_threshold(polarizations, rows * columns) + DEVIATIONS * math.sqrt(antennas)) / (2 * antennas)


def _threshold(polarizations: int, directions: int) -> float:
    return math.log(directions) + MARGIN + (polarizations - 1) * math.log(2 + directions) / 2


def _strongest_direction(y: Tensor) -> Tensor:
    """The phase steps [E, 2] from row to row and from column to column, on a fine grid."""
    grid = [size * OVERSAMPLING if size > 1 else 1 for size in y.shape[2:]]
    peak = power(torch.fft.fft2(y, grid)).sum(1).flatten(1).argmax(-1)
    return torch.stack([(peak // grid[1]).double() / grid[0], (peak % grid[1]).double() / grid[1]], -1) * (2 * math.pi)


def _fit(y: Tensor, steps: Tensor) -> tuple[Tensor, Tensor]:
    """The nearest peak [E, 2] from `steps`, by Newton's method, and the path [E, polarization, row, column] there."""
    rows, columns = (torch.arange(size, dtype=steps.dtype, device=y.device) - (size - 1) / 2 for size in y.shape[2:])
    places = rows.unsqueeze(-1), columns

    def wave() -> Tensor:
        phase = steps[:, 0, None, None, None] * places[0] + steps[:, 1, None, None, None] * places[1]
        return torch.complex(phase.cos(), phase.sin())

    steps = steps.clone()
    for _ in range(NEWTON_STEPS):
        aligned = times(y, wave().conj())
        for axis, place in enumerate(places):
            if len(place) > 1:
                level, first, second = (scaled(aligned, place**order).flatten(2).sum(-1) for order in range(3))
                slope = times(level.conj(), first).imag.sum(-1)
                curvature = (real_inner(level, second) - power(first)).sum(-1).clamp_min(TINY)
                reach = math.pi / (OVERSAMPLING * len(place))
                steps[:, axis] += (slope / curvature).clamp(-reach, reach)
    pattern = wave()
    return steps, times(pattern, times(y, pattern.conj()).flatten(2).mean(-1)[..., None, None])
