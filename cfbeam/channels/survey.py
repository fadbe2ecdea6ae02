"""A look at channels before the work begins, for what their owner cannot have meant."""

import math
from dataclasses import dataclass, field

import numpy as np
import torch
from torch import Tensor

from cfbeam.channels.batch import Channels
from cfbeam.channels.radio import Radio
from cfbeam.compute.tensors import TINY, inverse_root, power, squared_norm

LOWEST_DB, HIGHEST_DB = -400, 400
SUSPICIOUSLY_STRONG_DB = 80
SUSPICIOUSLY_WEAK_DB = -20

SAMPLED_LINKS = 2**13


def _sample(channels: Channels) -> Channels:
    return channels[: max(1, SAMPLED_LINKS // channels.band[0, ..., 0].numel())]


@dataclass
class Survey:
    """Counts of link SNRs by the dB and of blocked links and users, and which antennas [L, M] were ever heard."""

    counts: Tensor = field(
        default_factory=lambda: torch.zeros(HIGHEST_DB - LOWEST_DB + 1, dtype=torch.long, device="cpu")
    )
    links: int = 0
    users: int = 0
    blocked_users: int = 0
    heard: Tensor | None = None
    has_phases: bool = False

    @classmethod
    def of(cls, channels: Channels) -> "Survey":
        """The survey of a batch's first few thousand links."""
        survey = cls()
        survey.add(_sample(channels))
        return survey

    def add(self, channels: Channels) -> None:
        """Count a batch."""
        snr = channels.link_snr().cpu()
        decibels = (10 * snr[snr > 0].log10()).round().clamp(LOWEST_DB, HIGHEST_DB).long()
        self.counts += torch.bincount(decibels - LOWEST_DB, minlength=len(self.counts))
        self.links += snr.numel()
        self.users += snr[:, 0].numel()
        self.blocked_users += int((snr == 0).all(1).sum())
        if self.heard is None or not self.heard.all():
            heard = (channels.band != 0).any(-2).flatten(0, 1).any(0).cpu()
            self.heard = heard if self.heard is None else self.heard | heard
        self.has_phases = self.has_phases or bool(channels.h.imag.any())

    def quantile_db(self, share: float) -> int:
        """The SNR that this share of the links that are not blocked reach at most."""
        below = self.counts.cumsum(0)
        return LOWEST_DB + int((below < max(1, share * int(below[-1]))).sum())

    def describe(self) -> str:
        """The range of link SNRs and what is blocked."""
        blocked = self.links - int(self.counts.sum())
        low, median, high = map(self.quantile_db, (0, 0.5, 1))
        snrs = f"link SNRs {low} to {high} dB, median {median} dB; " if blocked < self.links else ""
        return (
            f"{snrs}{blocked:,} of {self.links:,} links blocked ({blocked / self.links:.0%}), "
            f"{self.blocked_users:,} of {self.users:,} users at every AP"
        )

    def doubts(self) -> list[str]:
        """All that looks wrong, each with its remedy."""
        return [*self.value_doubts(), *self._snr_doubts()]

    def value_doubts(self) -> list[str]:
        """What looks wrong with `h` itself, at any power."""
        assert self.heard is not None
        doubts, padded = [], self.heard.any(-1) & ~self.heard.all(-1)
        if self.heard.any() and not self.has_phases and self.heard.shape[-1] > 1:
            doubts.append(
                "the channel is real, so it may be magnitudes, one of two parts or a table of rays; "
                "give each antenna's complex gain, since beams are chosen by its phase"
            )
        if padded.any():
            ap = int(padded.nonzero()[0])
            doubts.append(
                f"AP {ap} is heard on only {int(self.heard[ap].sum())} of its {self.heard.shape[-1]} antennas; if it "
                "is padded with zeros, its beams send power into antennas that it lacks, so give all APs one size"
            )
        return doubts

    def _snr_doubts(self) -> list[str]:
        if not self.counts.any():
            return ["every link is blocked, so every rate is 0; check channel.variable and channel.subcarrier"]
        if (median := self.quantile_db(0.5)) > SUSPICIOUSLY_STRONG_DB:
            return [
                f"the median link SNR is {median} dB, so path loss seems to be missing from h; "
                "include it, give stream_snr, or apply it as in channel.gain_db=-100"
            ]
        if (strong := self.quantile_db(0.9)) < SUSPICIOUSLY_WEAK_DB:
            return [
                f"nine links in ten have an SNR of {strong} dB or less, so path loss seems to be counted twice; "
                "keep it in h or in stream_snr, not both, or correct it with channel.gain_db"
            ]
        return []


def angle_doubts(channels: Channels, mirrored: bool) -> list[str]:
    """What looks wrong with the angles of departure, with the remedy. `mirrored` if they were, on reading."""
    (angle,) = channels.features("angle")
    for name, values in (("angle", angle), ("elevation", channels.elevation)):
        if values is not None and values.abs().max() > 2 * math.pi + 1e-6:
            return [f"{name} reaches {values.abs().max():.0f}, so it seems to be in degrees; save it in radians"]
    h, elevation = channels.band[:, 0], channels.elevation
    h = (h * inverse_root(squared_norm(h)).unsqueeze(-1)).unflatten(-1, (channels.array.polarizations, -1))

    def share(angle: Tensor, elevation: Tensor | None) -> float:
        """The mean share of a link's power in that direction."""
        wave = channels.array.steering(angle, channels.network.antennas, elevation).view(h.shape)
        return float(power((h * wave.conj()).sum(-1)).sum(-1).mean()) / h.shape[-1]

    enough = max(2 * share(angle, elevation), 0.2)
    if share(-angle, elevation) > enough or (elevation is not None and share(-angle, -elevation) > enough):
        remedy = f"channel.mirror_angles={str(not mirrored).lower()}"
        return [f"the channels point at the mirror images of their angles; give {remedy}, or check channel.convention"]
    if elevation is not None and share(angle, -elevation) > enough:
        return ["the channels point at the mirror images of their elevations; change the sign of elevation"]
    return []


def power_doubts(channels: Channels) -> list[str]:
    """Whether the APs' power is a guess. The watts rest on it, and so does the noise that a user's power meets."""
    if not channels.power_assumed or channels.tx_power_dbm != Radio.tx_power_dbm or stands_for(channels, Radio()):
        return []
    return [
        f"stream_snr is taken to stand for {Radio.tx_power_dbm:g} dBm at the strongest AP, on which the watts and the "
        "users' own SNR rest; give the real power and bandwidth as radio.tx_power_dbm and radio.bandwidth_hz, "
        "or as Channels(..., tx_power_dbm=..., bandwidth_hz=...)"
    ]


def stands_for(channels: Channels, radio: Radio) -> bool:
    """Whether `stream_snr` is what that radio gives."""
    return math.isclose(channels.stream_snr[0].sum(-1).max(), radio.stream_snr(1), rel_tol=0.02)


def gain_doubts(channels: Channels, order_only: bool = False) -> list[str]:
    """Where `h` contradicts `path_loss_db`. A method that reads its `order_only` needs no common scale."""
    if channels.path_loss_db is None:
        return []
    some = _sample(channels).to("cpu")
    (loss_db,) = some.features("path_loss_db")
    by_loss = some.changed(known_gain=None).mean_gain().clamp_min(TINY)
    measured, stated = (
        10 * values.log10() for values in (squared_norm(some.band).mean(1) / some.network.antennas, by_loss)
    )
    heard = (some.link_snr() > 0) & measured.isfinite()
    if (count := int(heard.sum())) < 4:
        return []

    def level_and_spread(gaps_db: Tensor) -> tuple[float, float]:
        low, middle, high = np.percentile(gaps_db[heard].numpy(), [25, 50, 75])
        return middle, high - low

    # Rayleigh fading alone puts the median 1.6 dB down and the quartiles 6.8 dB apart, and more in a small sample.
    most_level, most_spread = 6 + 30 / math.sqrt(count), 12 + 40 / math.sqrt(count)
    level, spread = level_and_spread(measured - stated)
    if order_only:  # The loss may then be in `stream_snr`.
        spread = min(spread, level_and_spread(measured + 10 * some.stream_snr.log10() - stated)[1])
    if abs(level) > most_level and abs(level_and_spread(measured - loss_db)[0]) <= most_level:
        return ["path_loss_db seems to hold gains, so the weakest links count as the strongest; change its sign"]
    if spread > most_spread:
        fault = "path_loss_db does not follow h from link to link"
        return [f"{fault}, and it tells which links are strong; check its axes and that it is in dB, or leave it out"]
    if abs(level) > most_level and not order_only:
        return [
            f"h is {level:+.0f} dB from what path_loss_db says, and this method needs both on one scale; correct it, "
            "give the antennas' gain as element_gain_db, or leave it out"
        ]
    return []
