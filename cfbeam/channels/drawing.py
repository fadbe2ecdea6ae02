"""The channel models by name."""

from dataclasses import fields, replace
from typing import Any

import torch

from cfbeam.channels import deployments, geometric
from cfbeam.channels.batch import Channels
from cfbeam.channels.deployments import Deployment, draw_deployment
from cfbeam.channels.geometric import Propagation, draw_geometric
from cfbeam.channels.network import Network
from cfbeam.channels.radio import Radio
from cfbeam.compute.memory import check_fits
from cfbeam.compute.threads import safe_after_fork
from cfbeam.errors import check_choice, check_integer

PRESETS: dict[str, Propagation | Deployment] = {**geometric.PRESETS, **deployments.PRESETS}


def channel_model(channel: str, **parameters: Any) -> Propagation | Deployment:
    """A preset with some of its parameters changed."""
    check_choice("channel", channel, PRESETS)
    for name in parameters:
        check_choice("channel parameter", name, [field.name for field in fields(PRESETS[channel])])
    return replace(PRESETS[channel], **parameters)


def usual_radio(channel: str) -> Radio:
    """The radio that goes with a preset; the paper's for any other name."""
    return deployments.RADIOS.get(channel, Radio())


@safe_after_fork
def draw_channels(
    network: Network | str,
    realizations: int,
    channel: str = "paper",
    *,
    seed: int = 0,
    radio: Radio | None = None,
    subcarriers: int = 1,
    first: int = 0,
    device: torch.device | str = "cpu",
    **parameters: Any,
) -> Channels:
    """Draw realizations `first` to `first + realizations - 1` of a channel preset.

    Args:
        network: The sizes, such as `"L3K2M8"`.
        realizations: N.
        channel: `paper`, `wide` or `multipath`; 3GPP's `umi` or `office`, which need Sionna; or `published`,
            `published_wide` or `published_multipath`. The last three follow the authors' program, whose
            interference is unphysical except under full-rank ZF: see docs/model.md.
        seed: Realization n depends on this, the network, the channel and n alone.
        radio: Power and noise; by default the paper's, or the deployment's own.
        subcarriers: F, spread over the radio's bandwidth. With more than one, `h` is [N, F, L, K, M].
        first: The index of the first realization.
        device: Where the tensors go.
        parameters: Changes to the preset, named as the `channel` settings are: for example `distance_m`,
            a number or a range `(low, high)`.

    >>> draw_channels("L3K2M8", 10, "wide", distance_m=(20, 50)).h.shape
    torch.Size([10, 3, 2, 8])
    """
    model = channel_model(channel, **parameters)
    check_integer("realizations", realizations)
    check_integer("subcarriers", subcarriers)
    check_integer("first", first, minimum=0)
    sizes = network if isinstance(network, Network) else Network.parse(network)
    needed = 16 * realizations * subcarriers * sizes.aps * sizes.users * sizes.antennas
    check_fits(needed, "drawing these channels", "draw fewer realizations at a time, or fewer subcarriers")
    arguments = radio or usual_radio(channel), subcarriers, seed, first, realizations
    if isinstance(model, Deployment):
        return draw_deployment(sizes, model, *arguments).to(device)
    return draw_geometric(sizes, model, *arguments).to(device)
