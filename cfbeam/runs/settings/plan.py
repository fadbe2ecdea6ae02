"""From settings to a checked plan: the channels, the method and the device, before any heavy work."""

from dataclasses import asdict, dataclass
from pathlib import Path

import torch

from cfbeam.errors import warn
from cfbeam.execution import footprint
from cfbeam.methods.codebook import with_codebook
from cfbeam.methods.doubts import check_fit
from cfbeam.methods.loading import load_method
from cfbeam.methods.method import Method
from cfbeam.methods.sizes import check_network, sizes_of
from cfbeam.records.options import RunOptions, Settings, effective
from cfbeam.runs.machine import choose_device
from cfbeam.runs.settings.given import Given
from cfbeam.runs.settings.sources import Source, open_source
from cfbeam.settings import build, flatten, nest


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
    values = {key: value for key, value in flatten(config) if not key.startswith(("model.", "network.", "params."))}
    run = build(RunOptions, values)
    device = choose_device(run.device)
    method, of_functions = load_method(values | {"params": config["params"]}, among_others=drops is not None)
    source = open_source(config, run, given, method.seed, drops)
    network = source.network

    cheapest = Method({"algo.name": "disjoint_linear_dl"})  # If even that cannot fit, the network is to blame.
    footprint.batch_size(cheapest, sizes_of(cheapest, network, source.subcarriers), device)
    method, of_codebook, doubts = with_codebook(method, run.codebook, source.assumed, source.array, network.antennas)
    check_network(method, network, source.array)
    sizes = sizes_of(method, network, source.subcarriers, source.blocks or 0, source.paths)
    fitting = footprint.batch_size(method, sizes, device, run.unsaved)
    size = run.batch_size or min(fitting, source.most_at_once or fitting)
    if source.most_at_once is None:
        check_fit(method, source.read(0, 1))
    for doubt in doubts:
        warn(doubt)

    values |= {"network.name": str(network), **{f"network.{size}": count for size, count in asdict(network).items()}}
    values |= {
        "subcarriers": source.subcarriers,
        "blocks": source.blocks,
        "phase_error_deg": float(method.phase_error_deg),
        "device": str(device),
    }
    recorded = effective(values | dict(source.resolved) | of_codebook | of_functions)
    return Plan(nest(recorded | {"batch_size": size}), run, source, method, device, size)
