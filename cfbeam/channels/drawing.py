"""The channel models by name."""

from collections.abc import Callable
from dataclasses import fields, replace
from functools import partial
from typing import Any

import torch

from cfbeam.channels import geometric, scenario
from cfbeam.channels.array import Array, checked_array
from cfbeam.channels.batch import Channels
from cfbeam.channels.deployments import Drops
from cfbeam.channels.geometric import Propagation, draw_geometric
from cfbeam.channels.layout_doubts import layout_doubts
from cfbeam.channels.network import Network
from cfbeam.channels.radio import Radio
from cfbeam.channels.scenario import Deployment
from cfbeam.compute.memory import check_fits
from cfbeam.compute.threads import safe_after_fork
from cfbeam.errors import InputError, check_choice, check_integer, warn

PRESETS: dict[str, Propagation | Deployment] = {**geometric.PRESETS, **scenario.PRESETS}


def channel_model(channel: str, **parameters: Any) -> Propagation | Deployment:
    """A preset with some of its parameters changed."""
    check_choice("channel", channel, PRESETS)
    for name in parameters:
        check_choice("channel parameter", name, [field.name for field in fields(PRESETS[channel])])
    return replace(PRESETS[channel], **parameters)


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
    radio: Radio | None = None,
    array: Array | None = None,
    subcarriers: int = 1,
    first: int = 0,
    device: torch.device | str = "cpu",
    **parameters: Any,
) -> Channels:
    """Draw realizations `first` to `first + realizations - 1` of a channel preset.

    Args:
        network: The sizes, such as `"L3K2M8"`. A deployment's `ap_positions` and `user_positions` set L and K.
        realizations: N.
        channel: `paper`, `wide` or `multipath`; 3GPP's `umi` or `office`, which need Sionna; or `published`,
            `published_wide` or `published_multipath`. The last three follow the authors' program, whose
            interference is unphysical except under full-rank ZF: see docs/model.md.
        seed: Realization n depends on this, the network, the channel and n alone.
        radio: Power and noise; by default the paper's, or the deployment's own.
        array: The APs' antenna array. Only the deployments have others than the linear one.
        subcarriers: F, spread over the radio's bandwidth. With more than one, `h` is [N, F, L, K, M].
        first: The index of the first realization.
        device: Where the tensors go.
        parameters: Changes to the preset, named as the `channel` settings are: for example `distance_m`,
            a number or a range `(low, high)`.

    >>> draw_channels("L3K2M8", 10, "wide", distance_m=(20, 50)).h.shape
    torch.Size([10, 3, 2, 8])
    """
    check_integer("realizations", realizations)
    check_integer("subcarriers", subcarriers)
    check_integer("first", first, minimum=0)
    model, sizes = (
        channel_model(channel, **parameters),
        network if isinstance(network, Network) else Network.parse(network),
    )
    sizes, draw = drawer(sizes, model, radio or usual_radio(channel), checked_array(array), subcarriers, seed)
    needed = 16 * realizations * subcarriers * sizes.aps * sizes.users * sizes.antennas
    check_fits(needed, "drawing these channels", "draw fewer realizations at a time, or fewer subcarriers")
    return draw(first, realizations).to(device)


def drawer(
    network: Network, model: Propagation | Deployment, radio: Radio, array: Array, subcarriers: int, seed: int
) -> tuple[Network, Callable[[int, int], Channels]]:
    """Check a model. Returns its network, and what draws realizations from the first one's index and their count."""
    if isinstance(model, Deployment):
        drops = Drops(model.sized(network), model, array, float(radio.carrier_hz), seed)
        for doubt in layout_doubts(model, drops.network):
            warn(doubt)
        return drops.network, partial(drops.channels, radio, subcarriers)
    if not array.plain:
        raise InputError(
            "the paper's channels are those of a linear array with one polarization; for array.rows or "
            "array.polarizations, use channel=umi, channel=office or a file"
        )
    return network, partial(draw_geometric, network, model, radio, subcarriers, seed)
