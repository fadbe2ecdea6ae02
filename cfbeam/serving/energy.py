"""The watts that a network draws."""

from dataclasses import dataclass

from torch import Tensor

from cfbeam.channels.batch import Channels
from cfbeam.compute.tensors import TINY
from cfbeam.serving.rf import rf_mode
from cfbeam.settings import Options, Role, Values, number, setting


def _has_watts(values: Values) -> bool:
    return not values.get("channel.name", "").startswith("published")


@dataclass(frozen=True)
class Energy(Options):
    """What an AP's parts draw. The defaults are examples, to be replaced by those of your hardware.

    Attributes:
        efficiency: Of the power amplifiers.
        chain_w: An RF chain that is on, with its converters.
        shifter_w: A phase shifter. A chain that is on has M of them, and none if it is digital.
        ap_w: An AP, whatever it does.
        fronthaul_w_per_gbps: For the data of the users to whom the AP gives any power.
    """

    section, role = "energy", Role.CONDITIONS
    efficiency: float = setting(0.3, number(1e-6, 1), when=_has_watts)
    chain_w: float = setting(0.24, number(0, 1e6), when=_has_watts)
    shifter_w: float = setting(0.03, number(0, 1e6), when=lambda values: _has_watts(values) and rf_mode(values).analog)
    ap_w: float = setting(0.825, number(0, 1e6), when=_has_watts)
    fronthaul_w_per_gbps: float = setting(0.25, number(0, 1e6), when=_has_watts)

    def watts(self, channels: Channels, spent: Tensor, chains: Tensor, shifters: int, rates: Tensor) -> Tensor | None:
        """The network's watts [N]; `None` if the channels do not tell the noise power.

        Args:
            channels: N realizations.
            spent: [N, L, K], what each AP radiates for each stream, over the noise power.
            chains: [N], those that are on, as a mean over a block.
            shifters: Of each chain.
            rates: [N, K] in bit/s/Hz.
        """
        if channels.tx_power_dbm is None:
            return None
        radiated = spent.flatten(1).sum(-1) / channels.snr_of(30).clamp_min(TINY)
        gbps = ((spent > 0).sum(1) * rates).sum(-1) * (channels.bandwidth_hz / 1e9)
        hardware = chains * (self.chain_w + shifters * self.shifter_w) + channels.network.aps * self.ap_w
        return radiated / self.efficiency + hardware + gbps * self.fronthaul_w_per_gbps
