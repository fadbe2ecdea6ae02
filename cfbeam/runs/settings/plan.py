"""From settings to a checked plan: the channels, the method and the device, before any heavy work."""

import os
from collections.abc import Collection
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import torch
from torch import Tensor

from cfbeam.channels.codebooks import array_columns, dft_codebook
from cfbeam.channels.estimation import CSI
from cfbeam.channels.files.loading import load_codebook
from cfbeam.channels.files.opening import digest
from cfbeam.channels.network import Network
from cfbeam.compute.memory import check_fits
from cfbeam.errors import check_choice, check_flag, check_integer
from cfbeam.learning.storage import DESCRIPTION, load_model, model_folder
from cfbeam.method import Method
from cfbeam.precoding.cooperative.options import Cooperative
from cfbeam.runs.machine import choose_device
from cfbeam.runs.settings.functions import find_function
from cfbeam.runs.settings.schema import Settings
from cfbeam.runs.settings.sources import Source, open_source
from cfbeam.runs.terminal import tell
from cfbeam.serving.rf import RF
from cfbeam.transmission import Transmission

SAVES = ("save_channels", "save_precoders", "save_mat")


@dataclass(frozen=True)
class Plan:
    """What a job will do.

    Attributes:
        settings: Those that have an effect, resolved; as the result files record them.
        source: The channels.
        method: The search and the precoder.
        device: Where the work is done.
        given_batch_size: The user's own, if any.
    """

    settings: Settings
    source: Source
    method: Method
    device: torch.device
    given_batch_size: int | None

    @property
    def batch_size(self) -> int:
        """Realizations held at once."""
        fitting = self.method.batch_size(self.source.network, self.source.subcarriers, self.device)
        return self.given_batch_size or min(fitting, self.source.most_at_once or fitting)


def make_plan(config: Settings, typed: Collection[str], drops: Path | None = None) -> Plan:
    """Check the settings that simulating and training share. `typed` are the keys that the user gave.

    See `open_source` for `drops`.
    """
    device = choose_device(config["device"])
    check_integer("seed", config["seed"], minimum=0)
    for flag in (*SAVES, "overwrite"):
        check_flag(flag, config[flag])
    if config["batch_size"] is not None:
        check_integer("batch_size", config["batch_size"])
    source = open_source(config, typed, config["seed"], drops)
    network = source.network

    Method("disjoint_linear_dl").check_memory(network, source.subcarriers, device)
    check_fits(48 * network.antennas**2, f"the codebook of {network}", "use a smaller network")
    rows = _slow_rows(config["codebook"], network, source.settings.get("format"))
    codebook, codebook_settings = _codebook(config, network, rows)
    method, algo_settings = _method(config, codebook, rows)
    method.check(network)
    method.check_memory(network, source.subcarriers, device)
    if source.most_at_once is None:
        method.transmission.csi.check(source.read(0, 1))

    rf, pilots = config["rf"], config["csi"]["name"] == "pilots"
    rf_keys = {"all": [], "smart": ["offset", "rule"], "naive": ["chains", "rule"], "pooled": ["chains"]}[rf["name"]]
    settings = {
        "task": config["task"],
        "network": {"name": str(network), **asdict(network)},
        "channel": source.settings,
        "subcarriers": source.subcarriers,
        "radio": config["radio"],
        "codebook": codebook_settings,
        "csi": config["csi"] if pilots else {"name": "perfect"},
        "phase_error_deg": float(config["phase_error_deg"]),
        "algo": algo_settings,
        "rf": {key: rf[key] for key in ["name", *rf_keys]},
        "precoder": config["precoder"],
        **({"cooperative": config["cooperative"]} if config["precoder"] == "cooperative" else {}),
        **{key: config[key] for key in ("engine", "seed", *SAVES)},
        "device": str(device),
    }
    plan = Plan(settings, source, method, device, config["batch_size"])
    return replace(plan, settings=settings | {"batch_size": plan.batch_size})


def _method(config: Settings, codebook: Tensor, rows: int) -> tuple[Method, Settings]:
    """The method, and the `algo` settings that it reads."""
    algo, rf, csi = dict(config["algo"]), dict(config["rf"]), dict(config["csi"])
    name, model, function = algo.pop("name"), algo.pop("model"), algo.pop("function")
    origin: Settings = {}
    if name == "learned" and model is not None:
        folder = model_folder(str(model))
        algo["model"] = load_model(str(model))
        origin = {"model": str(folder.resolve()), "sha256": digest(folder / DESCRIPTION)}
    if name == "custom" and function is not None:
        algo["function"], checksum = find_function(function)
        origin = {"sha256": checksum}
    transmission = Transmission(
        config["precoder"],
        Cooperative(**config["cooperative"]),
        CSI(csi.pop("name"), **csi, rows=rows, polarizations=config["codebook"]["polarizations"]),
        config["phase_error_deg"],
        config["seed"],
    )
    method = Method(name, transmission, **algo, rf=RF(rf.pop("name"), **rf), engine=config["engine"], codebook=codebook)
    search = method.search
    used = {
        "name": True,
        "inits": search.starts,
        "iters": search.starts,
        "bcc": not (method.pooled or search.switches_off),
        "max_candidates": search.candidates is not None,
    } | dict.fromkeys(search.settings, True)
    return method, {key: config["algo"][key] for key in used if used[key]} | origin


def _numbered_first(settings: Settings, layout: str | None) -> str:
    first = settings["first"] or ("vertical" if layout == "sionna" else "horizontal")
    check_choice("codebook.first", first, ("horizontal", "vertical"))
    return first


def _slow_rows(settings: Settings, network: Network, layout: str | None) -> int:
    """The size of the array's axis along which the antennas' numbers change slowly: `rows` of `dft_codebook`."""
    columns = array_columns(network.antennas, settings["rows"], settings["polarizations"])
    return columns if _numbered_first(settings, layout) == "vertical" else settings["rows"]


def _codebook(config: Settings, network: Network, rows: int) -> tuple[Tensor, Settings]:
    """The matrix [M, B], and the `codebook` settings that have an effect."""
    settings = config["codebook"]
    shape = {key: settings[key] for key in ("rows", "polarizations")}
    if settings["rows"] > 1:
        shape["first"] = _numbered_first(settings, config["channel"].get("format"))
    if settings["path"] is None:
        options = {key: settings[key] for key in ("oversampling", "polarizations")}
        return dft_codebook(network.antennas, rows=rows, **options), shape | options
    path = Path(os.path.expanduser(str(settings["path"])))
    matrix, doubts = load_codebook(path, settings["variable"])
    for doubt in doubts:
        tell("warning", doubt)
    origin = {"path": str(path.resolve()), "variable": settings["variable"], "sha256": digest(path)}
    return matrix, origin | (shape if config["csi"]["name"] == "pilots" else {})
