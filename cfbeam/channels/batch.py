"""A batch of channel realizations."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import torch
from torch import Tensor
from torch.utils.data._utils.collate import default_collate_fn_map

from cfbeam.channels.array import LINEAR, Array
from cfbeam.channels.given import check_covariance, for_antennas, for_links, is_factor, real_tensor, whole_numbers
from cfbeam.channels.network import Network
from cfbeam.channels.radio import Radio
from cfbeam.compute.tensors import TINY, TensorRecord, as_tensor, join, squared_norm
from cfbeam.errors import InputError, check_integer, check_number
from cfbeam.settings import as_options

LINK_ARRAYS = ("stream_snr", "path_loss_db", "angle", "path_gain", "elevation", "element_gain_db")
"""The arrays with one real number for each link."""

POSITIONS = ("ap_positions", "user_positions")

NEEDS_PATH_LOSS = (
    "needs the path loss in h, which the published channels keep in stream_snr; use channel=paper, wide or multipath"
)

UNSTATED: Any = ...


@dataclass(frozen=True, eq=False, repr=False)
class Channels(TensorRecord):
    """N realizations of a network's channels. Arrays are converted to double-precision tensors.

    Attributes:
        h: [N, L, K, M], from AP l to user k, who receives `h^H x`; or [N, F, L, K, M] on F subcarriers; or, with a
            `covariance`, [N, T, L, K, M] in T coherence blocks. It is a complex amplitude gain, without a unit.
        stream_snr: [N, L, K], or what broadcasts to it: the power that AP l spends on stream k,
            over the noise power, linear.
        path_loss_db: [N, L, K], optional: the loss in dB of each link's strongest path, shadowing included.
        angle: [N, L, K], optional: that path's angle of departure in radians from broadside.
        path_gain: [N, L, K], optional: that path's fading amplitude `|β|`, linear.
        initial_beams: [N, inits, L, K], optional: starts that replace the random ones.
        first: The index of the first realization in its run, which all that is random depends on.
        tx_power_dbm: The power in dBm of the AP whose `stream_snr` adds up to most; 43 by default. It tells the noise
            power, which pilots and energy need. `None` if `stream_snr` holds the path loss too.
        ap_positions: [N, L, 3], optional, in metres.
        user_positions: [N, K, 3], optional, in metres.
        elevation: [N, L, K], optional: the strongest path's angle above the array's horizontal plane, in radians.
        element_gain_db: [N, L, K], optional: the antennas' gain in dB on the link, which `path_loss_db` leaves out.
        array: The APs' antenna array.
        bandwidth_hz: The bandwidth in Hz, for bit/s and energy; 850 MHz by default.
        power_assumed: Whether `tx_power_dbm` is only the default, which `stream_snr` may not go with.
        covariance: [N, L, K, M, M], optional: each link's `E[h h^H]`, linear. It makes each realization a drop, whose
            beams are chosen from these statistics.
        factor: [N, L, K, P, M]: for drawn drops, the transpose of the factor A of the covariance `A A^H` from which
            blocks are drawn. It is carried into copies, and dropped if it does not go with the `covariance`.
        steady: Whether that factor's first path keeps its strength from block to block, as a line of sight does.
        blocks: T, or `None` if the realizations are no drops. It and the fields below cannot be given.
        known_gain: [N, L, K]: β, linear, if it is known apart from `h`, as for drops and for estimates.
        limit_snr: [N]: the strongest AP's whole power over the noise power, once `stream_snr` holds an allocation.
        first_block: The index of the first block in `h`.
        drawn: Whether the blocks were drawn from the `factor`, and so need no checking against it.
        read_blocks: Gives `h` in a range of blocks, if the drops hold only their first.

    Equal channels give equal results. Channels can be indexed as a tensor's first axis can, and be the data set of a
    `DataLoader`.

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
    tx_power_dbm: float | None = UNSTATED
    ap_positions: Tensor | None = None
    user_positions: Tensor | None = None
    elevation: Tensor | None = None
    element_gain_db: Tensor | None = None
    array: Array = LINEAR
    bandwidth_hz: float = Radio.bandwidth_hz
    power_assumed: bool = field(default=False, compare=False)
    covariance: Tensor | None = None
    factor: Tensor | None = field(default=None, kw_only=True)
    steady: bool = field(default=False, kw_only=True)
    blocks: int | None = field(default=None, init=False)
    known_gain: Tensor | None = field(default=None, init=False)
    limit_snr: Tensor | None = field(default=None, init=False)
    first_block: int = field(default=0, init=False)
    drawn: bool = field(default=False, init=False, compare=False)
    read_blocks: Callable[["Channels", range], Tensor] | None = field(default=None, init=False, compare=False)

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
        if self.covariance is not None:
            covariance = for_antennas("covariance", self.covariance, self.band[:, 0])
            gain = covariance.diagonal(dim1=-2, dim2=-1).real.mean(-1)
            vars(self).update(h=self.band, covariance=covariance, blocks=self.band.shape[1], known_gain=gain)
        if self.factor is not None and is_factor(self.factor, self.covariance):
            factor = self.factor.to(h.device)
            vars(self).update(factor=factor, known_gain=gain_of(factor))
        else:
            vars(self).update(factor=None, steady=False)
        object.__setattr__(self, "array", as_options(self.array, LINEAR))
        self.array.grid(h.shape[-1])
        check_number("bandwidth_hz", self.bandwidth_hz, 1)
        if self.tx_power_dbm is UNSTATED:
            vars(self).update(tx_power_dbm=Radio.tx_power_dbm, power_assumed=True)
        elif self.tx_power_dbm is not None:
            check_number("tx_power_dbm", self.tx_power_dbm, -200, 200)
        links = (len(h), *h.shape[-3:-1])
        for name in LINK_ARRAYS:
            if getattr(self, name) is not None:
                object.__setattr__(self, name, for_links(name, real_tensor(name, getattr(self, name), h.device), links))
        if self.initial_beams is not None:
            starts = whole_numbers("initial_beams", self.initial_beams, h.device)
            if starts.ndim != 4 or (starts.shape[0], *starts.shape[2:]) != links:
                n, aps, users = links
                raise InputError(f"initial_beams has shape {list(starts.shape)}; give [{n}, inits, {aps}, {users}]")
            object.__setattr__(self, "initial_beams", starts)
        for name in POSITIONS:
            if getattr(self, name) is not None:
                object.__setattr__(self, name, real_tensor(name, getattr(self, name), h.device))

    def __repr__(self) -> str:
        band = f" on {self.band.shape[1]} subcarriers" * (self.h.ndim == 5)
        band = f" in {self.blocks} blocks" if self.blocks else band
        arrays = ", ".join(name for name in self.tensors() if name not in ("known_gain", "factor", "limit_snr"))
        return f"Channels({len(self)} realizations of {self.network}{band}, with {arrays}, on {self.h.device})"

    def check_values(self) -> None:
        """Refuse NaN, infinities, negative powers and matrices that are no covariance. This waits for the device."""
        for name in ("h", "covariance", *LINK_ARRAYS):
            values = getattr(self, name)
            # A finite sum proves every term finite, at a fraction of the cost.
            if values is not None and not values.sum().isfinite():
                n = self.first + int((~values.isfinite()).flatten(1).any(1).max(0).indices)
                raise InputError(
                    f"{name} holds NaN or infinity in realization {n}; give finite values (a blocked link has h = 0)"
                )
        if (self.stream_snr < 0).any():
            raise InputError("stream_snr holds negative values; give linear power ratios, not dB")
        if self.covariance is not None and self.factor is None:
            for n, matrices in enumerate(self.covariance, self.first):
                check_covariance(matrices, n)

    @property
    def network(self) -> Network:
        """The sizes L, K and M."""
        return Network(*self.h.shape[-3:])

    @property
    def band(self) -> Tensor:
        """`h` as [N, F, L, K, M], even with one subcarrier. Blocks take the place of subcarriers."""
        return self.h if self.h.ndim == 5 else self.h.unsqueeze(1)

    def __len__(self) -> int:
        return len(self.h)

    def __getitem__(self, index: int | slice | Tensor | Sequence[int]) -> "Channels":
        """Some realizations, always as a batch. What is random about them is drawn as for those from the first on."""
        if isinstance(index, slice) and index.step in (None, 1):
            return self.map_tensors(lambda values: values[index], first=self.first + index.indices(len(self))[0])
        every = torch.arange(len(self), device="cpu")
        wanted = range(len(self))[index] if isinstance(index, slice) else index
        rows = every[as_tensor("the index", wanted, "cpu")].reshape(-1)
        if len(rows) == 0:
            raise InputError("the index picks no realization; give at least one")
        return self.map_tensors(lambda values: values[rows], first=self.first + int(rows[0]))

    def to(self, device: torch.device | str) -> "Channels":
        """The same channels on another device."""
        return self.map_tensors(lambda values: values.to(device))

    def pieces(self, most: int) -> list[range]:
        """The drops' blocks, in consecutive pieces of about equal size and of at `most` so many, or else of one."""
        blocks = self.blocks or 0
        count = -(-blocks // max(1, most))
        return [range(blocks * index // count, blocks * (index + 1) // count) for index in range(count)]

    def in_blocks(self, piece: range) -> "Channels":
        """The drops with some consecutive blocks as their `h`."""
        h = self.h[:, piece.start : piece.stop] if self.read_blocks is None else self.read_blocks(self, piece)
        return self.changed(h=h.to(self.h.device), blocks=len(piece), first_block=piece.start, read_blocks=None)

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
        if self.blocks:
            return self.stream_snr * self.mean_gain() * self.h.shape[-1]
        return self.stream_snr * squared_norm(self.band).mean(1)

    def loss_db(self) -> Tensor:
        """Path loss [N, L, K] in dB: as given, or else from the channel's norm. It is infinite where blocked."""
        if self.path_loss_db is not None:
            return self.path_loss_db.where(self.mean_gain() > 0, torch.inf)
        # Unequal stream powers are read as part of the loss, since files may keep it there.
        strongest = self.stream_snr.amax((1, 2), keepdim=True).clamp_min(TINY)
        return -10 * torch.log10(self.link_snr() / strongest / self.h.shape[-1])

    def mean_gain(self) -> Tensor:
        """β [N, L, K]: each link's large-scale gain for one antenna, linear.

        With blocks it is `tr(covariance)/M`. Without, it is from the path loss if that is known, and otherwise the
        mean of `|h|²`. A blocked link's is 0.
        """
        if self.known_gain is not None:
            return self.known_gain
        measured = squared_norm(self.band).mean(1) / self.h.shape[-1]
        if self.path_loss_db is None:
            return measured
        decibels = self.path_loss_db if self.element_gain_db is None else self.path_loss_db - self.element_gain_db
        return (decibels * (-math.log(10) / 10)).exp() * (measured > 0)

    def snr_of(self, power_dbm: float) -> Tensor:
        """A power over the network's noise power, [N], linear. It needs `tx_power_dbm`."""
        assert self.tx_power_dbm is not None
        return self._limit() * 10 ** ((power_dbm - self.tx_power_dbm) / 10)

    def allocated(self, snr: Tensor) -> "Channels":
        """With the streams' allocated powers [N, L, K] as `stream_snr`. The noise power stays what it is."""
        return self.changed(stream_snr=snr, limit_snr=self._limit())

    def _limit(self) -> Tensor:
        return self.stream_snr.sum(-1).amax(-1) if self.limit_snr is None else self.limit_snr


def gain_of(factor: Tensor) -> Tensor:
    """`β = tr(A A^H)/M` [N, L, K], from the links' factors [N, L, K, P, M]."""
    return squared_norm(factor.flatten(-2)) / factor.shape[-1]


default_collate_fn_map[Channels] = lambda parts, **_: join(parts)


def beams_tensor(name: str, values: Any, channels: Channels, size: int, chains: int = 0) -> Tensor:
    """A user's beams [N, L, K] for these channels, in a codebook of `size` beams. Up to `chains` may replace K."""
    beams, wanted = whole_numbers(name, values, channels.h.device), list(channels.stream_snr.shape)
    if (
        beams.ndim != 3
        or list(beams.shape[:2]) != wanted[:2]
        or not wanted[2] <= beams.shape[2] <= max(wanted[2], chains)
    ):
        raise InputError(
            f"{name} has shape {list(beams.shape)}; give integers of shape {wanted}, [realizations, APs, users]"
        )
    if ((beams < -1) | (beams >= size)).any():
        raise InputError(f"{name} names a beam outside 0 to {size - 1}; count from 0, with -1 for off")
    return beams
