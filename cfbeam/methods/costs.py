"""What a method costs: the symbols that its pilots take, and its watts."""

import math

from cfbeam.channels.batch import Channels
from cfbeam.channels.network import Network
from cfbeam.compute.tensors import TINY
from cfbeam.methods.method import Method
from cfbeam.serving.energy import Meter


def pre_log(method: Method, network: Network) -> float:
    """The share of a block that the pilots leave. Unless the beams stay, they are sent until all were heard."""
    rounds = 1 if method.has_blocks else math.ceil(network.antennas / method.rf.most_chains(network))
    return method.csi.pre_log(network.users, rounds)


def meter_for(method: Method, channels: Channels) -> Meter | None:
    """What counts the watts of a design for these channels; `None` if they do not tell the noise power."""
    if channels.tx_power_dbm is None:
        return None
    network = channels.network
    data_share = pre_log(method, network)
    return Meter(
        energy=method.energy,
        noise_w=1 / channels.snr_of(30).clamp_min(TINY),  # 30 dBm is 1 W.
        bandwidth_hz=channels.bandwidth_hz,
        coherence=method.csi.coherence,
        pre_log=data_share,
        shifters=network.antennas * method.rf.analog,
        sweep_share=0 if method.has_blocks else 1 - data_share,
        sweep_chains=min(method.rf.most_chains(network), network.antennas),
    )
