"""Where a job's channels come from: a model, a deployment or a file."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import torch

from cfbeam.channels.array import Array
from cfbeam.channels.batch import Channels
from cfbeam.channels.files.channel_file import ChannelFile
from cfbeam.channels.files.facts import LOSS_IN_SNR, OF_RADIO
from cfbeam.channels.files.layouts import Layout
from cfbeam.channels.files.loading import open_channels
from cfbeam.channels.files.opening import digest
from cfbeam.channels.models.drawing import channel_model, drawer, paths_of
from cfbeam.channels.models.layout_doubts import describe_layout
from cfbeam.channels.models.scenario import FROM_SIONNA, Deployment
from cfbeam.channels.models.tr38901 import check_installed
from cfbeam.channels.network import Network
from cfbeam.errors import InputError, warn
from cfbeam.records.options import UNUSED, RunOptions, Settings
from cfbeam.runs.settings.given import TYPED, Given
from cfbeam.runs.terminal import tell
from cfbeam.search.catalog import SEARCHES
from cfbeam.settings import Values, build, flatten, values_of

DROP_COUNTS, DROP_WORK = (500, 200, 100, 50, 20, 10, 5, 2), 900_000
"""By default a deployment gets the largest of these counts whose antennas to draw stay below this."""

BATCH_WORK = 75_000
"""A batch has about this many for each thread, which take a few seconds, so that progress is shown and saved."""


@dataclass(frozen=True)
class Source:
    """A job's channels.

    Attributes:
        resolved: What the run records in place of some settings, and beside them.
        network: The sizes.
        array: The APs' antenna array.
        assumed: The one that the codebook and the estimator are for.
        subcarriers: F.
        blocks: T, if the realizations are drops; and `paths`, the columns of their links' factors.
        read: Gives realizations on the host, from the first one's index and their count.
        usual_count: The number of realizations unless the user gives one.
        counted_by_network: Whether that is `network.realizations`.
        file: The channel file, if any.
        most_at_once: For a deployment of Sionna's, a limit on the default batch size.
        layout: What was understood of a user's positions, in lines.
    """

    resolved: Values
    network: Network
    array: Array
    assumed: Array
    subcarriers: int
    blocks: int | None
    paths: int
    read: Callable[[int, int], Channels]
    usual_count: int
    counted_by_network: bool
    file: ChannelFile | None = None
    most_at_once: int | None = None
    layout: Sequence[str] = ()


def open_source(config: Settings, run: RunOptions, given: Given, seed: int, drops: Path | None) -> Source:
    """Check the channel's settings. Without a `channel.cache`, a deployment keeps its drops in the folder `drops`."""
    network = Network(**{key: config["network"][key] for key in ("aps", "users", "antennas")})
    parameters = dict(config["channel"])
    assumed = run.codebook.array(run.array, "vertical" if parameters.get("format") == "sionna" else "horizontal")
    if (name := parameters.pop("name")) == "file":
        return _file(config, run, network, assumed, given)
    model, count = channel_model(name, **parameters), config["network"]["realizations"]
    if name in FROM_SIONNA:
        check_installed()
    shared = replace(model, cache=model.cache or drops) if isinstance(model, Deployment) else model
    sized, read = drawer(network, shared, run.radio, run.array, run.subcarriers, run.blocks, seed)
    source = Source(
        resolved={},
        network=sized,
        array=run.array,
        assumed=assumed,
        subcarriers=run.subcarriers,
        blocks=int(run.blocks or 0) or None,
        paths=paths_of(model, sized.antennas),
        read=read,
        usual_count=count,
        counted_by_network=True,
    )
    if not isinstance(model, Deployment):
        for doubt in model.fading_doubts(source.blocks) if "channel.k_factor_db" in given else []:
            warn(doubt)
        return source

    if sized != network and {"network", "network.aps", "network.users"} & set(given):
        tell("note", f"the positions make the network {sized}, in place of {network}")
    places = {
        f"channel.{key}": rows and list(map(list, rows)) for key, rows in vars(model).items() if "positions" in key
    }
    if isinstance(model.azimuth_deg, tuple):
        places["channel.azimuth_deg"] = list(model.azimuth_deg)
    resolved = places | ({} if model.cache else {"channel.cache": None})
    source = replace(source, resolved=resolved, layout=describe_layout(model, sized))
    if name not in FROM_SIONNA:
        return source
    work = sized.aps * sized.users * (sized.antennas + 4) + 800
    # Sionna is slow to draw, so a preset of the network does not set the count.
    if not (typed := given.get("network.realizations") == TYPED):
        count = next((count for count in DROP_COUNTS if count * work <= DROP_WORK), DROP_COUNTS[-1])
    most = max(1, BATCH_WORK // work) * torch.get_num_threads()
    return replace(source, usual_count=count, counted_by_network=typed, most_at_once=most)


def _file(config: Settings, run: RunOptions, wanted: Network, array: Array, given: Given) -> Source:
    layout = build(Layout, dict(flatten(config)))
    if layout.path is None:
        raise InputError("channel=file needs a file; give channel.path=FILE")
    file = open_channels(
        replace(layout, path=str(layout.path)),
        radio=run.radio,
        array=None if array.plain and not {"array.rows", "array.polarizations"} & set(given) else array,
        seed=config["seed"],
        blocks=run.blocks,
        stated=[name for name in OF_RADIO if f"radio.{name}" in given],
    )
    if wanted != file.network and (places := {place for key, place in given.items() if key.startswith("network")}):
        if TYPED in places:
            raise InputError(f"network={wanted}, but {file.path} holds {file.network}; leave network out")
        tell("note", f"{file.path} makes the network {file.network}, in place of {wanted} from {min(places)}")
    if run.subcarriers not in (1, file.subcarriers):
        raise InputError(
            "subcarriers is for drawn channels; leave it out, and read them all with channel.subcarrier=all"
        )
    resolved: Settings = {"channel.path": str(file.path.resolve()), "channel.sha256": digest(*file.files)}
    resolved |= {f"radio.{name}": getattr(file.radio, name) for name in OF_RADIO}
    if array.plain and not file.array.plain:
        array, resolved = file.array, resolved | values_of(file.array)
    # What the settings alone do not tell is recorded too, so that no run goes on with another reading of its file.
    found = [
        key for name, (key, _) in file.companions.items() if "/" in key and name not in ("elevation", "element_gain_db")
    ]
    found += ["paths"] if layout.axes is None and file.h.sizes.get("P", 1) > 1 else []
    uses_angles = run.save_channels or run.task == "train" or SEARCHES[config["algo"]["name"]].sees_angles
    found += ["mirrored angle"] if file.mirror and "angle" in file.companions and uses_angles else []
    resolved |= {"channel.found": found} if found else {}
    if "stream_snr" in file.companions:
        unused = ["noise_dbm_per_hz", "noise_figure_db"] + ["tx_power_dbm"] * bool(file.facts.get(LOSS_IN_SNR))
        resolved[UNUSED] = [f"radio.{name}" for name in unused]
    return Source(
        resolved=resolved,
        network=file.network,
        array=file.array,
        assumed=array,
        subcarriers=file.subcarriers,
        blocks=file.blocks,
        paths=file.network.antennas,
        read=file.read,
        usual_count=file.count,
        counted_by_network=False,
        file=file,
    )
