"""A search of the user's own: any function from `Channels` to beams."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from torch import Tensor
from torch.nn.functional import pad

from cfbeam.channels.batch import beams_tensor
from cfbeam.errors import InputError
from cfbeam.search.catalog import search
from cfbeam.search.problem import Problem
from cfbeam.settings import Options, setting
from cfbeam.user_functions import call, name_of


@dataclass(frozen=True)
class Custom(Options):
    """The user's function."""

    section = "algo"
    function: Callable[..., Any] | None = setting(None)


@search(options=Custom, reads=("params",), switches_off=True)
def custom(problem: Problem) -> Tensor:
    """Beams [N, L, slots] by the user's function. A user who is not to be served gets no chain."""
    links, function = problem.links, problem.settings["algo.function"]
    offered = {"codebook": lambda: links.codebook.matrix, "serves": lambda: links.served}
    name, answer = name_of(function), call(function, problem.settings, problem.channels, **offered)
    beams = beams_tensor(f"the answer of {name}", answer, problem.channels, links.codebook.size, links.slots)
    if problem.rf.dedicated:
        return beams.where(links.served, -1)
    if ((beams >= 0).sum(-1) > (chains := problem.rf.most_chains(problem.channels.network))).any():
        raise InputError(f"{name} gives an AP more than rf.chains={chains} beams; give -1 for the other chains")
    beams = pad(beams, (0, links.slots - beams.shape[-1]), value=-1)
    return beams.where(links.served.any(-1, keepdim=True), -1)
