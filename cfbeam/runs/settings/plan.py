"""From settings to a checked plan: the channels, the method and the device, before any heavy work."""

import os
from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path

import torch
from torch import Tensor

from cfbeam.channels.batch import Channels
from cfbeam.channels.files.channel_file import ChannelFile, load_codebook
from cfbeam.channels.files.survey import Survey
from cfbeam.channels.geometric import PRESETS, draw_channels
from cfbeam.channels.radio import Radio
from cfbeam.codebooks import dft_codebook
from cfbeam.errors import InputError, check_choice, check_flag, check_integer
from cfbeam.learning.storage import DESCRIPTION, digest, load_model, model_folder
from cfbeam.method import Method
from cfbeam.network import Network
from cfbeam.rf import RF
from cfbeam.runs.machine import choose_device, physical_memory
from cfbeam.runs.settings.schema import Settings, flatten
from cfbeam.runs.terminal import tell
from cfbeam.search.starts import check_given_starts

SURVEY_NUMBERS = 2**22
SAVES = ("save_channels", "save_precoders", "save_mat")


@dataclass(frozen=True)
class Plan:
    """What a job will do.

    Attributes:
        settings: Those that have an effect, resolved; as the result files record them.
        network: The sizes.
        read: Gives realizations on the host, from the first one's index and their count.
        file: The channel file, if any.
        method: The search and the precoder.
        device: Where the work is done.
        given_batch_size: The user's own, if any.
    """

    settings: Settings
    network: Network
    read: Callable[[int, int], Channels]
    file: ChannelFile | None
    method: Method
    device: torch.device
    given_batch_size: int | None

    @property
    def batch_size(self) -> int:
        """Realizations held at once."""
        return self.given_batch_size or self.method.batch_size(self.network, 1, self.device)


def make_plan(config: Settings, typed: Collection[str]) -> Plan:
    """Check the settings that simulating and training share. `typed` are the keys that the user gave."""
    device, radio = choose_device(config["device"]), Radio(**config["radio"])
    check_integer("seed", config["seed"], minimum=0)
    for flag in (*SAVES, "overwrite"):
        check_flag(flag, config[flag])
    sizes = {key: config["network"][key] for key in ("aps", "users", "antennas")}
    network, channel, file = Network(**sizes), dict(config["channel"]), None
    if channel["name"] == "file":
        file = _open_file(channel, radio, config["seed"])
        if file.network != network and any(key.partition(".")[0] == "network" for key in typed):
            raise InputError(f"network={network}, but {file.path} holds {file.network}; leave network out")
        network = file.network
        channel |= {"path": str(file.path.resolve()), "sha256": digest(file.path)}
    read = file.read if file else drawing(network, channel, radio, config["seed"])

    _check_memory(Method("disjoint_linear_dl").bytes_each(network, 1, device) + 48 * network.antennas**2, network)
    codebook, codebook_settings = _codebook(config["codebook"], network, channel.get("format"))
    algo, rf = dict(config["algo"]), config["rf"]
    model_path = algo.pop("model")
    learned = algo["name"] == "learned" and model_path is not None
    method = Method(
        algo.pop("name"),
        config["precoder"],
        **algo,
        rf=RF(rf["name"], rf["chains"], rf["offset"]),
        engine=config["engine"],
        seed=config["seed"],
        codebook=codebook,
        model=load_model(str(model_path)) if learned else None,
    )
    method.check(network)
    _check_memory(method.bytes_each(network, 1, device), network)
    batch_size = method.batch_size(network, 1, device) if config["batch_size"] is None else config["batch_size"]
    check_integer("batch_size", batch_size)
    if file is None:
        read(0, 1)

    settings = {
        "task": config["task"],
        "network": {
            "name": str(network),
            "aps": network.aps,
            "users": network.users,
            "antennas": network.antennas,
        },
        "channel": channel,
        "radio": config["radio"],
        "codebook": codebook_settings,
        "algo": _algo_settings(config["algo"], method),
        "rf": {key: rf[key] for key in ["name", *{"all": [], "smart": ["offset"]}.get(rf["name"], ["chains"])]},
        **{key: config[key] for key in ("precoder", "engine", "seed", *SAVES)},
        "device": str(device),
        "batch_size": batch_size,
    }
    return Plan(settings, network, read, file, method, device, config["batch_size"])


