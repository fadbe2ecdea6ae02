"""Loading the functions and the model that a method's settings name."""

from typing import Any

from torch import Tensor

from cfbeam.channels.array import Array
from cfbeam.channels.files.opening import digest
from cfbeam.errors import InputError, suggestion
from cfbeam.learning.storage import DESCRIPTION, load_model, model_folder
from cfbeam.methods.functions import find_function
from cfbeam.methods.method import Method
from cfbeam.methods.options import check_settings, in_force
from cfbeam.precoding.own.arguments import READS
from cfbeam.settings import Values
from cfbeam.user_functions import OFFERED, defaults_of, keywords_of

FUNCTIONS = {
    "algo.function": "algo.sha256",
    "precoder": "precoder_sha256",
    "clusters.name": "clusters.sha256",
    "power.name": "power.sha256",
}
"""The settings that may name a user's function, and the keys under which its file's checksum is recorded."""

PARAMETER_DEFAULTS = "parameter_defaults"
"""The section in which a run records the functions' own values for the `params` that it does not give."""


def named_functions(values: Values) -> list[str]:
    """The keys of the settings that name a function of the user's, as `MODULE.NAME`."""
    texts = {key: values[key] for key in FUNCTIONS if isinstance(values.get(key), str)}
    return [key for key, text in texts.items() if "." in text or (key == "algo.function" and text)]


def load_method(
    values: Values, codebook: Tensor | None = None, array: Array | None = None, among_others: bool = False
) -> tuple[Method, dict[str, Any]]:
    """The method with its functions, their `params` and its model; and what a run records of those.

    `codebook` and `array` are as in `Method`. A method without functions may ignore `params` if it is
    run `among_others`.
    """
    named, loaded, recorded = named_functions(values), dict(values), dict[str, Any]()
    counted: Values = {}
    if named or values.get("algo.model") is not None:
        # All else tells which of them have an effect, so is checked first.
        check_settings({key: value for key, value in values.items() if key not in named})
        counted = in_force(values)
    for key in named:
        if key in counted:
            loaded[key], recorded[FUNCTIONS[key]] = find_function(key.removesuffix(".name"), values[key])
        else:
            del loaded[key]
    if isinstance(path := counted.get("algo.model"), str | int | float):
        loaded["algo.model"], folder = load_model(str(path)), model_folder(str(path))
        recorded |= {"algo.model": str(folder.resolve()), "algo.sha256": digest(folder / DESCRIPTION)}

    method, params = Method(loaded, codebook, array), values.get("params", {})
    taken = _taken(method)
    for name in sorted(set(params) - taken):
        if method.functions or not among_others:
            remedy = suggestion(name, sorted(taken)) if taken else "name it as a parameter of your own function"
            raise InputError(f"no function of this run takes params.{name}; {remedy}")
    return method, recorded | record_of_functions(method)


def record_of_functions(method: Method) -> dict[str, Any]:
    """What a run records of the `params` that its functions take, of their defaults, and of the settings they read."""
    params, taken = method.settings["params"], _taken(method)
    recorded = {f"params.{name}": value for name, value in params.items() if name in taken}
    if read := method.precoder.also_reads(method.settings):
        recorded[READS] = list(read)
    for function in method.functions.values():
        left = {name: value for name, value in defaults_of(function).items() if name not in params}
        recorded |= {f"{PARAMETER_DEFAULTS}.{name}": value for name, value in left.items()}
    return recorded


def _taken(method: Method) -> set[str]:
    return {name for function in method.functions.values() for name in keywords_of(function)} - set(OFFERED)
