"""Transmit power and noise."""

import math
from dataclasses import dataclass

from cfbeam.settings import Options, Role, number, setting

SPEED_OF_LIGHT = 299_792_458.0

NO_CARRIER = ("rayleigh", "file")
"""The channels whose gains do not follow from the carrier frequency."""


@dataclass(frozen=True)
class Radio(Options):
    """The link budget. The defaults are those of Yetis et al.

    The noise power in dBm is `noise_dbm_per_hz + 10·log10(bandwidth_hz) + noise_figure_db`.

    Attributes:
        tx_power_dbm: One AP's whole transmit power, in dBm.
        bandwidth_hz: The bandwidth in Hz. It sets the noise power, and turns a spectral efficiency into bit/s.
        carrier_hz: The carrier frequency in Hz, from which the path loss follows. It has no effect on `rayleigh`
            channels or a file's.
        noise_dbm_per_hz: The thermal noise's power density, in dBm/Hz.
        noise_figure_db: A receiver's noise figure, in dB.
    """

    section, role = "radio", Role.CONDITIONS
    tx_power_dbm: float = setting(43.0, number(-200, 200))
    bandwidth_hz: float = setting(850e6, number(1, 1e15))
    carrier_hz: float = setting(28e9, number(1e3, 1e15), when=lambda values: values["channel.name"] not in NO_CARRIER)
    noise_dbm_per_hz: float = setting(-174.0, number(-300, 100))
    noise_figure_db: float = setting(0.0, number(0, 100))

    def stream_snr(self, users: int) -> float:
        """`p_T/(K σ²)`: the power of one stream over the noise power, linear."""
        noise_dbm = self.noise_dbm_per_hz + 10 * math.log10(self.bandwidth_hz) + self.noise_figure_db
        return 10 ** ((self.tx_power_dbm - noise_dbm) / 10) / users

    def free_space_loss_db(self, distance_m: float) -> float:
        """`20·log10(4π·d·f_c/c)`."""
        return 20 * math.log10(4 * math.pi * distance_m * self.carrier_hz / SPEED_OF_LIGHT)

    def offsets_hz(self, subcarriers: int) -> list[float]:
        """How far each of F subcarriers lies from the carrier.

        >>> Radio(bandwidth_hz=400.0).offsets_hz(4)
        [-150.0, -50.0, 50.0, 150.0]
        """
        return [(index - (subcarriers - 1) / 2) * self.bandwidth_hz / subcarriers for index in range(subcarriers)]
