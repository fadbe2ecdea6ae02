"""The users' rates over a drop's blocks, or over a sample's subcarriers. `⟨·⟩` is the mean over those.

instantaneous   ⟨ log2(1 + |T[k,k]|² / (n_k + Σ_{j≠k} |T[k,j]|²)) ⟩
hardening       log2(1 + |⟨T[k,k]⟩|² / (⟨n_k⟩ + ⟨Σ_{j≠k} |T[k,j]|²⟩ + ⟨|T[k,k] − ⟨T[k,k]⟩|²⟩))
estimated       as `instantaneous`, with T from the estimate, and with the estimate's error as interference

Stream j reaches user k's detector with the amplitude `T[k,j]`, beside the noise `n_k`. That is 1 in the downlink. In
the uplink it is 0 for a user whom no AP hears.
"""

from collections.abc import Callable
from dataclasses import dataclass

from torch import Tensor

from cfbeam.compute.tensors import TINY, power
from cfbeam.rates.coupling import Coupling, in_each_slice, in_the_mean
from cfbeam.rates.reception import Reception
from cfbeam.rates.sinr import shannon
from cfbeam.settings import Part, Parts


def instantaneous(reception: Reception) -> Tensor:
    """The mean [N, K] of equation (6). Each user knows its effective channel, which is also called genie-aided."""
    sinr = power(reception.own) / (reception.noise + reception.interference).clamp_min(TINY)
    return shannon(sinr).mean(1)


def hardening(reception: Reception) -> Tensor:
    """The use-and-then-forget bound [N, K]. Each user knows only its mean amplitude, and takes the rest for noise."""
    mean = reception.own.mean(1)
    variance = power(reception.own - mean.unsqueeze(1)).mean(1)
    interference = reception.interference.mean(1)
    noise = reception.noise.mean(1)
    sinr = power(mean) / (noise + interference + variance).clamp_min(TINY)
    return shannon(sinr)


@dataclass(frozen=True)
class Rate(Part):
    """What a user's detector knows of its channel, and so which rate it reaches.

    Attributes:
        of: Gives the rates [N, K] in bit/s/Hz.
        coupling: Gives them as a function of the streams' powers, for power control.
        scaling: The one that suits it.
        least_blocks: The fewest for which it can be trusted; 0 if it needs none.
        on_estimate: Whether the reception is worked out on the estimate, as a central unit would.
    """

    of: Callable[[Reception], Tensor]
    coupling: Callable[[Reception], Coupling] = in_each_slice
    scaling: str = "block"
    least_blocks: int = 0
    on_estimate: bool = False


RATES = Parts(
    instantaneous=Rate(instantaneous),
    hardening=Rate(hardening, in_the_mean, scaling="average", least_blocks=20),
    estimated=Rate(instantaneous, on_estimate=True),
)
