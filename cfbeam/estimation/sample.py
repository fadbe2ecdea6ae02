"""Channel state information (CSI): what the APs know of the channels, and how their phases err."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from cfbeam.channels.array import Array
from cfbeam.channels.batch import Channels
from cfbeam.channels.paths import estimate_sparse, hidden_power
from cfbeam.compute.randomness import Stream, normal, uniform
from cfbeam.compute.tensors import TINY, first_best, pick, scaled, squared_norm, take, times
from cfbeam.compute.threads import spread
from cfbeam.errors import InputError
from cfbeam.settings import Options, Part, Parts, Role, Values, choice, integer, number, optional, part_of, setting

CSI_MODES = Parts(perfect=Part(), pilots=Part(reads=("csi.power_dbm", "csi.length", "csi.estimator")))


def _estimator(values: Values) -> str:
    return "mmse" if values["blocks"] else "sparse"


def _counts_symbols(values: Values) -> bool:
    return values["csi.name"] == "pilots" or bool(values["energy.csi_bits"])


@dataclass(frozen=True)
class CSI(Options):
    """How the APs learn the channels.

    Attributes:
        mode: `perfect`, or `pilots`: users send pilots while each AP sweeps its beams. With blocks, the beams stay.
        power_dbm: A user's power.
        length: τ, the symbols of a pilot; K by default. With fewer, users share pilots and contaminate each other.
        coherence: The symbols of a block. If given, rates are multiplied by the share that any pilots leave.
        estimator: `sparse` is Newtonized orthogonal matching pursuit, `ls` least squares, and `mmse` the MMSE
            estimator, which needs blocks. By default it is `mmse` with blocks, and `sparse` without.
        rows: For `sparse`, in place of those of the channels' `array`.
        polarizations: Likewise.
    """

    section, role = "csi", Role.CONDITIONS
    mode: str = part_of(CSI_MODES, "perfect", key="name")
    power_dbm: float = setting(23.0, number(-200, 1000))
    length: int | None = setting(None, optional(integer(1, 10**9)))
    coherence: int | None = setting(None, optional(integer(1, 10**15)), when=_counts_symbols)
    estimator: str | None = setting(None, optional(choice(("sparse", "ls", "mmse"))), older="sparse", usual=_estimator)
    rows: int = 1
    polarizations: int = 1

    def pre_log(self, users: int, rounds: int) -> float:
        """The share of a block that is left for data when the `users` have sent their pilots so many times."""
        if self.mode == "perfect" or self.coherence is None:
            return 1.0
        symbols = (self.length or users) * rounds
        if symbols >= self.coherence:
            raise InputError(
                f"the pilots take {symbols} symbols, which leaves nothing of csi.coherence={self.coherence}; "
                f"give more than {symbols}, {'more RF chains, ' * (rounds > 1)}or a shorter csi.length"
            )
        return 1 - symbols / self.coherence


@dataclass(frozen=True)
class Estimate:
    """All that the design may see. The last three are [N, L, F, K], and `None` with perfect knowledge.

    Attributes:
        channels: With the estimate as `h`, and the true channel's β, which counts as known.
        error: The variance of each entry's error, as the estimator states it. It does not know β.
        shrinkage: The factor that makes the estimate a conditional mean, given β.
        posterior_error: The variance of that mean's error.
    """

    channels: Channels
    error: Tensor | None = None
    shrinkage: Tensor | None = None
    posterior_error: Tensor | None = None

    @property
    def mean_gain(self) -> Tensor:
        """β [N, L, K]."""
        return self.channels.mean_gain()


def estimate_channels(
    channels: Channels,
    csi: CSI,
    seed: int,
    path_gain: bool = True,
    array: Array | None = None,
    piece: int | None = None,
) -> Estimate:
    """The channels as the APs know them, from a `piece` of so many realizations on each thread.

    Estimating their `path_gain` takes time, so it can be left out. An `array` replaces their own for the estimator.
    """
    if csi.mode == "perfect":
        return Estimate(channels)
    gain, heard = channels.mean_gain(), channels.changed(array=array or channels.array)
    parts = spread(lambda part: _from_pilots(heard[part], gain[part], csi, seed), len(channels), piece)
    h, *rest = (torch.cat(column) for column in zip(*parts, strict=True))
    known = channels.changed(h=h.view(channels.h.shape), known_gain=gain, path_gain=None)
    if path_gain and channels.path_gain is not None:
        known = known.changed(path_gain=_path_gain(known))
    return Estimate(known, *(part.transpose(1, 2) for part in rest))


def _path_gain(known: Channels) -> Tensor:
    """The strongest path's fading amplitude [N, L, K], from what an estimate holds in that path's direction."""
    h, antennas = known.band, known.network.antennas
    if known.angle is not None:
        wave = known.array.steering(known.angle, antennas, known.elevation).unsqueeze(1)
        h = times(h, wave.conj()).unflatten(-1, (known.array.polarizations, -1)).mean(-1)
    usual = known.mean_gain() if known.path_loss_db is None else 10 ** (-known.path_loss_db / 10)
    return (squared_norm(h).mean(1) / h.shape[-1] / usual.clamp_min(TINY)).sqrt()


def assign_pilots(gain: Tensor, length: int) -> Tensor:
    """Each user's pilot [N, K] among `length`, for β [N, L, K].

    The first users get one each. A later one takes the pilot with the least summed β at its strongest AP.
    """
    count, _, users = gain.shape
    pilots, masters = torch.arange(users, device=gain.device).repeat(count, 1), first_best(gain.mT)
    for user in range(length, users):
        on_pilot = pilots[:, :user, None] == torch.arange(length, device=gain.device)
        pilots[:, user] = first_best(-(pick(gain, masters[:, user])[:, :user, None] * on_pilot).sum(1))
    return pilots


def on_each_pilot(pilots: Tensor, length: int) -> Tensor:
    """Whether a user is on each of so many pilots, [N, pilot, K], from the users' `pilots` [N, K]."""
    return pilots.unsqueeze(1) == torch.arange(length, device=pilots.device).unsqueeze(-1)


