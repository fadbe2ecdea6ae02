"""The beams that are worth scoring, as a dense list for each trial."""

import torch
from torch import Tensor

from cfbeam.tensors import rows_where

BLOCK = 4
"""Candidates are padded to a multiple of this. BLAS then rounds each alike, whatever else is in the batch."""


def list_candidates(wanted: Tensor) -> Tensor:
    """The `wanted` [E, B] beams in rising order, [E, C], padded with B to about the longest list."""
    count, size = wanted.shape
    place = wanted.cumsum(-1)
    every_beam = torch.arange(size, device=wanted.device)
    width = max(1, len(rows_where(every_beam < place[:, -1].max())))
    listed = place.new_full((count, 1 + width + -width % BLOCK), size)
    return listed.scatter_(1, place.mul_(wanted), every_beam.expand_as(place))[:, 1:]