def drawing(network: Network, channel: Settings, radio: Radio, seed: int) -> Callable[[int, int], Channels]:
    """A reader of the geometric model with the `channel` settings."""
    parameters = {key: value for key, value in channel.items() if key != "name"}
    return lambda first, count: draw_channels(
        network, count, channel["name"], seed=seed, radio=radio, first=first, **parameters
    )


def look_at_channels(plan: Plan, first: int, count: int) -> None:
    """Check the realizations that the job will use, and say what the user should know of them."""
    if plan.file is None:
        if PRESETS[plan.settings["channel"]["name"]].published:
            tell(
                "note",
                "this channel follows the authors' program, not their equations: it weighs interference by the "
                "interfering stream's path loss, which is unphysical except under full-rank ZF",
            )
        return
    network, survey = plan.network, Survey()
    step = max(1, SURVEY_NUMBERS // (network.aps * network.users * network.antennas))
    for start in range(first, first + count, step):
        channels = plan.file.read(start, min(step, first + count - start))
        channels.check_values()
        if channels.initial_beams is not None and plan.method.search.starts:
            check_given_starts(channels.initial_beams, plan.method.beams(network), plan.method.inits)
        survey.add(channels)
    plan.method.check_features(channels)
    for line in [*plan.file.describe(), survey.describe()]:
        tell("channels", line)
    if warning := survey.warning():
        tell("warning", warning)


def note_unused(settings: Settings, typed: Collection[str]) -> None:
    """Point out the keys that the user gave and that this job does not read."""
    used = {key for key, _ in flatten(settings)} | {*settings, "threads", "overwrite", "network.realizations"}
    for key in sorted(set(typed) - used):
        if "/" not in key and not any(other.startswith(f"{key}.") for other in used):
            tell("note", f"{key} has no effect with these settings")


def _open_file(channel: Settings, radio: Radio, seed: int) -> ChannelFile:
    if channel["path"] is None:
        raise InputError("channel=file needs a file; give channel.path=FILE")
    layout = {key: value for key, value in channel.items() if key not in ("name", "path")}
    return ChannelFile(str(channel["path"]), **layout, radio=radio, seed=seed)


def _codebook(settings: Settings, network: Network, layout: str | None) -> tuple[Tensor, Settings]:
    if settings["path"] is not None:
        path = Path(os.path.expanduser(str(settings["path"])))
        matrix = load_codebook(path, settings["variable"])
        return matrix, {"path": str(path.resolve()), "variable": settings["variable"], "sha256": digest(path)}
    rows, oversampling = settings["rows"], settings["oversampling"]
    first = settings["first"] or ("vertical" if layout == "sionna" else "horizontal")
    check_choice("codebook.first", first, ("horizontal", "vertical"))
    matrix = dft_codebook(network.antennas, rows=rows, oversampling=oversampling)
    if first == "vertical":
        matrix = dft_codebook(network.antennas, rows=network.antennas // rows, oversampling=oversampling)
    return matrix, {"rows": rows, "oversampling": oversampling} | ({"first": first} if rows > 1 else {})


def _check_memory(needed: int, network: Network) -> None:
    if needed > physical_memory():
        raise InputError(
            f"one realization of {network} needs about {needed / 2**30:,.0f} GiB with these settings, more than "
            "this machine has; use a smaller network, fewer algo.inits, or a cheaper algo"
        )


def _algo_settings(algo: Settings, method: Method) -> Settings:
    search = method.search
    used = {
        "name": True,
        "inits": search.starts,
        "iters": search.starts,
        "bcc": not method.pooled,
        "max_candidates": search.candidates is not None,
    } | dict.fromkeys(search.settings, True)
    settings = {key: algo[key] for key in used if used[key]}
    if method.model is not None:
        folder = model_folder(str(algo["model"]))
        settings |= {"model": str(folder.resolve()), "sha256": digest(folder / DESCRIPTION)}
    return settings