def with_phase_errors(channels: Channels, deviation_deg: float, seed: int) -> Channels:
    """The channels during transmission, when each AP's phase has turned."""
    if not deviation_deg:
        return channels
    draws = normal(uniform(seed, Stream.PHASE_ERRORS, channels.first, len(channels), (channels.network.aps,)))
    phase = torch.from_numpy(draws * math.radians(deviation_deg)).to(channels.h.device)[:, None, :, None, None]
    return channels.changed(h=times(channels.band, torch.complex(phase.cos(), phase.sin())).view(channels.h.shape))


def contaminated(variance: Tensor, gain: Tensor, share: Tensor) -> Tensor:
    """The error variance of a user with that `gain`, who gets a `share` of an estimate with that `variance`."""
    return share.square() * variance + gain * (1 - share)


def _from_pilots(channels: Channels, gain: Tensor, csi: CSI, seed: int) -> tuple[Tensor, ...]:
    """The estimate [N, F, L, K, M], and the last three fields of `Estimate` as [N, F, L, K]."""
    users, length, own = channels.network.users, csi.length or channels.network.users, gain.unsqueeze(1)
    if length >= users:
        return _estimate(channels, channels.band, own, csi, seed)
    # An AP hears the sum of a pilot's channels, and shares its estimate out in proportion to β.
    pilots = assign_pilots(gain, length)
    on_pilot = on_each_pilot(pilots, length)[:, None, None]
    together, index = (own.unsqueeze(-2) * on_pilot).sum(-1), pilots[:, None, None]
    found, *rest = _estimate(channels, on_pilot.to(channels.h.dtype) @ channels.band, together, csi, seed)
    error, shrinkage, posterior_error = (take(values, index, -1) for values in rest)
    share = own / take(together, index, -1).clamp_min(TINY)
    error, posterior_error = (contaminated(variance, own, share) for variance in (error, posterior_error))
    return scaled(take(found, index.unsqueeze(-1), -2), share.unsqueeze(-1)), error, shrinkage, posterior_error


def _estimate(channels: Channels, h: Tensor, gain: Tensor, csi: CSI, seed: int) -> tuple[Tensor, ...]:
    """The same for what is sent on each pilot, `h` [N, F, L, pilot, M], whose β is `gain` [N, 1, L, pilot]."""
    pilot_snr = ((csi.length or channels.network.users) * channels.snr_of(csi.power_dbm))[:, None, None, None]
    # A network without power has no noise level, and no use for an estimate.
    variance = torch.where(pilot_snr > 0, 1 / pilot_snr, 0)
    deviation = variance.sqrt().unsqueeze(-1)
    draws = normal(uniform(seed, Stream.PILOTS, channels.first, len(h), (*h.shape[1:], 2))) / math.sqrt(2)
    y = scaled(h, deviation > 0) + scaled(torch.view_as_complex(torch.from_numpy(draws)).to(h.device), deviation)
    if csi.estimator == "ls":
        shrinkage = (gain / (gain + variance).clamp_min(TINY)).expand(h.shape[:-1])
        return y, variance.expand(h.shape[:-1]), shrinkage, shrinkage * variance
    grid = channels.array.grid(h.shape[-1])
    found, error = estimate_sparse(scaled(y, 1 / deviation.clamp_min(TINY)).view(-1, *grid))
    found, error = found.view(h.shape), error.view(h.shape[:-1]) * variance
    # Where nothing was found, the error is the channel itself: as strong as β says, unless that would have shown.
    hidden = hidden_power(*grid) * variance
    unseen = gain * hidden / (gain + hidden).clamp_min(TINY)
    return scaled(found, deviation), error, torch.ones_like(error), torch.where(squared_norm(found) > 0, error, unseen)
