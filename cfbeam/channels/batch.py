"""A batch of channel realizations."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor

from cfbeam.channels.network import Network
from cfbeam.compute.tensors import TINY, TensorRecord, as_tensor, squared_norm
from cfbeam.errors import InputError, check_integer

LINK_ARRAYS = ("stream_snr", "path_loss_db", "angle", "path_gain")
"""The arrays with one real number for each link."""

POSITIONS = ("ap_positions", "user_positions")


@dataclass(frozen=True, eq=False, repr=False)
class Channels(TensorRecord):
    """N realizations of a network's channels. Arrays are converted to double-precision tensors.

    Attributes:
        h: [N, L, K, M], from AP l to user k, who receives `h^H x`; or [N, F, L, K, M] on F subcarriers.
        stream_snr: [N, L, K], or what broadcasts to it: the power that AP l spends on stream k,
            over the noise power, linear.
        path_loss_db: [N, L, K], optional, of each link's strongest path, shadowing included.
        angle: [N, L, K], optional: that path's angle of departure in radians from broadside.
        path_gain: [N, L, K], optional: that path's fading amplitude `|β|`.
        initial_beams: [N, inits, L, K], optional: starts that replace the random ones.
        first: The index of the first realization in its run, which all that is random depends on.
        tx_power_dbm: The power of an AP that `stream_snr` stands for, which the pilots' power is compared with.
            `None` if `stream_snr` holds the path loss too.
        ap_positions: [N, L, 3], optional, in metres.
        user_positions: [N, K, 3], likewise.

    >>> Channels(torch.ones(5, 3, 2, 8), stream_snr=10.0)[1:3].network
    Network(aps=3, users=2, antennas=8)
    """

    h: Tensor
    stream_snr: Tensor
    path_loss_db: Tensor | None = None
    angle: Tensor | None = None
    path_gain: Tensor | None = None
    initial_beams: Tensor | None = None
    first: int = 0
    tx_power_dbm: float | None = 43.0
    ap_positions: Tensor | None = None
    user_positions: Tensor | None = None

    def __post_init__(self) -> None:
        check_integer("first", self.first, minimum=0)
        device = self.h.device if isinstance(self.h, Tensor) else "cpu"
        h = as_tensor("h", self.h, device).detach().to(torch.complex128).resolve_conj().contiguous()
        if h.ndim not in (4, 5) or 0 in h.shape:
            raise InputError(
                f"h has shape {list(h.shape)}; give [realizations, APs, users, antennas], or for a band "
                "[realizations, subcarriers, APs, users, antennas]"
            )
        object.__setattr__(self, "h", h.squeeze(1) if h.ndim == 5 else h)
        links = (len(h), *h.shape[-3:-1])
        for name in LINK_ARRAYS:
            if getattr(self, name) is not None:
                values = real_tensor(name, getattr(self, name), h.device)
                try:
                    object.__setattr__(self, name, values.expand(links))
                except RuntimeError:
                    raise InputError(f"{name} has shape {list(values.shape)}; give {list(links)} to match h") from None
        if self.initial_beams is not None:
            starts = _whole_numbers("initial_beams", self.initial_beams, h.device)
            if starts.ndim != 4 or (starts.shape[0], *starts.shape[2:]) != links:
                n, aps, users = links
                raise InputError(f"initial_beams has shape {list(starts.shape)}; give [{n}, inits, {aps}, {users}]")
            object.__setattr__(self, "initial_beams", starts)
        for name in POSITIONS:
            if getattr(self, name) is not None:
                object.__setattr__(self, name, real_tensor(name, getattr(self, name), h.device))

    def __repr__(self) -> str:
        band = f" on {self.band.shape[1]} subcarriers" * (self.h.ndim == 5)
        arrays = ", ".join(self._tensors())
        return f"Channels({len(self)} realizations of {self.network}{band}, with {arrays}, on {self.h.device})"

    def check_values(self) -> None:
        """Refuse NaN, infinities and negative powers. This waits for the device."""
        if self.h.is_meta:
            return
        for name in ("h", *LINK_ARRAYS):
            values = getattr(self, name)
            # A finite sum proves every term finite, at a fraction of the cost.
            if values is not None and not values.sum().isfinite():
                n = self.first + int((~values.isfinite()).flatten(1).any(1).max(0).indices)
                raise InputError(
                    f"{name} holds NaN or infinity in realization {n}; give finite values (a blocked link has h = 0)"
                )
        if (self.stream_snr < 0).any():
            raise InputError("stream_snr holds negative values; give linear power ratios, not dB")

    @property
    def network(self) -> Network:
        """The sizes L, K and M."""
        return Network(*self.h.shape[-3:])

    @property
    def band(self) -> Tensor:
        """`h` as [N, F, L, K, M], even with one subcarrier."""
        return self.h if self.h.ndim == 5 else self.h.unsqueeze(1)

    def __len__(self) -> int:
        return len(self.h)

    def __getitem__(self, part: slice) -> "Channels":
        if not isinstance(part, slice) or part.step not in (None, 1):
            raise InputError(f"channels[{part}] is not a run of realizations; slice as in channels[3:4]")
        return self._map(lambda values: values[part], self.first + part.indices(len(self))[0])

    def to(self, device: torch.device | str) -> "Channels":
        """The same channels on another device."""
        return self._map(lambda values: values.to(device), self.first)

    def features(self, *names: str) -> list[Tensor]:
        """The named arrays [N, L, K] of the geometry, which the channels must have."""
        missing = [name for name in names if getattr(self, name) is None]
        if missing:
            raise InputError(
                f"the channels lack {' and '.join(missing)}, which this algo works from; give such arrays "
                "[realizations, APs, users] beside h, or use a search such as algo=linear_ii_rate"
            )
        return [getattr(self, name) for name in names]

    def link_snr(self) -> Tensor:
        """Each link's SNR [N, L, K] with the full array gain, linear, as a mean over the band. 0 is blocked."""
        return self.stream_snr * squared_norm(self.band).mean(1)

    def loss_db(self) -> Tensor:
        """Path loss [N, L, K] in dB: as given, or else from the channel's norm (infinite where blocked)."""
        if self.path_loss_db is not None:
            return self.path_loss_db
        # Unequal stream powers are read as part of the loss, since files may keep it there.
        strongest = self.stream_snr.amax((1, 2), keepdim=True).clamp_min(TINY)
        return -10 * torch.log10(self.link_snr() / strongest / self.h.shape[-1])

    @property
    def _extent(self) -> tuple[Network, int, torch.device]:
        """What a batch's size depends on: the network, F and the device."""
        return self.network, self.band.shape[1], self.h.device

    def _select(self, rows: Tensor) -> "Channels":
        """Some of the realizations. Their indices are lost, so nothing random may be drawn for them."""
        return self._map(lambda values: values[rows], self.first)

    def _map(self, change: Callable[[Tensor], Tensor], first: int) -> "Channels":
        changed: dict[str, Any] = {name: change(values) for name, values in self._tensors().items()}
        return replace(self, **changed, first=first)


