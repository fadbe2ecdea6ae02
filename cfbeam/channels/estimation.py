"""What the APs know of the channels: the stage between channels and beams."""

import math
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from cfbeam.channels.batch import Channels
from cfbeam.channels.codebooks import array_columns
from cfbeam.channels.network import Network
from cfbeam.channels.sparse import estimate_sparse
from cfbeam.compute.memory import in_pieces
from cfbeam.compute.randomness import Stream, normal, uniform
from cfbeam.compute.tensors import TINY, scaled, times
from cfbeam.errors import InputError, check_choice, check_integer, check_number


@dataclass(frozen=True)
class CSI:
    """How the APs learn the channels.

    Attributes:
        mode: `perfect`, or `pilots`: users send orthogonal pilots while each AP sweeps its beams.
        power_dbm: A user's power.
        length: τ, the symbols of a pilot; K by default.
        coherence: The symbols of a block. If given, rates are multiplied by the share that the pilots leave.
        estimator: `sparse` looks for paths; `ls` takes the pilots as they come.
        rows: Of a planar array, as in `dft_codebook`; for `sparse`.
        polarizations: Likewise.
    """

    mode: str = "perfect"
    power_dbm: float = 23.0
    length: int | None = None
    coherence: int | None = None
    estimator: str = "sparse"
    rows: int = 1
    polarizations: int = 1

    def __post_init__(self) -> None:
        check_choice("csi", self.mode, ("perfect", "pilots"))
        check_number("csi.power_dbm", self.power_dbm, -200, 1000)
        check_choice("csi.estimator", self.estimator, ("sparse", "ls"))
        for name in ("length", "coherence"):
            if getattr(self, name) is not None:
                check_integer(f"csi.{name}", getattr(self, name))

    def pre_log(self, network: Network, chains: int) -> float:
        """The share of a block that is left when APs with so many `chains` have swept their beams. It checks τ."""
        if self.mode == "perfect":
            return 1.0
        array_columns(network.antennas, self.rows, self.polarizations)
        length = self.length or network.users
        if length < network.users:
            raise InputError(
                f"csi.length={length} is too short for orthogonal pilots of {network.users} users; "
                f"give at least {network.users}"
            )
        symbols = length * math.ceil(network.antennas / chains)
        if self.coherence is not None and symbols >= self.coherence:
            raise InputError(
                f"the pilots take {symbols} symbols, which leaves nothing of csi.coherence={self.coherence}; "
                f"give more than {symbols}, a shorter csi.length, or more RF chains"
            )
        return 1.0 if self.coherence is None else 1 - symbols / self.coherence

    def check(self, channels: Channels) -> None:
        """Refuse channels from which the pilots' SNR cannot be told."""
        if self.mode == "pilots" and channels.tx_power_dbm is None:
            raise InputError(
                "csi=pilots needs the path loss in h, which the published channels keep in stream_snr; "
                "use channel=paper, wide or multipath, or csi=perfect"
            )


def estimate(channels: Channels, csi: CSI, seed: int, threaded: bool) -> tuple[Channels, Tensor | None]:
    """The channels as the APs know them, and the error variance [N, L, F, K] of each entry if there is an error."""
    if csi.mode == "perfect":
        return channels, None
    bytes_each = 16 * 24 * channels.h[0].numel()
    parts = in_pieces(lambda part: _from_pilots(channels[part], csi, seed), len(channels), bytes_each, threaded)
    h, error = (torch.cat(column) for column in zip(*parts, strict=True))
    return replace(channels, h=h), error.transpose(1, 2)


def drifted(channels: Channels, deviation_deg: float, seed: int) -> Channels:
    """The channels during transmission, when each AP's phase has turned."""
    if not deviation_deg:
        return channels
    draws = normal(uniform(seed, Stream.DRIFT, channels.first, len(channels), (channels.network.aps,)))
    phase = torch.from_numpy(draws * math.radians(deviation_deg)).to(channels.h.device)[:, None, :, None, None]
    return replace(channels, h=times(channels.band, torch.complex(phase.cos(), phase.sin())))


def _from_pilots(channels: Channels, csi: CSI, seed: int) -> tuple[Tensor, Tensor]:
    """The estimate [N, F, L, K, M] and its error variance [N, F, L, K]."""
    assert channels.tx_power_dbm is not None
    h, network = channels.band, channels.network
    pilot_snr = channels.stream_snr.sum(-1) * 10 ** ((csi.power_dbm - channels.tx_power_dbm) / 10)
    # An AP without power has no noise level, and no use for an estimate.
    variance = torch.where(pilot_snr > 0, 1 / ((csi.length or network.users) * pilot_snr), 0)[:, None, :, None]
    deviation = variance.sqrt().unsqueeze(-1)
    draws = normal(uniform(seed, Stream.PILOTS, channels.first, len(h), (*h.shape[1:], 2))) / math.sqrt(2)
    y = scaled(h, pilot_snr[:, None, :, None, None] > 0)
    y += scaled(torch.view_as_complex(torch.from_numpy(draws)).to(h.device), deviation)
    if csi.estimator == "ls":
        return y, variance.expand(h.shape[:-1])
    grid = csi.polarizations, csi.rows, array_columns(network.antennas, csi.rows, csi.polarizations)
    found, error = estimate_sparse(scaled(y, 1 / deviation.clamp_min(TINY)).view(-1, *grid))
    return scaled(found.view(h.shape), deviation), error.view(h.shape[:-1]) * variance
