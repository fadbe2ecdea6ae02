"""What is chosen once for a drop. Everything after the search works from this."""

from dataclasses import dataclass
from typing import Self

from torch import Tensor
from torch.nn.functional import pad

from cfbeam.channels.analog import Analog
from cfbeam.compute.tensors import most_true, take, true_first


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Allocation(Analog):
    """The beams of N realizations, who serves whom, and at which power. Every power is over the noise power.

    An AP's R chains are as many as can be on. Users see its beams in *slots* instead, where slot k is user k's chain if
    chains belong to users.

    Attributes:
        slot_beams: [N, 1, L, slots], the `beams` as users see them. There are K slots, or R if that is more.
        served: D [N, 1, L, K], whether AP l sends stream k.
        serves_all: Whether it is known, without a look at the tensors, that all are served and all chains are on.
        snr: [N, 1, L, K], each stream's power. AP l spends `snr[l, j]·‖U_l v_lj‖²` on stream j. In the uplink
            it becomes the user's power q, which is the same at every AP.
        limit: [N, 1, L], each AP's whole power.
        uplink_snr: p [N, 1], a user's power, if the method reads `csi.power_dbm`.
        mean_gain: β [N, 1, L, K], if the precoder `reads_gain`.
        power_price: [N, 1], in nats, of radiating as much as the noise power. `efficient` sets it and the next two.
        rate_weight: [N, 1, K], what each user's rate is worth.
        centralized: [N, 1], whether the exchange with a central unit is worth its watts.
    """

    slot_beams: Tensor
    served: Tensor
    serves_all: bool
    snr: Tensor
    limit: Tensor
    uplink_snr: Tensor | None = None
    mean_gain: Tensor | None = None
    power_price: Tensor | None = None
    rate_weight: Tensor | None = None
    centralized: Tensor | None = None

    @property
    def slots(self) -> int:
        """Their number."""
        return self.slot_beams.shape[-1]

    def most_streams(self) -> int:
        """The most users that an AP serves. Unless it `serves_all`, this waits for the device."""
        return self.served.shape[-1] if self.serves_all else most_true(self.served)

    def with_beams(self, beams: Tensor, slot_beams: Tensor) -> Self:
        """With these `beams` [N, L, R] on the chains, which users see as `slot_beams` [N, L, slots]."""
        return self.changed(beams=beams.unsqueeze(1), slot_beams=slot_beams.unsqueeze(1))

    def with_chains(self, chains: int) -> Self:
        """With arrays for just so many `chains`, which must do for every AP."""
        return self.changed(beams=pad(self.beams, (0, chains - self.chains), value=-1))

    def in_slots(self, values: Tensor) -> Tensor:
        """The rows of `values` [N, F, L, R, J] in their chains' slots, [N, F, L, slots, J], with 0 in the others."""
        if self.serves_all and self.chains == self.slots:
            return values
        spread = values.new_zeros(*values.shape[:-2], self.slots, values.shape[-1])
        return spread.scatter_(-2, self._slot_of_chain().expand_as(values), values)

    def from_slots(self, values: Tensor) -> Tensor:
        """The reverse."""
        return take(values, self._slot_of_chain(), -2)

    def _slot_of_chain(self) -> Tensor:
        """[N, 1, L, R, 1]."""
        return true_first(self.slot_beams >= 0)[..., : self.chains, None]


def share_an_ap(serves: Tensor) -> Tensor:
    """Whether two users have an AP in common, [..., K, K], from who `serves` whom [..., L, K]."""
    return serves.double().mT @ serves.double() > 0


def packed(beams: Tensor) -> Tensor:
    """Beams [..., R] with those that are on first, in an array no wider than they need. This waits for the device."""
    on = beams >= 0
    return beams.gather(-1, true_first(on))[..., : most_true(on)]