def concatenate(parts: Sequence[Channels]) -> Channels:
    """Consecutive realizations as one batch."""
    arrays: dict[str, Any] = {name: torch.cat([getattr(part, name) for part in parts]) for name in parts[0]._tensors()}
    return replace(parts[0], **arrays)


def real_tensor(name: str, values: Any, device: torch.device | str) -> Tensor:
    """A user's real array in double precision."""
    tensor = as_tensor(name, values, device).detach()
    if tensor.is_complex() and tensor.imag.any():
        raise InputError(f"{name} is complex; give real numbers")
    return tensor.real.double()


def beams_tensor(name: str, values: Any, channels: Channels, size: int) -> Tensor:
    """A user's beams [N, L, K] for these channels, in a codebook of `size` beams."""
    beams, wanted = _whole_numbers(name, values, channels.h.device), list(channels.stream_snr.shape)
    if list(beams.shape) != wanted:
        raise InputError(
            f"{name} has shape {list(beams.shape)}; give integers of shape {wanted}, [realizations, APs, users]"
        )
    if ((beams < -1) | (beams >= size)).any():
        raise InputError(f"{name} names a beam outside 0 to {size - 1}; count from 0, with -1 for off")
    return beams


def _whole_numbers(name: str, values: Any, device: torch.device) -> Tensor:
    tensor = as_tensor(name, values, device).detach()
    if tensor.is_complex() or (tensor.is_floating_point() and (tensor.frac() != 0).any()):
        raise InputError(f"{name} holds fractions, complex numbers or NaN; give integers, counted from 0")
    return tensor.long()
