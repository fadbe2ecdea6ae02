"""Where a job's channels come from: a model, a deployment or a file."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from cfbeam.channels.batch import Channels
from cfbeam.channels.deployments import Deployment, channels_of_drops
from cfbeam.channels.drawing import channel_model, draw_channels
from cfbeam.channels.files.channel_file import ChannelFile
from cfbeam.channels.files.loading import open_channels
from cfbeam.channels.files.opening import digest
from cfbeam.channels.network import Network
from cfbeam.channels.radio import Radio
from cfbeam.channels.tr38901 import check_installed
from cfbeam.errors import InputError, check_integer
from cfbeam.runs.settings.schema import Settings
from cfbeam.runs.store.drops import kept_drop

DROP_COUNTS, DROP_WORK = (500, 200, 100, 50, 20, 10, 5, 2), 900_000
"""By default a deployment gets the largest of these counts whose antennas to draw stay below this."""

BATCH_WORK = 75_000
"""A batch has about this many, which take a few seconds, so that progress is shown and saved."""


@dataclass(frozen=True)
class Source:
    """A job's channels.

    Attributes:
        settings: The `channel` settings that have an effect.
        network: The sizes.
        subcarriers: F.
        read: Gives realizations on the host, from the first one's index and their count.
        usual_count: The number of realizations unless the user gives one.
        file: The channel file, if any.
        most_at_once: A limit on the default batch size, if any.
    """

    settings: Settings
    network: Network
    subcarriers: int
    read: Callable[[int, int], Channels]
    usual_count: int
    file: ChannelFile | None = None
    most_at_once: int | None = None


def open_source(config: Settings, typed: Collection[str], seed: int, drops: Path | None) -> Source:
    """Check the channel's settings. A deployment's realizations are kept in the folder `drops`, if one is given."""
    network = Network(**{key: config["network"][key] for key in ("aps", "users", "antennas")})
    channel, radio, subcarriers = dict(config["channel"]), Radio(**config["radio"]), config["subcarriers"]
    check_integer("subcarriers", subcarriers)
    if channel["name"] == "file":
        return _file(channel, network if any(key.startswith("network") for key in typed) else None, radio, config)
    parameters = {key: value for key, value in channel.items() if key != "name"}
    model = channel_model(channel["name"], **parameters)
    if isinstance(model, Deployment):
        check_installed()
        drop = partial(kept_drop, drops, network, model, radio.carrier_hz, seed)
        work = network.aps * network.users * (network.antennas + 4) + 800
        count = next((count for count in DROP_COUNTS if count * work <= DROP_WORK), DROP_COUNTS[-1])
        if "network.realizations" in typed:
            count = config["network"]["realizations"]
        read = partial(channels_of_drops, drop, radio, subcarriers)
        return Source(channel, network, subcarriers, read, count, most_at_once=max(2, BATCH_WORK // work))

    def draw(first: int, count: int) -> Channels:
        options = {"seed": seed, "radio": radio, "subcarriers": subcarriers, "first": first}
        return draw_channels(network, count, channel["name"], **options, **parameters)

    if subcarriers == 1:
        del channel["delay_spread_s"]
    return Source(channel, network, subcarriers, draw, config["network"]["realizations"])


def _file(channel: Settings, wanted: Network | None, radio: Radio, config: Settings) -> Source:
    if channel["path"] is None:
        raise InputError("channel=file needs a file; give channel.path=FILE")
    layout = {key: value for key, value in channel.items() if key not in ("name", "path")}
    file = open_channels(str(channel["path"]), **layout, radio=radio, seed=config["seed"])
    if wanted not in (None, file.network):
        raise InputError(f"network={wanted}, but {file.path} holds {file.network}; leave network out")
    if config["subcarriers"] not in (1, file.subcarriers):
        raise InputError("subcarriers is for drawn channels; leave it out, and read a band with channel.subcarrier=all")
    channel |= {"path": str(file.path.resolve()), "sha256": digest(*file.files)}
    # What the settings alone do not tell is recorded too, so that no run goes on with another reading of its file.
    grouped = [key for key, _ in file.companions.values() if "/" in key]
    found = grouped + ["paths"] * (channel["axes"] is None and file.h.sizes.get("P", 1) > 1)
    found += ["mirrored angle"] * (file.mirror and "angle" in file.companions and _uses_angles(config))
    settings = channel | ({"found": found} if found else {})
    return Source(settings, file.network, file.subcarriers, file.read, file.count, file)


def _uses_angles(config: Settings) -> bool:
    return config["save_channels"] or config["task"] == "train" or config["algo"]["name"] in ("geometry", "learned")
