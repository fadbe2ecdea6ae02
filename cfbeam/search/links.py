"""The searches' table: every beam's gain to every user, with who serves whom on which chain."""

from dataclasses import dataclass
from typing import Any, Self

import torch
from torch import Tensor

from cfbeam.compute.tensors import most_true, scaled, take, true_first
from cfbeam.estimation.sample import Swept
from cfbeam.precoding.local import Local, local_weights
from cfbeam.precoding.quick.streams import Streams, streams_of
from cfbeam.precoding.twins import find_twins
from cfbeam.serving.allocation import Allocation


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Links(Streams):
    """The links from APs to their K users in F slices. The leading axes, such as [N, L], index the APs.

    Attributes:
        gains: [..., F, K, B + 1], as `Codebook.gains` gives them.
        channel_gain: `‖h_k‖²` [..., F, K].
        slot: [..., R], each chain's slot; see `Allocation`.
        on: [..., R], whether the chain is on.
        slots: Their number.
    """

    gains: Tensor
    channel_gain: Tensor
    slot: Tensor
    on: Tensor
    slots: int

    @classmethod
    def of(cls, swept: Swept, allocation: Allocation, slots_on: Tensor | None) -> Self:
        """The links [N, L] for an `allocation` that lacks its beams. This waits for the device.

        `slots_on` [N, L, slots] says which slots have a chain that is on; `None` stands for one for each user.
        """
        served = allocation.served[:, 0]
        streams = streams_of(allocation, allocation.most_streams()).rows((slice(None), 0))
        slot, on, slots = streams.order, served, served.shape[-1]
        if slots_on is not None:
            slot = true_first(slots_on)[..., : most_true(slots_on)]
            on, slots = slots_on.gather(-1, slot), slots_on.shape[-1]
        return cls(**vars(streams), gains=swept.gains, channel_gain=swept.channel_gain, slot=slot, on=on, slots=slots)

    def scored_by(self, score: Local, uplink_snr: Tensor | None, variance: Tensor | None) -> Self:
        """With the `priority` and the twins that a local precoder needs. A blocked link has no priority.

        `uplink_snr` [N, 1] and the error's `variance` [N, F, L, K] are those of `Allocation` and `Errors`.
        """
        priority = score.priority(self, uplink_snr, None if variance is None else variance.transpose(1, 2))
        priority = priority * (self.channel_gain > 0)
        twins = find_twins(self.gains, priority > 0) if score.rank_one == "zf" else None
        twin, twin_weight = twins or (None, None)
        return self.changed(priority=priority, twin=twin, twin_weight=twin_weight)

    def __getitem__(self, index: Any) -> Self:
        """Index the leading axes."""
        return self.rows(index)

    @property
    def chains(self) -> int:
        """R."""
        return self.slot.shape[-1]

    @property
    def full(self) -> bool:
        """Whether every slot is known to have a chain that is on."""
        return self.serves_all and self.chains == self.slots

    def on_chains(self, beams: Tensor) -> Tensor:
        """The beams [..., R] of the chains, from those in the slots [..., slots]."""
        return beams if self.full else self.switch_off(take(beams, self.slot, -1))

    def in_slots(self, beams: Tensor) -> Tensor:
        """The reverse, with -1 in the slots that have no chain."""
        if self.full:
            return beams
        return beams.new_full((*beams.shape[:-1], self.slots), -1).scatter_(-1, self.slot.expand_as(beams), beams)

    def switch_off(self, beams: Tensor) -> Tensor:
        """Beams [..., R] with -1 on the chains that are off."""
        return beams if self.serves_all else torch.where(self.on, beams, -1)

    def effective(self, beams: Tensor) -> Tensor:
        """The effective channel H [..., F, K, R] of beams [..., R], equation (9b). Leading axes broadcast."""
        return take(self.gains, (beams % self.gains.shape[-1])[..., None, None, :], -1)


def contribution(links: Links, beams: Tensor, local: Local) -> Tensor:
    """The amplitudes [..., F, user, stream] that APs with these beams [..., R] add to T, leakage included."""
    effective = links.effective(beams)
    weights = local_weights(local, links, beams, effective, unit_norm=True)
    return scaled(effective @ weights, links.snr.sqrt()[..., None, None, :])
