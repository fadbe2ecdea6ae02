"""Newtonized orthogonal matching pursuit, for channels of few paths. It sees only y and its noise level.

Paths are taken from y one at a time, off the grid, for as long as they stand out of the noise. Each new one is
followed by fitting the earlier ones again. What is left is shrunk by the share of its power that is not noise.
"""

import math

import torch
from torch import Tensor

from cfbeam.channels.array import Array
from cfbeam.channels.paths import OVERSAMPLING, fit_path, highest_peak, power_spectrum
from cfbeam.compute.tensors import TINY, rows_where, scaled, squared_norm
from cfbeam.compute.threads import check_stop
from cfbeam.estimation.effective import Errors

MAX_PATHS = 8
OFF_GRID = math.cos(math.pi / (2 * OVERSAMPLING)) ** 2
"""Along each axis, the nearest point of the grid has at least this share of a peak's power (Bernstein and Szegő)."""

MARGIN = 5.5
"""A path stands out if its power over the noise's passes the logarithm of the number of directions by this."""

DEVIATIONS = 2.0
"""What is left counts as more than noise if its power passes the noise's by so many standard deviations."""


def sparse(y: Tensor, noise_variance: Tensor, gain: Tensor, array: Array) -> tuple[Tensor, Errors]:
    """The estimate [N, F, L, pilot, M] from `y/√e`, and its errors. The other arguments are those of `ls_errors`."""
    grid, deviation = array.grid(y.shape[-1]), noise_variance.sqrt().unsqueeze(-1)
    found, variance = _pursue(scaled(y, 1 / deviation.clamp_min(TINY)).view(-1, *grid))
    found = found.view(y.shape)
    variance = variance.view(y.shape[:-1]) * noise_variance
    # Where nothing was found, the error is the channel itself: as strong as β says, unless that would have shown.
    hidden = _hidden_power(*grid) * noise_variance
    unseen = gain * hidden / (gain + hidden).clamp_min(TINY)
    posterior_variance = torch.where(squared_norm(found) > 0, variance, unseen)
    return scaled(found, deviation), Errors(variance, torch.ones_like(variance), posterior_variance)


def _pursue(y: Tensor) -> tuple[Tensor, Tensor]:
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
        spectrum = power_spectrum(left)
        # Between the points of the grid a peak is only so much higher, which spares most links the last fit.
        hopeful = rows_where(spectrum.amax(-1) > threshold * rows * columns * OFF_GRID**axes)
        if len(hopeful) == 0:
            break
        left = _some(left, hopeful)
        steps, path = fit_path(left, highest_peak(left, _some(spectrum, hopeful)))
        going = rows_where(squared_norm(path.flatten(1)) > threshold)
        if len(going) == 0:
            break
        kept, left = hopeful[going], _some(left - path, going)
        links, found = links[kept], [(steps[kept], path[kept]) for steps, path in found]
        found.append((steps[going], _some(path, going)))
        for index, (steps, path) in enumerate(found if len(found) > 1 else []):
            found[index] = fit_path(left + path, steps)
            left = left + path - found[index][1]
        residual[links] = left
        paths[links] += 1

    # Each path has used up an amplitude for each polarization, and half a dimension for each angle.
    used = paths * (polarizations + axes / 2)
    unused = (antennas - used).clamp_min(1)
    left_over = squared_norm(residual.flatten(1))
    share = torch.where(left_over > unused + DEVIATIONS * unused.sqrt(), 1 - unused / left_over, 0)
    return y - scaled(residual, 1 - share[:, None, None, None]), (used + share * unused).clamp_min(1) / antennas


def _hidden_power(polarizations: int, rows: int, columns: int) -> float:
    """About how much power an antenna can have, over the noise's, on a link that is estimated as zero."""
    antennas = polarizations * rows * columns
    return (_threshold(polarizations, rows * columns) + DEVIATIONS * math.sqrt(antennas)) / (2 * antennas)


def _threshold(polarizations: int, directions: int) -> float:
    return math.log(directions) + MARGIN + (polarizations - 1) * math.log(2 + directions) / 2


def _some(values: Tensor, rows: Tensor) -> Tensor:
    return values if len(rows) == len(values) else values.index_select(0, rows)
