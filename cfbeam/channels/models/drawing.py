"""The channel models by name."""

from collections.abc import Callable
from dataclasses import asdict, fields, replace
from functools import partial
from typing import Any

import torch

from cfbeam.channels.array import LINEAR, Array
from cfbeam.channels.batch import Channels
from cfbeam.channels.fading import check_blocks, check_narrowband, written_out
from cfbeam.channels.models import geometric, scenario
from cfbeam.channels.models.deployments import Drops
from cfbeam.channels.models.geometric import Propagation, draw_geometric
from cfbeam.channels.models.layout_doubts import layout_doubts
from cfbeam.channels.models.rayleigh import draw_rayleigh
from cfbeam.channels.models.scenario import Deployment
from cfbeam.channels.network import Network
from cfbeam.channels.radio import NO_CARRIER, Radio
from cfbeam.compute.memory import check_fits
from cfbeam.compute.threads import safe_after_fork
from cfbeam.errors import InputError, check_choice, check_integer, warn
from cfbeam.settings import Values, as_options, declared, values_of, written_in

PRESETS: dict[str, Propagation | Deployment] = {**geometric.PRESETS, **scenario.PRESETS}


def channel_model(channel: str, **parameters: Any) -> Propagation | Deployment:
    """A preset with some of its parameters changed."""
    check_choice("channel", channel, PRESETS)
    for name in parameters:
        check_choice("channel parameter", name, [field.name for field in fields(PRESETS[channel])])
    return replace(PRESETS[channel], **parameters)


def paths_of(model: Propagation | Deployment, antennas: int) -> int:
    """P, the columns of a link's factor."""
    if isinstance(model, Propagation):
        return model.paths
    return antennas if model.scenario == "rayleigh" else antennas + 1


def usual_radio(channel: str) -> Radio:
    """The radio that goes with a preset; the paper's for any other name."""
    return scenario.RADIOS.get(channel, Radio())


@safe_after_fork
def draw_channels(
    network: Network | str,
    realizations: int,
    channel: str = "paper",
    *,
    seed: int = 0,
    radio: Radio | Values | None = None,
    array: Array | Values | None = None,
    subcarriers: int = 1,
    blocks: int | None = None,
    first: int = 0,
    device: torch.device | str = "cpu",
    **parameters: Any,
) -> Channels:
    """Draw realizations `first` to `first + realizations - 1` of a channel preset.

    Args:
        network: The sizes, such as `"L3K2M8"`. A deployment's `ap_positions` and `user_positions` set L and K.
        realizations: N.
        channel: `paper`, `wide` or `multipath`; 3GPP's `umi` or `office`, which need Sionna; the textbook's
            `rayleigh`; or `published`, `published_wide` or `published_multipath`. The last three follow the authors'
            program, whose interference is unphysical except under full-rank ZF: see docs/model.md.
        seed: Realization n depends on this, the network, the channel and n alone.
        radio: Power and noise. A dictionary changes what it names in the channel's own radio. A `Radio` replaces all
            of that, and has the paper's values wherever it names none.
        array: The APs' antenna array. Only `umi` and `office` have others than the linear one.
        subcarriers: F, spread over the radio's bandwidth. With more than one, `h` is [N, F, L, K, M].
        blocks: T, which makes each realization a drop with so many coherence blocks. `h` is then [N, T, L, K, M], and
            the channels have their `covariance`.
        first: The index of the first realization.
        device: Where the tensors go.
        parameters: Changes to the preset, named as the `channel` settings are: for example `distance_m`,
            a number or a range `(low, high)`.

    >>> draw_channels("L3K2M8", 10, "wide", distance_m=(20, 50)).h.shape
    torch.Size([10, 3, 2, 8])
    >>> draw_channels("L3K2M4", 10, "rayleigh", blocks=50).h.shape
    torch.Size([10, 50, 3, 2, 4])
    """
    check_integer("realizations", realizations)
    check_integer("subcarriers", subcarriers)
    check_integer("first", first, minimum=0)
    model, sizes = (
        channel_model(channel, **parameters),
        network if isinstance(network, Network) else Network.parse(network),
    )
    values = values_of(model) | {"channel.name": channel, "subcarriers": subcarriers}
    for key, item in declared(type(model)).items():
        if (name := key.removeprefix("channel.")) in parameters and not item.when(values):
            warn(f"{name} has no effect on these channels; leave it out")
    if "k_factor_db" in parameters and isinstance(model, Propagation):
        for doubt in model.fading_doubts(blocks):
            warn(doubt)
    sizes, draw = drawer(sizes, model, _radio(radio, channel), as_options(array, LINEAR), subcarriers, blocks, seed)
    vectors = subcarriers if blocks is None else blocks + 3 * (sizes.antennas + paths_of(model, sizes.antennas))
    needed = 16 * realizations * vectors * sizes.aps * sizes.users * sizes.antennas
    remedy = f"draw fewer realizations at a time, or fewer {'subcarriers' if blocks is None else 'blocks'}"
    check_fits(needed, "drawing these channels", remedy)
    return written_out(draw(first, realizations)).to(device)


