"""The watts that a network draws."""

from dataclasses import dataclass

from torch import Tensor

from cfbeam.errors import InputError, check_number
from cfbeam.serving.rf import rf_mode
from cfbeam.settings import Options, Role, Values, number, optional, setting


def _has_watts(values: Values) -> bool:
    return not values.get("channel.name", "").startswith("published")


def _check_price(name: str, value: object) -> None:
    if not isinstance(value, str):
        check_number(name, value, 0, 1e6)
    elif value != "auto":
        raise InputError(f"{name}={value} is not valid; give the bit/s/Hz that a watt is worth, such as 0.2, or auto")


@dataclass(frozen=True)
class Energy(Options):
    """What an AP's parts draw. The defaults are examples, to be replaced by those of your hardware.

    Attributes:
        efficiency: The share of their input that the power amplifiers radiate, from 0 to 1.
        chain_w: The power in W of an RF chain that is on, with its converters.
        shifter_w: That in W of a phase shifter. A chain that is on has M of them, and none if it is digital.
        ap_w: That in W of the rest of an AP.
        fronthaul_w_per_gbps: The W for each Gbit/s of the data of the users to whom the AP gives any power.
        sleep_w: The W that an AP with no chain on draws in place of `ap_w`; by default the same.
        csi_bits: The bits of each complex number that a centralized precoder exchanges with the APs. They count as
            fronthaul traffic in every block, so they need `csi.coherence`.
        price: For the method `efficient`: the bit/s/Hz that a watt must bring, or `auto` for the most Mbit/J.
    """

    section, role = "energy", Role.CONDITIONS
    efficiency: float = setting(0.3, number(1e-6, 1), when=_has_watts)
    chain_w: float = setting(0.24, number(0, 1e6), when=_has_watts)
    shifter_w: float = setting(0.03, number(0, 1e6), when=lambda values: _has_watts(values) and rf_mode(values).analog)
    ap_w: float = setting(0.825, number(0, 1e6), when=_has_watts)
    fronthaul_w_per_gbps: float = setting(0.25, number(0, 1e6), when=_has_watts)
    sleep_w: float | None = setting(None, optional(number(0, 1e6)), when=_has_watts)
    csi_bits: float = setting(0, number(0, 1e6), when=_has_watts)
    price: float | str = setting(
        0.2, _check_price, role=Role.PARAMETER, when=lambda values: values["algo.name"] == "efficient"
    )


@dataclass(frozen=True)
class Meter:
    """The watts of whatever is designed for N realizations.

    Attributes:
        energy: The hardware.
        noise_w: [N], the receivers' noise power.
        bandwidth_hz: For the fronthaul's traffic.
        coherence: The symbols of a block, if they are known.
        pre_log: The share of a block that the pilots leave.
        shifters: Of each chain.
        sweep_share: The share of a block in which the APs sweep their beams for the pilots.
        sweep_chains: Those that an AP which serves anyone has on meanwhile, at least.
    """

    energy: Energy
    noise_w: Tensor
    bandwidth_hz: float
    coherence: int | None
    pre_log: float
    shifters: int
    sweep_share: float
    sweep_chains: int

    @property
    def snr_w(self) -> Tensor:
        """[N], for radiating as much as the noise power."""
        return self.noise_w / self.energy.efficiency

    @property
    def rate_w(self) -> float:
        """For carrying 1 bit/s/Hz to an AP."""
        return self.energy.fronthaul_w_per_gbps * self.bandwidth_hz / 1e9

    @property
    def number_w(self) -> float:
        """For exchanging one complex number in every block."""
        return self.rate_w * self.energy.csi_bits / (self.coherence or 1)

    def hardware(self, chains: Tensor) -> Tensor:
        """Of APs [...] that send on so many `chains` [...]."""
        energy, on = self.energy, chains.double()
        on = on + self.sweep_share * (self.sweep_chains - on).clamp_min(0)
        awake = on * (energy.chain_w + self.shifters * energy.shifter_w) + energy.ap_w
        return awake.where(chains > 0, energy.ap_w if energy.sleep_w is None else energy.sleep_w)

    def watts(
        self,
        radiated: Tensor,
        in_use: Tensor,
        *,
        chains: Tensor,
        served: Tensor,
        rates: Tensor,
        centralized: Tensor | bool,
    ) -> Tensor:
        """The network's, [N]. The data's power counts for all the time, also while the users send their pilots.

        Args:
            radiated: [N], over the noise power.
            in_use: [N, L, K], whether a user's data passes through an AP.
            chains: [N, L], those that each AP sends on.
            served: [N, L, K], who serves whom.
            rates: [N, K] in bit/s/Hz.
            centralized: [N, L], whether each AP reports every user's effective channel, and gets its precoders back.
        """
        traffic = (in_use.sum(1) * rates).sum(-1) * self.rate_w
        numbers = (chains * (served.shape[-1] + served.sum(-1)) * centralized).sum(-1).double()
        hardware = self.hardware(chains).sum(-1)
        return radiated * self.snr_w + hardware + traffic + numbers * self.number_w
