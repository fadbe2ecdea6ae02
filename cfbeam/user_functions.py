"""Calling a user's own function: a search, a precoder, or a rule for clusters or power."""

import inspect
import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from cfbeam.channels.batch import Channels
from cfbeam.errors import InputError
from cfbeam.settings import Values

OWN_FAULT = "raised inside a function of your own"
"""The note on an exception from the user's code. The command then shows its traceback, whatever its type."""

OFFERED = ("beams", "codebook", "serves", "error", "effective")
"""The names under which functions are given tensors. A user's `params` cannot have them."""

OFFERED_WITH_BLOCKS = ("covariance", "error_covariance")
"""The further names under which they are given a drop's statistics."""


OFFERED_UNLESS_SET = ("error_effective", "uplink_snr")
"""A function of an earlier release may use these names for its own numbers, so `params` or a default wins."""


def name_of(function: Callable[..., Any]) -> str:
    """What to call a function in a message."""
    return getattr(function.func if isinstance(function, partial) else function, "__name__", "the function")


def keywords_of(function: Callable[..., Any]) -> dict[str, inspect.Parameter]:
    """The parameters after the first that a function names. For a torch module, those of its `forward`."""
    try:
        signature = inspect.signature(function.forward if isinstance(function, torch.nn.Module) else function)
    except (TypeError, ValueError):
        return {}
    later = list(signature.parameters.values())[1:]
    return {item.name: item for item in later if item.kind in (item.POSITIONAL_OR_KEYWORD, item.KEYWORD_ONLY)}


def plain(value: Any) -> Any:
    """A parameter's value as JSON can hold it. An object is known by its class."""
    if isinstance(value, list | tuple):
        return list(map(plain, value))
    if isinstance(value, np.generic):
        return plain(value.item())
    if isinstance(value, float):
        return value if math.isfinite(value) else str(value)
    return value if value is None or isinstance(value, int | str) else type(value).__name__


def defaults_of(function: Callable[..., Any]) -> dict[str, Any]:
    """The defaults of the parameters that `params` can set, as `plain` values."""
    offered = [name for name in OFFERED + OFFERED_WITH_BLOCKS + OFFERED_UNLESS_SET if asks_for(function, name, {})]
    own = (item for name, item in keywords_of(function).items() if name not in offered)
    return {item.name: plain(item.default) for item in own if item.default is not item.empty}


def asks_for(function: Callable[..., Any], name: str, params: Values) -> bool:
    """Whether a function names a tensor that is offered, and has no value for it from `params` or of its own."""
    parameter = keywords_of(function).get(name)
    if parameter is None or name in params:
        return False
    has_value = parameter.default is not parameter.empty and parameter.default is not None
    return not (has_value and name in OFFERED_UNLESS_SET)


def call(
    function: Callable[..., Any],
    settings: Values,
    channels: Channels,
    *arguments: Tensor,
    **offered: Callable[[], Tensor],
) -> Any:
    """`function(channels, *arguments)`, with those of the `offered` tensors and of the `params` that it names.

    It gets copies, and may use autograd. A keyword that `functools.partial` has bound stays as it is.
    """
    bound: Mapping[str, Any] = function.keywords if isinstance(function, partial) else {}
    named = {name: item for name, item in list(keywords_of(function).items())[len(arguments) :] if name not in bound}
    keywords = {name: value for name, value in settings["params"].items() if name in named}
    if channels.blocks:
        offered["covariance"] = lambda: channels.features("covariance")[0]
    tensors = {name: offered[name]() for name in named if name in offered and asks_for(function, name, keywords)}
    for name, item in named.items():
        if item.default is item.empty and name not in keywords | tensors:
            others = f"; it may also name {', '.join(offered)}" if offered else ""
            if name in OFFERED_WITH_BLOCKS and not channels.blocks:
                raise InputError(
                    f"{name_of(function)} needs {name}, which only drops have; give blocks, as in blocks=100"
                )
            raise InputError(f"{name_of(function)} needs {name}; give params.{name}=VALUE, or a default{others}")
    with torch.inference_mode(False):
        keywords |= {name: values.clone() for name, values in tensors.items()}
        copies = (
            channels.map_tensors(partial(Tensor.clone, memory_format=torch.contiguous_format)),
            *map(Tensor.clone, arguments),
        )
        try:
            return function(*copies, **keywords)
        except Exception as error:
            error.add_note(OWN_FAULT)
            raise
