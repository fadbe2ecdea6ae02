"""The settings that the command would have recorded, for channels and methods that were given in Python."""

from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

from cfbeam.channels.batch import Channels
from cfbeam.execution.calls import is_mask
from cfbeam.methods.files import as_typed, find_method
from cfbeam.methods.loading import record_of_functions
from cfbeam.methods.method import Method
from cfbeam.records.labels import overridden
from cfbeam.records.options import OVERRIDDEN, UNUSED
from cfbeam.settings import Values, values_of
from cfbeam.user_functions import plain

UNKNOWN = ("channel.name", "radio.carrier_hz", "radio.noise_dbm_per_hz", "radio.noise_figure_db")
"""What `Channels` do not tell. A report must not show the defaults in their place."""


class Names:
    """Names for functions and arrays, which tell apart any two that are not the same object."""

    def __init__(self) -> None:
        self._known: dict[str, list[object]] = {}

    def of(self, thing: object, name: str) -> str:
        """That `name`, with a number after it if another thing has had it."""
        things = self._known.setdefault(name, [])
        if not any(thing is other for other in things):
            things.append(thing)
        number = next(number for number, other in enumerate(things, 1) if other is thing)
        return name if number == 1 else f"{name} {number}"


def of_channels(channels: Channels) -> dict[str, Any]:
    """All that they tell of themselves."""
    network, power_dbm = channels.network, channels.tx_power_dbm
    values: dict[str, Any] = {"task": "simulate", "channel.name": "given", "network.name": str(network)}
    values |= {f"network.{size}": count for size, count in asdict(network).items()}
    values |= {"realizations": len(channels), "blocks": channels.blocks, "device": str(channels.h.device)}
    values["subcarriers"] = 1 if channels.blocks else channels.band.shape[1]
    values |= values_of(channels.array) | {"radio.bandwidth_hz": float(channels.bandwidth_hz)}
    if power_dbm is None:
        return values | {UNUSED: [*UNKNOWN, "radio.tx_power_dbm"]}
    return values | {"radio.tx_power_dbm": float(power_dbm), UNUSED: list(UNKNOWN)}


def of_method(method: Method, keywords: Values, names: Names) -> dict[str, Any]:
    """Its settings that have an effect. `keywords` are those of `solve` from which it was made."""
    values = {key: plain(value) for key, value in method.settings.items() if key != "params"}
    values |= {key: names.of(function, _full_name(function)) for key, function in method.functions.items()}
    if is_mask(mask := keywords.get("clusters", "")):
        values["clusters.name"] = names.of(mask, "own.mask")
    if method.model is not None:
        values["algo.model"] = names.of(method.model, type(method.model).__name__)
    values |= {key: value for key, value in method.given.items() if key.startswith("codebook.")}
    if (matrix := keywords.get("codebook")) is not None:
        values["codebook.path"] = names.of(matrix, "own beams")
    return values | {key: plain(value) for key, value in record_of_functions(method).items()}


def of_file(named: str | Path, settings: Values) -> dict[str, Any]:
    """What a run with these `settings` has changed of a named method, if it still has that one's label."""
    return {OVERRIDDEN: overridden(find_method(named), as_typed(settings))}


def _full_name(function: Callable[..., Any]) -> str:
    """`MODULE.NAME`, as the command is given it. A function of a script or a notebook is in the module `own`."""
    function = function.func if isinstance(function, partial) else function
    module = getattr(function, "__module__", None) or "__main__"
    return f"{module.replace('__main__', 'own')}.{getattr(function, '__name__', type(function).__name__)}"