def _radio(given: Radio | Values | None, channel: str) -> Radio:
    """A user's radio, with a warning if it changes values of the channel's own that it does not name."""
    usual = usual_radio(channel)
    radio = as_options(given, usual)
    named = written_in(radio)
    if channel in NO_CARRIER and radio.carrier_hz != usual.carrier_hz:
        warn(f"carrier_hz has no effect on channel={channel}, whose path loss is a fixed law; leave it out")
    lost = [name for name, value in asdict(usual).items() if name not in named and getattr(radio, name) != value]
    if lost:
        changes = ", ".join(f"{name} is {getattr(radio, name):g} and not {getattr(usual, name):g}" for name in lost)
        words = ", ".join(f'"{name}": {value:g}' for name, value in named.items())
        warn(
            f"a Radio replaces the whole radio of channel={channel}, so {changes}; to change only what you name, "
            f"give radio={{{words}}}"
        )
    return radio


def drawer(
    network: Network,
    model: Propagation | Deployment,
    radio: Radio,
    array: Array,
    subcarriers: int,
    blocks: Any,
    seed: int,
) -> tuple[Network, Callable[[int, int], Channels]]:
    """Check a model. Returns its network, and what draws realizations from the first one's index and their count."""
    check_integer("seed", seed, minimum=0)
    _check_fading(model, subcarriers, blocks)
    if not array.plain and (isinstance(model, Propagation) or model.scenario == "rayleigh"):
        raise InputError(
            "the paper's channels and rayleigh are those of a linear array with one polarization; for array.rows or "
            "array.polarizations, use channel=umi, channel=office or a file"
        )
    if isinstance(model, Propagation):
        return network, partial(draw_geometric, network, model, radio, subcarriers, blocks, seed)
    network = model.sized(network)
    draw = partial(draw_rayleigh, network, model, radio, blocks, seed)
    if model.scenario != "rayleigh":
        draw = partial(Drops(network, model, array, float(radio.carrier_hz), seed, blocks).channels, radio, subcarriers)
    for doubt in layout_doubts(model, network):
        warn(doubt)
    return network, draw


def _check_fading(model: Propagation | Deployment, subcarriers: int, blocks: Any) -> None:
    check_blocks("blocks", blocks)
    if blocks == "all":
        raise InputError("blocks=all takes those of a file; give a number for drawn channels, as in blocks=100")
    if blocks is not None:
        check_narrowband(subcarriers)
        if isinstance(model, Propagation) and model.published:
            raise InputError(
                "blocks need the path loss in h, which the published channels keep in stream_snr; "
                "use channel=paper, wide or multipath"
            )
    if subcarriers > 1 and isinstance(model, Deployment) and model.scenario == "rayleigh":
        raise InputError("channel=rayleigh has no delays, and so no subcarriers; give blocks in their place")
