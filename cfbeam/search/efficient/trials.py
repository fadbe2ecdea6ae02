"""Trying a layout on the training blocks, which are estimated as real ones would be, or on the sample's estimate."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from cfbeam.channels.estimation import CSI
from cfbeam.channels.fading import block_noise
from cfbeam.channels.links import Links
from cfbeam.channels.pilots import Estimator, through
from cfbeam.compute.randomness import Stream
from cfbeam.compute.tensors import TINY, TensorRecord, improves, inverse_root, scaled
from cfbeam.precoding.cooperative.fixed_point import LEAST_WORTH, Multipliers, iterate
from cfbeam.precoding.cooperative.frame import Frame
from cfbeam.precoding.cooperative.options import Cooperative, floored
from cfbeam.precoding.cooperative.problem import Best
from cfbeam.precoding.mmse import L_MMSE
from cfbeam.rates import shannon
from cfbeam.search.efficient.start import Layout, most_chains, packed
from cfbeam.search.problem import Problem
from cfbeam.settings import build

ROUNDS = 2
"""Of the fixed point in a trial. Each goes on from the multipliers of the last, and the first has twice as many."""

LEAST_WEIGHT = 0.02
"""Of a user's rate, even where carrying its data costs more than it is worth."""


@dataclass(frozen=True, eq=False, repr=False)
class Design(TensorRecord):
    """A layout with the mean powers `spent` [N, L, K], whether it is `centralized`, and what it achieves, [N] each.

    `utility` is the sum of the `floored` rates, in bit/s/Hz as the sum-`rate` is.
    """

    beams: Tensor
    served: Tensor
    spent: Tensor
    centralized: Tensor
    rate: Tensor
    utility: Tensor
    watts: Tensor


class Trial(NamedTuple):
    """A layout under centralized precoding: its problem, the users' `sinr` [E, K], and the objective's `value` [N]."""

    layout: Layout
    frame: Frame
    multipliers: Multipliers
    sinr: Tensor
    value: Tensor


