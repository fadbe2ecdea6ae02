"""The downlink: the APs scale their precoders, and user k receives `Σ_l h_lk^H U_l x_l` at unit noise."""

import torch
from torch import Tensor

from cfbeam.channels.batch import Channels
from cfbeam.compute.tensors import TINY, column_power, scaled
from cfbeam.directions.direction import Direction, Moments, Precoded
from cfbeam.estimation.effective import Effective
from cfbeam.precoding.quick.groups import Quick
from cfbeam.rates.bounds import fixed_power_bound, free_split_bound
from cfbeam.rates.reception import Reception, received
from cfbeam.serving.allocation import Allocation
from cfbeam.serving.power import check_power


class Downlink(Direction):
    """The factors bring the precoders to their power."""

    @property
    def averages(self) -> bool:
        """Under `scaling=average`."""
        return not self.method.limits_each_slice

    def with_powers(self) -> Allocation:
        """Those for which the beams were selected."""
        return self.allocation

    def vectors(self, known: Effective, quick: Quick | None) -> Tensor:
        """The precoders."""
        return self.method.precoder.weights(known, self.allocation, quick)

    def factors_in_slices(self, precoded: Precoded) -> Tensor:
        """The power is met in each slice."""
        factors = self.method.precoder.factors(self.allocation, precoded.norms)
        radiated = precoded.norms * factors.square()
        if self.method.precoder.scale is None and not self.allocation.codebook.orthonormal:
            # Large weights on nearly dependent beams cancel, and leave their rounding in the norms.
            radiated = (radiated.sqrt() - 1e-14 * column_power(precoded.precoders).sqrt()).clamp_min(0).square()
        self._check_limits(radiated)
        return factors

    def moments(self, precoded: Precoded, quick: Quick | None) -> Moments:
        """`‖U v‖²` alone."""
        return (precoded.norms.sum(1, keepdim=True),)

    def factors_in_drop(self, means: Moments, quick: Quick | None) -> Tensor:
        """The power is met in the mean."""
        (norms,) = means
        factors = self.method.precoder.factors(self.allocation, norms)
        self._check_limits(norms * factors.square())
        return factors

    def receive(self, precoded: Precoded, factors: Tensor) -> tuple[Tensor, Tensor]:
        """T, at unit noise."""
        signals = scaled(precoded.precoders, (factors * self.allocation.snr.sqrt()).unsqueeze(-2))
        T = received(precoded.channel, signals)
        return T, T.real.new_ones(T.shape[:-1])

    def shares(self, reception: Reception) -> Tensor:
        """Of each AP's whole power, in the mean or in every slice."""
        assert reception.snr is not None
        norms = reception.mean_norms() if reception.slice_norms is None else reception.slice_norms
        return (norms * reception.snr / self.allocation.limit.clamp_min(TINY).unsqueeze(-1)).flatten(1, 2)

    def bound(self, channel_gain: Tensor, channels: Channels) -> Tensor:
        """For the streams' given powers, or for any split of an AP's."""
        bound = free_split_bound if self.method.splits_power else fixed_power_bound
        return bound(channel_gain, channels.stream_snr, ergodic=bool(channels.blocks))

    def spent(self, norms: Tensor) -> tuple[Tensor, Tensor]:
        """The APs radiate."""
        spent = (norms * self.allocation.snr)[:, 0]
        return spent.flatten(1).sum(-1), spent > 0

    def reported(self, precoders: Tensor, channels: Channels) -> Tensor:
        """Their norms carry the powers, so `stream_snr` stays as given."""
        method, allocation = self.method, self.allocation
        muted, given = method.rf.muted(channels.stream_snr), channels.stream_snr
        allocated = method.power.apply is not None or method.controls_power or allocation.centralized is not None
        if not allocated and muted is None:
            return precoders
        share = torch.where(given > 0, allocation.snr[:, 0] / given, 1 if muted is None else ~muted)
        return scaled(precoders, share.sqrt()[:, None, :, None])

    def user_snr(self) -> None:
        """They do not."""

    def _check_limits(self, radiated: Tensor) -> None:
        """No precoder gets a rate unless its `‖U v‖²` [N, F, L, K] keeps to the power for which the bound holds."""
        if self.method.controls_power:  # That brings any precoders within the limits.
            return
        allocation, name = self.allocation, self.method.named("precoder")
        spent = radiated * allocation.snr
        if self.method.splits_power:
            remedy = "scale its answer, or that of the power rule, so that no AP passes the sum of its stream_snr"
            check_power(name, spent.sum(-1), allocation.limit, remedy)
        else:
            check_power(name, spent, allocation.snr, "scale each stream to ‖U v‖ = 1, or declare that it splits_power")
