"""A look at channels before the work begins, for what their owner cannot have meant."""

import math
from dataclasses import dataclass, field

import torch
from torch import Tensor

from cfbeam.channels.batch import Channels
from cfbeam.channels.radio import Radio
from cfbeam.compute.tensors import inverse_root, power, squared_norm

LOWEST_DB, HIGHEST_DB = -400, 400
SUSPICIOUSLY_STRONG_DB = 80
SUSPICIOUSLY_WEAK_DB = -20

SAMPLED_LINKS = 2**13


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
        survey.add(channels[: max(1, SAMPLED_LINKS // channels.band[0, ..., 0].numel())])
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
    """For a method that reads the users' power: whether the APs' power, which it is compared with, is a guess."""
    if not channels.power_assumed or channels.tx_power_dbm != Radio.tx_power_dbm:
        return []
    if math.isclose(channels.stream_snr[0].sum(-1).max(), Radio().stream_snr(1), rel_tol=0.02):
        return []
    return [
        f"stream_snr is taken to stand for {Radio.tx_power_dbm:g} dBm at the strongest AP, which sets the noise that "
        "csi.power_dbm meets; give the real power as radio.tx_power_dbm, or as Channels(..., tx_power_dbm=...)"
    ]


def gain_doubts(channels: Channels) -> list[str]:
    """For a method that compares β with the noise: whether `path_loss_db` is on the scale of `h`."""
    if channels.path_loss_db is None:
        return []
    ratios = squared_norm(channels.band[:16]).mean(1) / channels.network.antennas / channels[:16].mean_gain()
    if (ratios > 0).sum() < 4 or abs(gap := 10 * math.log10(ratios[ratios > 0].median())) < 20:
        return []
    return [
        f"h is {gap:+.0f} dB from what path_loss_db says, and pilots need both on one scale; correct it or leave it out"
    ]
