"""A search of the user's own: any function from `Channels` to beams."""

import torch
from torch import Tensor

from cfbeam.channels.batch import beams_tensor
from cfbeam.errors import InputError
from cfbeam.search.catalog import search
from cfbeam.search.problem import Problem

OWN_FAULT = "raised inside the function that was given as algo"
"""The note on an exception from the user's code. The command then shows its traceback, whatever its type."""


@search(settings=("function",), switches_off=True)
def custom(problem: Problem) -> Tensor:
    """Beams [N, L, K] by the problem's function. It gets copies of the channels, and may use autograd."""
    assert problem.function is not None
    name = getattr(problem.function, "__name__", "the search")
    with torch.inference_mode(False):
        channels = problem.channels._map(Tensor.clone, problem.channels.first)
        try:
            answer = problem.function(channels)
        except Exception as error:
            error.add_note(OWN_FAULT)
            raise
    size = problem.links.codebook.size
    beams = problem.links.switch_off(beams_tensor(f"the answer of {name}", answer, problem.channels, size))
    if ((beams >= 0).sum(-1) > problem.chains).any():
        raise InputError(f"{name} gives an AP more than rf.chains={problem.chains} beams; give -1 for the other chains")
    return beams
