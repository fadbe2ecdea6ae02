"""From settings to a checked plan: the channels, the method and the device, before any heavy work."""

import os
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import torch

from cfbeam import footprint
from cfbeam.channels.codebooks import dft_codebook
from cfbeam.channels.files.loading import load_codebook
from cfbeam.channels.files.opening import digest
from cfbeam.doubts import check_fit
from cfbeam.errors import InputError, suggestion, warn
from cfbeam.execution import admit
from cfbeam.learning.storage import DESCRIPTION, load_model, model_folder
from cfbeam.method import Method
from cfbeam.runs.machine import choose_device
from cfbeam.runs.settings.functions import find_function
from cfbeam.runs.settings.given import Given
from cfbeam.runs.settings.options import RunOptions, Settings, effective, flatten, nest
from cfbeam.runs.settings.sources import Source, codebook_array, open_source
from cfbeam.settings import build
from cfbeam.user_functions import OFFERED, keywords_of

FUNCTIONS = {
    "algo.function": "algo.sha256",
    "precoder": "precoder_sha256",
    "clusters.name": "clusters.sha256",
    "power.name": "power.sha256",
}
"""The settings that may name a user's function, and the keys under which its file's checksum is recorded."""


@dataclass(frozen=True)
class Plan:
    """What a job will do.

    Attributes:
        settings: Those that have an effect, resolved; as the result files record them.
        run: The command's own settings, checked.
        source: The channels.
        method: The search and the precoder.
        device: Where the work is done.
        batch_size: Realizations held at once.
    """

    settings: Settings
    run: RunOptions
    source: Source
    method: Method
    device: torch.device
    batch_size: int


def make_plan(config: Settings, given: Given, drops: Path | None = None) -> Plan:
    """Check the settings that simulating and training share.

    `given` are the keys that the user gave, and `drops` is the folder that the jobs of a sweep share.
    """
    values = {key: value for key, value in flatten(config) if not key.startswith(("model.", "network."))}
    run = build(RunOptions, values)
    device = choose_device(run.device)
    method, of_functions = _method(values, config["params"], in_sweep=drops is not None)
    source = open_source(config, run, given, method.seed, drops)
    network = source.network

    cheapest = Method({"algo.name": "disjoint_linear_dl"})  # If even that cannot fit, the network is to blame.
    footprint.batch_size(cheapest, cheapest.sizes(network, source.subcarriers), device)
    method, of_codebook, doubts = _with_codebook(method, run, config, source)
    fitting = admit(method, network, source.array, source.subcarriers, device)
    size = run.batch_size or min(fitting, source.most_at_once or fitting)
    if source.most_at_once is None:
        check_fit(method, source.read(0, 1))
    for doubt in doubts:
        warn(doubt)

    values = {key: value for key, value in values.items() if not key.startswith("params.")}
    values |= {"network.name": str(network), **{f"network.{size}": count for size, count in asdict(network).items()}}
    values |= {
        "subcarriers": source.subcarriers,
        "phase_error_deg": float(method.phase_error_deg),
        "device": str(device),
    }
    recorded = effective(values | dict(source.resolved) | of_codebook | of_functions)
    return Plan(nest(recorded | {"batch_size": size}), run, source, method, device, size)


def own_functions(values: Settings) -> list[str]:
    """The keys of the settings that name a function of the user's."""
    return [key for key in FUNCTIONS if "." in str(values[key]) or (key == "algo.function" and values[key])]


def _method(values: Settings, params: Settings, in_sweep: bool) -> tuple[Method, Settings]:
    """The method with the user's functions and model, and what is recorded of those."""
    own = own_functions(values)
    # All else is checked first, since it tells which of the functions have an effect.
    plain = {key: value for key, value in values.items() if key not in (*own, "algo.model")}
    Method({key: value for key, value in plain.items() if key != "algo.name"})
    counted, recorded = effective(values), dict[str, Any]()
    for key in (key for key in own if key in counted):
        plain[key], recorded[FUNCTIONS[key]] = find_function(key.removesuffix(".name"), values[key])
    if counted.get("algo.model") is not None:
        plain["algo.model"], folder = load_model(str(values["algo.model"])), model_folder(str(values["algo.model"]))
        recorded |= {"algo.model": str(folder.resolve()), "algo.sha256": digest(folder / DESCRIPTION)}
    method = Method(plain | {"params": params})

    named = {name for function in method.functions.values() for name in keywords_of(function)} - set(OFFERED)
    for name in sorted(set(params) - named):
        if method.functions or not in_sweep:  # The baselines in a sweep have no use for another method's parameters.
            remedy = suggestion(name, sorted(named)) if named else "name it as a parameter of your own function"
            raise InputError(f"no function of this run takes params.{name}; {remedy}")
    return method, recorded | {f"params.{name}": value for name, value in params.items() if name in named}


def _with_codebook(
    method: Method, run: RunOptions, config: Settings, source: Source
) -> tuple[Method, Settings, list[str]]:
    """The method with its beams and an estimator that follows their array, what is recorded, and any doubts."""
    array, book, antennas = codebook_array(run, config), run.codebook, source.network.antennas
    array = source.array if array.plain and not source.array.plain else array  # A file's own.
    array.grid(antennas, "array" if book.rows == book.polarizations == 1 else "codebook")
    recorded: Settings = {"codebook.first": array.first, "array.first": array.first}
    doubts, assumed = [], None
    if source.array.plain and not array.plain:
        doubts.append(
            "codebook.rows or .polarizations describe an array that these channels do not come from, as theirs is "
            "linear; leave them out, or give array.rows and array.polarizations with channel=umi or channel=office"
        )
        assumed = array
    if not method.rf.analog:
        return Method(method.given, None, assumed), recorded, doubts
    if book.path is None:
        return (
            Method(method.given, dft_codebook(antennas, array, oversampling=book.oversampling), assumed),
            recorded,
            doubts,
        )
    path = Path(os.path.expanduser(str(book.path)))
    matrix, about_file = load_codebook(path, book.variable)
    recorded |= {"codebook.path": str(path.resolve()), "codebook.sha256": digest(path)}
    return Method(method.given, matrix, assumed), recorded, doubts + about_file