class Trials:
    """The trials of N realizations.

    Attributes:
        price: [N], in bit/s/Hz for a watt. Under `auto` it is the best ratio so far, as in Dinkelbach's method.
        best: The best design so far.
    """

    best: Design

    def __init__(self, problem: Problem) -> None:
        assert problem.meter is not None
        channels, settings = problem.channels, problem.settings
        self.problem, self.meter, self.csi = problem, problem.meter, build(CSI, settings)
        uplink_snr = channels.snr_of(self.csi.power_dbm).unsqueeze(1).expand_as(problem.links.ap_snr)
        self.links, self.auto = problem.links.changed(uplink_snr=uplink_snr), settings["energy.price"] == "auto"
        self.price = torch.full_like(self.meter.noise_w, 0 if self.auto else settings["energy.price"])
        self.noise = None
        if channels.blocks and self.csi.mode == "pilots":
            (_, _, aps, users, antennas), blocks = channels.h.shape, range(channels.blocks)
            shape = aps, min(self.csi.length or users, users), antennas
            self.noise = block_noise(settings["seed"], Stream.TRAINING_PILOTS, channels, blocks, shape).movedim(0, -2)

    def in_nats(self, price: Tensor) -> Tensor:
        """A price of a watt in the units of `log(1 + SINR)`."""
        return price * (math.log(2) / self.meter.pre_log)

    def rate_weight(self, price: Tensor, aps: Tensor) -> Tensor:
        """What is left of a rate's worth after its data has gone to so many `aps`."""
        return (1 - price * self.meter.rate_w * aps).clamp_min(LEAST_WEIGHT)

    def _priced(self, served: Tensor, on: Tensor, price: Tensor) -> Links:
        """The links that are `served` [N, L, K], with the slots that are `on` [N, L, slots]."""
        links, price = self.links.serving(served, on), price.unsqueeze(1)
        return links.changed(
            power_price=(self.in_nats(price) * self.meter.snr_w.unsqueeze(1)).expand_as(links.ap_snr),
            rate_weight=self.rate_weight(price, served.sum(1)).unsqueeze(1).expand_as(links.snr),
        )

    def frame(self, layout: Layout) -> Frame:
        """The precoder's problem, as it would be with this layout."""
        beams, settings = layout.beams, self.problem.precoder.settings
        links = self._priced(layout.served, beams >= 0, self.price)
        if self.noise is not None:
            estimator = Estimator.of(self.problem.channels, links.codebook, beams, self.csi)
            heard = estimator.heard(links.effective(beams).transpose(2, 3).contiguous())
            known = estimator.estimate(heard.add_(through(self.noise, links.codebook.analog(beams))))
            links = links.changed(gains=known.transpose(2, 3), held=True, **estimator.errors)
        return Frame(links, beams, build(Cooperative, settings), settings["phase_error_deg"])

    def run(self, layout: Layout, counted: Tensor, last: Trial | None) -> Trial:
        """Try a layout from the `last` trial's multipliers. Keep it where it is the best yet and `counted` [N]."""
        frame = self.frame(layout)
        problem, best = frame.problem, Best.none(frame.problem)
        multipliers = iterate(problem, best, ROUNDS if last else 2 * ROUNDS, last.multipliers if last else None)
        # An idle AP's multiplier says nothing. It is taken as if one stream were to get its whole power.
        ease, sends = multipliers.ease, (problem.amplitude > 0).any(-1, keepdim=True)
        multipliers = multipliers._replace(ease=ease.where(sends, ease.minimum(LEAST_WORTH * multipliers.most_ease)))

        spent = frame.by_slice(problem.spent(best.weights)).mean(1)
        design, sinr = self._design(layout, frame, best.weights, spent, centralized=True)
        value = design.utility - self.price * design.watts
        self._offer(design, counted)
        # Local precoders at the mean powers save the exchange. Powers that follow a single sample would still need it.
        if self.meter.number_w and self.problem.channels.blocks:
            factors = frame.rows((spent.sqrt() * inverse_root(self.links.snr))[:, :, None, None])
            self._offer(self._design(layout, frame, scaled(frame.local(L_MMSE), factors), spent, False)[0], counted)
        if self.auto:
            self.price = self.best.rate / self.best.watts.clamp_min(TINY)
        return Trial(layout, frame, multipliers, sinr, value)

    def _design(
        self, layout: Layout, frame: Frame, weights: Tensor, spent: Tensor, centralized: bool
    ) -> tuple[Design, Tensor]:
        """What precoders [E, L, R, K] are expected to achieve, and the users' SINR [E, K]."""
        sinr, meter = torch.div(*frame.problem.expected(weights)), self.meter
        rates = frame.by_slice(shannon(sinr)).mean(1) * meter.pre_log
        utility = (frame.by_slice(floored(sinr)).mean(1) * layout.served.any(1)).sum(-1) * meter.pre_log / math.log(2)
        beams = layout.beams.where(layout.served.any(-1, keepdim=True), -1)
        watts = meter.watts(spent, (beams >= 0).sum(-1), layout.served, rates, centralized)
        beams = pad(beams, (0, most_chains(self.problem) - beams.shape[-1]), value=-1)
        flags = torch.full_like(watts, centralized, dtype=torch.bool)
        return Design(beams, layout.served, spent, flags, rates.sum(-1), utility, watts), sinr

    def _offer(self, design: Design, counted: Tensor) -> None:
        best = getattr(self, "best", design)
        better = counted & improves(*(one.utility - self.price * one.watts for one in (design, best)))
        mixed = {
            name: values.where(better.view(-1, *[1] * (values.ndim - 1)), getattr(best, name))
            for name, values in design.tensors().items()
        }
        self.best = Design(**mixed)

    def answer(self) -> tuple[Tensor, Links]:
        """The best design's beams [N, L, R] and links."""
        # The arrays' sizes, and so the last digits of all that was worked out, depend on the rest of the batch.
        # Single precision hides that, and the powers are rounded down.
        best, price, spent = self.best, self.price.float().double(), (self.best.spent * (1 - 1e-7)).float().double()
        beams, centralized = packed(best.beams), best.centralized.unsqueeze(1).expand_as(self.links.ap_snr)
        links = self._priced(best.served, pad(beams >= 0, (0, self.links.slots - beams.shape[-1])), price)
        return beams, links.changed(snr=links.snr.where(centralized.unsqueeze(-1), spent), centralized=centralized)
