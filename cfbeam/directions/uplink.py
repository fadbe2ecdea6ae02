"""The uplink: user i sends with the SNR q_i, and the APs' outputs `v_lk^H y_l` for user k are added up.

    G[k,i] = Σ_l v_lk^H h_li        n_k = Σ_l ‖v_lk‖²

Stream i then reaches user k's detector with the amplitude `√q_i·G[k,i]`, beside the noise n_k. A combiner is never
normalized slice by slice, which would change the hardening bound.
"""

import torch
from torch import Tensor

from cfbeam.channels.batch import Channels
from cfbeam.compute.tensors import TINY, scaled
from cfbeam.directions import lsfd
from cfbeam.directions.direction import Direction, Moments, Precoded
from cfbeam.estimation.effective import Effective
from cfbeam.precoding.quick.groups import Quick
from cfbeam.precoding.quick.streams import streams_of
from cfbeam.rates.bounds import uplink_bound
from cfbeam.rates.reception import Reception, combined
from cfbeam.serving.allocation import Allocation, share_an_ap


class Uplink(Direction):
    """The factors are the LSFD weights."""

    @property
    def p(self) -> Tensor:
        """A user's whole power [N, 1]."""
        assert self.allocation.uplink_snr is not None
        return self.allocation.uplink_snr

    @property
    def q(self) -> Tensor:
        """The users' powers [N, 1, K]."""
        return self.allocation.snr[:, :, 0]

    @property
    def averages(self) -> bool:
        """Under LSFD."""
        return self.method.lsfd != "none"

    def with_powers(self) -> Allocation:
        """Every user sends with p. The APs' powers have counted only in beam selection."""
        return self.allocation.changed(snr=self.p[..., None, None].expand_as(self.allocation.snr))

    def vectors(self, known: Effective, quick: Quick | None) -> Tensor:
        """The combiners."""
        return self.method.combiner.weights(known, self.allocation, quick)

    def noise(self, norms: Tensor) -> Tensor:
        """What combiners with these `‖v‖²` [N, F, L, K] let in of each AP's noise, whose power is 1."""
        return norms

    def factors_in_slices(self, precoded: Precoded) -> Tensor:
        """Without LSFD, the outputs are added as they are."""
        return torch.ones_like(precoded.norms)

    def moments(self, precoded: Precoded, quick: Quick | None) -> Moments:
        """g, `|g|²` and `‖v‖²`. The quick version has the first two only for the users whom each AP serves."""
        H, V, f = precoded.channel, precoded.precoders, self.noise(precoded.norms.sum(1, keepdim=True))
        if quick is None:
            return *lsfd.summed_outputs(H, V), f
        served = streams_of(self.allocation, quick.streams).in_order(V, quick.streams)
        return *lsfd.block_by_block(H, served), f

    def factors_in_drop(self, means: Moments, quick: Quick | None) -> Tensor:
        """The weights a, or 1 in a drop for which `efficient` chose a central unit."""
        allocation, solver = self.allocation, lsfd.over_aps
        u, mean_power, f = means
        if quick is not None:
            streams = streams_of(allocation, quick.streams)
            u, mean_power = streams.by_user(u, axis=-2), streams.by_user(mean_power, axis=-2)
            solver = lsfd.over_users if f.shape[-2] > f.shape[-1] else solver

        W = share_an_ap(allocation.served) | (self.method.lsfd == "optimal")
        a = lsfd.weights(u.transpose(2, 3), mean_power.transpose(2, 3), f.mT, self.q.unsqueeze(-2) * W, solver).mT
        return a if allocation.centralized is None else a.where(~allocation.centralized[..., None, None], 1)

    def receive(self, precoded: Precoded, factors: Tensor) -> tuple[Tensor, Tensor]:
        """`√q·G` and n."""
        G = combined(precoded.channel, precoded.precoders * factors.unsqueeze(-2))
        n = self.noise(precoded.norms * factors.abs().square()).sum(-2)
        return scaled(G, self.q.sqrt().unsqueeze(-2)), n

    def shares(self, reception: Reception) -> Tensor:
        """Of each user's own p."""
        assert reception.snr is not None
        return torch.diag_embed(reception.snr[:, 0, 0] / self.p.clamp_min(TINY))

    def bound(self, channel_gain: Tensor, channels: Channels) -> Tensor:
        """At the users' whole power."""
        return uplink_bound(channel_gain, self.p)

    def spent(self, norms: Tensor) -> tuple[Tensor, Tensor]:
        """The users radiate, also those whom no AP serves."""
        return self.q[:, 0].sum(-1), norms[:, 0] > 0

    def reported(self, precoders: Tensor, channels: Channels) -> Tensor:
        """As they are."""
        return precoders

    def user_snr(self) -> Tensor:
        """q."""
        return self.q[:, 0].contiguous()
