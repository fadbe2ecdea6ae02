"""Channels as the searches and precoders see them: through the codebook, with who serves whom on which chain."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import torch
from torch import Tensor
from torch.nn.functional import pad

from cfbeam.channels.batch import Channels
from cfbeam.channels.codebooks import Codebook
from cfbeam.compute.tensors import TensorRecord, scaled, squared_norm, take, true_first


@dataclass(frozen=True, eq=False, repr=False)
class Links(TensorRecord):
    """The links from APs to their K users on F subcarriers. The leading axes, such as [N, L], index the APs.

    An AP has R chains: as many as can be on. Users see beams in *slots* instead, where slot k is user k's chain if
    chains belong to users. `on_chains` and `in_slots` convert.

    Attributes:
        gains: [..., F, K, B + 1]: `h_k^H u_b` for each beam. The last column is zero, so that beam -1, a
            chain that is off, needs no special case.
        channel_gain: [..., F, K]: `‖h_k‖²`.
        snr: [..., K]: the power of stream k over the noise power.
        ap_snr: [...]: the AP's whole power, likewise.
        codebook: The beams.
        served: [..., K]: whether the AP sends stream k.
        order: [..., K]: the users that it serves, and then the others.
        streams: S, the most users that an AP serves.
        serves_all: Whether `served` and `on` are known to be true everywhere.
        slot: [..., R]: each chain's slot.
        on: [..., R]: whether it is on.
        slots: Their number: K, or R if that is more.
        uplink_snr: [...]: a user's power over the noise power, if that is known.
        error: [..., F, K], as in `Estimate`; so are the next two.
        error_covariance: [..., 1, K, R, R], in place of those: C, in the orthonormal basis of the beams that are held.
        held: Whether the beams are settled, and `gains` is the effective channel [..., F, K, R] through them alone.
        power_price: [...], if power has a price; see `Cooperation`, and for `rate_weight` [..., K] too.
        centralized: [...], with those: whether the exchange with a central unit is worth its watts.
        twin: [..., F, K]: for ZF, the first user whose channel is parallel to user k's; `None` if all are alone.
        twin_weight: [..., F, K]: the weight that merges user k's row of H into that user's.
        truncate: [..., 1]: for ZF; see `pseudo_inverse`, and for `invert` too.
        solve_streams: For P-MMSE: a kernel in place of its function of that name.
    """

    gains: Tensor
    channel_gain: Tensor
    snr: Tensor
    ap_snr: Tensor
    codebook: Codebook
    served: Tensor
    order: Tensor
    streams: int
    serves_all: bool
    slot: Tensor
    on: Tensor
    slots: int
    uplink_snr: Tensor | None = None
    error: Tensor | None = None
    shrinkage: Tensor | None = None
    posterior_error: Tensor | None = None
    error_covariance: Tensor | None = None
    held: bool = False
    power_price: Tensor | None = None
    rate_weight: Tensor | None = None
    centralized: Tensor | None = None
    twin: Tensor | None = None
    twin_weight: Tensor | None = None
    truncate: Tensor | None = None
    invert: Callable[[Tensor], Tensor] | None = None
    solve_streams: Callable[..., Tensor] | None = None

    @classmethod
    def of(cls, channels: Channels, codebook: Codebook, **known: Any) -> Self:
        """Compute `h^H D` once, for APs with a chain for every user. `known` are optional fields."""
        h, snr = channels.band.transpose(1, 2), channels.stream_snr
        # BLAS would split a batch of one over its threads, and so round it differently.
        rows = h.flatten(1, 3).expand(max(min(2, torch.get_num_threads()), len(h)), -1, -1)
        beams = pad(codebook.matrix, (0, 1)).conj_physical().expand(len(rows), -1, -1)
        gains = torch.bmm(rows, beams)[: len(h)].conj_physical_().unflatten(1, h.shape[1:4])
        users = snr.shape[-1]
        order, every = torch.arange(users, device=h.device).expand(snr.shape), torch.ones_like(snr, dtype=torch.bool)
        serving = every, order, users, True, order, every, users
        return cls(gains, squared_norm(h), snr, snr.sum(-1), codebook, *serving, **known)

    def __getitem__(self, index: Any) -> Self:
        """Index the leading axes."""
        return self.map_tensors(lambda values: values[index])

    def serving(self, served: Tensor | None, on: Tensor) -> Self:
        """With users `served` [..., K] (`None`: all), and slots `on` [..., slots]. This waits for the device."""
        slot = true_first(on)[..., : _most(on)]
        links = self.changed(slot=slot, on=on.gather(-1, slot), slots=on.shape[-1])
        if served is None:
            return links
        return links.changed(served=served, order=true_first(served), streams=_most(served), serves_all=False)

    def with_room(self, chains: int, streams: int) -> Self:
        """With arrays for just so many `chains` and `streams`, which must do for every AP."""
        slot = true_first(self.in_slots(self.on.long() - 1) >= 0)[..., :chains]
        return self.changed(slot=slot, on=pad(self.on, (0, chains - self.on.shape[-1])), streams=streams)

    def on_subcarriers(self, part: slice) -> Self:
        """A part of the band."""
        axis = self.ap_snr.ndim
        by_subcarrier = (item for item in self.tensors().items() if item[1].ndim > axis + 1)
        by_subcarrier = (item for item in by_subcarrier if item[0] != "error_covariance")
        return self.changed(**{name: values[(slice(None),) * axis + (part,)] for name, values in by_subcarrier})

    @property
    def chains(self) -> int:
        """R."""
        return self.slot.shape[-1]

    @property
    def full(self) -> bool:
        """Whether every slot is known to have a chain that is on."""
        return self.serves_all and self.chains == self.slots

    @property
    def designed(self) -> Tensor:
        """Whether a user is served and not blocked, [..., F, K]."""
        return self.served.unsqueeze(-2) & (self.channel_gain > 0)

    @property
    def amplitude(self) -> Tensor:
        """The root of each stream's SNR, [..., 1, 1, K], to scale the columns of matrices [..., F, K, K]."""
        return self.snr.sqrt()[..., None, None, :]

    def on_chains(self, beams: Tensor) -> Tensor:
        """The beams [..., R] of the chains, from those in the slots [..., slots]."""
        return beams if self.full else self.switch_off(take(beams, self.slot, -1))

    def in_slots(self, beams: Tensor) -> Tensor:
        """The reverse, with -1 in the slots that have no chain."""
        if self.full:
            return beams
        return beams.new_full((*beams.shape[:-1], self.slots), -1).scatter_(-1, self.slot.expand_as(beams), beams)

    def precoders_in_slots(self, weights: Tensor) -> Tensor:
        """Precoders [..., F, R, K] as [..., F, slots, K]."""
        if self.full:
            return weights
        spread = weights.new_zeros(*weights.shape[:-2], self.slots, weights.shape[-1])
        return spread.scatter_(-2, self.slot[..., None, :, None].expand_as(weights), weights)

    def switch_off(self, beams: Tensor) -> Tensor:
        """Beams [..., R] with -1 on the chains that are off."""
        return beams if self.serves_all else torch.where(self.on, beams, -1)

    def in_order(self, values: Tensor, count: int | None = None, axis: int = -1) -> Tensor:
        """`values` for the first `count` users in each AP's `order`. They have the APs' axes, and the users' `axis`."""
        if self.serves_all:
            return values
        index = self.order[..., :count]
        between = values.ndim + axis - (index.ndim - 1)
        return take(values, index.view(*index.shape[:-1], *[1] * between, -1, *[1] * (-1 - axis)), axis)

    def by_user(self, values: Tensor, axis: int = -1) -> Tensor:
        """The reverse, with 0 for the users who were left out."""
        if self.serves_all:
            return values
        index, shape = self.order[..., : values.shape[axis]], list(values.shape)
        between, shape[axis] = values.ndim + axis - (index.ndim - 1), self.order.shape[-1]
        index = index.view(*index.shape[:-1], *[1] * between, -1, *[1] * (-1 - axis))
        return values.new_zeros(shape).scatter_(axis, index.expand(values.shape), values)

    def effective(self, beams: Tensor) -> Tensor:
        """The effective channel H [..., F, K, R] of beams [..., R], equation (9b). Leading axes broadcast."""
        if self.held:
            return self.gains
        return take(self.gains, (beams % self.gains.shape[-1])[..., None, None, :], -1)

    def amplitudes(self, beams: Tensor, weights: Tensor) -> Tensor:
        """What APs with `beams` [..., R] and precoders [..., F, R, stream] add to T, [..., F, user, stream]."""
        return scaled(self.effective(beams) @ weights, self.amplitude)

    def received(self, beams: Tensor, weights: Tensor) -> Tensor:
        """The sum of those over the APs of links [N, L]: T [N, F, user, stream].

        Here the precoders are those of the streams that each AP sends, [N, L, F, R, S] in its `order`.
        """
        side_by_side = self.gains.permute(0, 2, 3, 1, 4)
        if not self.held:
            side_by_side = take(side_by_side, (beams % self.gains.shape[-1])[:, None, None], -1)
        sent = scaled(weights, self.in_order(self.amplitude, self.streams)).transpose(1, 2)
        if not self.serves_all:
            index = self.order[:, None, :, None, : self.streams].expand(sent.shape)
            sent = sent.new_zeros(*sent.shape[:-1], self.order.shape[-1]).scatter_(-1, index, sent)
        return side_by_side.flatten(3) @ sent.flatten(2, 3)


def _most(mask: Tensor) -> int:
    return mask.shape[-1] if mask.is_meta else max(1, int(mask.sum(-1).max()))
