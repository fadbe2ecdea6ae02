"""What the APs know before they choose their beams: a sample's estimate, or a drop's training blocks."""

from dataclasses import dataclass, field, replace

from torch import Tensor

from cfbeam.channels.array import Array
from cfbeam.channels.batch import Channels
from cfbeam.channels.codebooks import Codebook
from cfbeam.compute.tensors import TINY, join, joined, scaled, squared_norm, take, times
from cfbeam.compute.threads import spread
from cfbeam.estimation.csi import CSI
from cfbeam.estimation.effective import Errors
from cfbeam.estimation.ls import ls_errors
from cfbeam.estimation.pilots import Pilots
from cfbeam.estimation.sparse import sparse


@dataclass(frozen=True)
class Estimate:
    """All that clusters, powers and beams may be chosen from.

    Attributes:
        channels: With the estimate as `h`, and the true channel's β, which counts as known.
        errors: What the estimator states of its error.
    """

    channels: Channels
    errors: Errors = field(default_factory=Errors)

    @property
    def mean_gain(self) -> Tensor:
        """β [N, L, K]."""
        return self.channels.mean_gain()

    def through(self, codebook: Codebook) -> "Swept":
        """With its gain on every beam."""
        h = self.channels.band
        return Swept(self.channels, self.errors, gains=codebook.gains(h), channel_gain=squared_norm(h.transpose(1, 2)))


@dataclass(frozen=True, kw_only=True)
class Swept(Estimate):
    """An estimate, with what a sweep over the codebook shows of it.

    Attributes:
        gains: [N, L, F, K, B + 1], as `Codebook.gains` gives them.
        channel_gain: `‖ĥ‖²` [N, L, F, K].
    """

    gains: Tensor
    channel_gain: Tensor

    def __getitem__(self, rows: slice | Tensor) -> "Swept":
        """Some of the realizations."""
        arrays = {"gains": self.gains[rows], "channel_gain": self.channel_gain[rows]}
        return replace(self, channels=self.channels[rows], errors=self.errors.rows(rows), **arrays)


def estimate_channels(
    channels: Channels,
    csi: CSI,
    seed: int,
    *,
    path_gain: bool = True,
    array: Array | None = None,
    piece: int | None = None,
) -> Estimate:
    """A sample as the APs know it, from a `piece` of so many realizations on each thread.

    Estimating its `path_gain` takes time, so it can be left out. An `array` replaces its own for the estimator.
    """
    if csi.mode == "perfect":
        return Estimate(channels)
    channels = channels.changed(known_gain=channels.mean_gain())
    parts = spread(lambda part: _from_pilots(channels[part], csi, seed, array or channels.array), len(channels), piece)
    h, errors = zip(*parts, strict=True)
    known = channels.changed(h=joined(h).view(channels.h.shape), path_gain=None)
    if path_gain and channels.path_gain is not None:
        known = known.changed(path_gain=_path_gain(known))
    return Estimate(known, join(errors))


def _from_pilots(channels: Channels, csi: CSI, seed: int, array: Array) -> tuple[Tensor, Errors]:
    """The estimate [N, F, L, K, M] after a beam sweep, and its errors."""
    pilots, gain = Pilots.of(channels, csi), channels.mean_gain().unsqueeze(1)
    y = pilots.heard_in_sweep(channels, seed)
    gain_on_pilot = pilots.summed(gain) if pilots.shared else gain
    if csi.estimator == "ls":
        found, errors = y, ls_errors(pilots.noise_variance(), gain_on_pilot)
    else:
        found, errors = sparse(y, pilots.noise_variance(), gain_on_pilot, array)
    if not pilots.shared:
        return found, errors
    share, errors = pilots.share_out(errors, gain)
    on_own_pilot = take(found, pilots.assigned[:, None, None, :, None], -2)
    return scaled(on_own_pilot, share.unsqueeze(-1)), errors


def _path_gain(known: Channels) -> Tensor:
    """The strongest path's fading amplitude [N, L, K], from what an estimate holds in that path's direction."""
    h, antennas = known.band, known.network.antennas
    if known.angle is not None:
        wave = known.array.steering(known.angle, antennas, known.elevation).unsqueeze(1)
        h = times(h, wave.conj()).unflatten(-1, (known.array.polarizations, -1)).mean(-1)
    usual = known.mean_gain() if known.path_loss_db is None else 10 ** (-known.path_loss_db / 10)
    return (squared_norm(h).mean(1) / h.shape[-1] / usual.clamp_min(TINY)).sqrt()
