"""Least squares: the estimate of what is sent on a pilot is `y/√e` itself."""

import torch
from torch import Tensor

from cfbeam.compute.tensors import TINY, squared_norm
from cfbeam.estimation.effective import Errors
from cfbeam.estimation.pilots import Pilots


def ls_errors(noise_variance: Tensor, gain: Tensor) -> Errors:
    """The errors [N, 1, L, pilot] at the `noise_variance` 1/e [N, 1, 1, 1], for channels whose β is `gain`."""
    shrinkage = gain / (gain + noise_variance).clamp_min(TINY)
    return Errors(noise_variance.expand_as(gain), shrinkage, posterior_variance=shrinkage * noise_variance)


def ls_behind_beams(root: Tensor, rank: Tensor, pilots: Pilots) -> tuple[Tensor, Errors]:
    """The matrices A [N, L, K, R, R] of `ĥ = A y` in a drop's blocks, and the errors.

    The arguments are those of `mmse`, and the `rank` [N, L] of each AP's beams. A link's mean gain on one beam takes
    the place of β.
    """
    gain = (squared_norm(root.flatten(-2)) / rank.unsqueeze(-1)).unsqueeze(1)
    variance = pilots.noise_variance()
    share, errors = pilots.share_out(ls_errors(variance, pilots.summed(gain)), gain)
    factor = (share * variance.sqrt())[:, 0, :, :, None]
    return torch.diag_embed(factor.expand(root.shape[:-1])).to(root.dtype), errors
