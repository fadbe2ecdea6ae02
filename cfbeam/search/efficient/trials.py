"""Trying a layout on the training blocks, which are estimated as real ones would be, or on the sample's estimate."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from cfbeam.compute.randomness import Stream
from cfbeam.compute.tensors import TINY, TensorRecord, improves, inverse_root, scaled
from cfbeam.estimation.csi import CSI
from cfbeam.estimation.effective import Effective
from cfbeam.estimation.observe import Estimator, observe
from cfbeam.estimation.pilots import noise_in_blocks
from cfbeam.estimation.slices import Slices
from cfbeam.precoding.catalog import PRECODERS
from cfbeam.precoding.cooperative.fixed_point import iterate
from cfbeam.precoding.cooperative.frame import Frame
from cfbeam.precoding.cooperative.multipliers import Multipliers
from cfbeam.precoding.cooperative.objectives import LEAST_WORTH, Best
from cfbeam.precoding.cooperative.options import Cooperative
from cfbeam.precoding.cooperative.problem import Cooperation
from cfbeam.precoding.quick.groups import as_one_group
from cfbeam.rates.sinr import shannon
from cfbeam.search.efficient.floor import Floor
from cfbeam.search.efficient.start import Layout, most_chains
from cfbeam.search.problem import Problem
from cfbeam.serving.allocation import Allocation, packed
from cfbeam.serving.power import Power, fractional
from cfbeam.settings import build

ROUNDS = 2
"""Of the fixed point in a trial. Each goes on from the multipliers of the last, and the first has twice as many."""

LEAST_WEIGHT = 0.02
"""Of a user's rate, even where carrying its data costs more than it is worth."""


@dataclass(frozen=True, eq=False, repr=False)
class Design(TensorRecord):
    """A layout, how it is precoded, and what it achieves.

    Attributes:
        beams: [N, L, R], as in `Layout`; so is `served`.
        spent: [N, L, K], the mean powers over the noise power.
        boost: [N, K], the factors of the rates' weights under which these came about.
        centralized: [N], whether the precoder is the cooperative one, or else L-MMSE at the powers `spent`.
        rates: [N, K] in bit/s/Hz.
        worth: [N], their sum, less what it would still cost to meet the floor.
        watts: [N].
    """

    beams: Tensor
    served: Tensor
    spent: Tensor
    boost: Tensor
    centralized: Tensor
    rates: Tensor
    worth: Tensor
    watts: Tensor

    def layout(self) -> Layout:
        """Its beams and links, without the slots that no AP uses."""
        return Layout(packed(self.beams), self.served)

    def value(self, price: Tensor) -> Tensor:
        """The objective [N] at a `price` [N]."""
        return self.worth - price * self.watts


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
        price: [N], in bit/s/Hz for a watt. Under `auto` it is the best ratio so far, as in Dinkelbach's method, times
            the climb's `markup`.
        slices: Those on which layouts are tried.
        small_cells: The start at the APs' whole power, with fractional allocation and L-MMSE.
        floor: What that design makes each user owed.
        boost: [N, K], the floor's present multipliers.
        best: The best design so far, which may still fall short of the floor.
        safest: The best one that has met it.
    """

    best: Design
    _last: tuple[Tensor, Effective] | None = None

    def __init__(self, problem: Problem, start: Layout) -> None:
        assert problem.meter is not None
        channels, settings = problem.channels, problem.settings
        self.problem, self.meter, self.csi = problem, problem.meter, build(CSI, settings)
        self.auto = settings["energy.price"] == "auto"
        self.price = torch.full_like(self.meter.noise_w, 0 if self.auto else settings["energy.price"])
        self.slices = Slices(channels, swept=problem.estimate, is_known=True)
        if channels.blocks and self.csi.mode == "pilots":
            noise = noise_in_blocks(
                channels, range(channels.blocks), self.csi, settings["seed"], Stream.TRAINING_PILOTS
            )
            self.slices = Slices(channels, noise=noise.movedim(1, -2).contiguous().movedim(-2, 1))  # As h lies.
        self.boost, self.markup = torch.ones_like(problem.links.snr[:, 0]), 1.0
        spent = fractional(problem.estimate, start.served, {"power.exponent": Power.exponent})
        self.small_cells = self.safest = self.local(start, self.frame(start), spent)
        self.floor = Floor(self.small_cells.rates, self.meter.pre_log)

    @property
    def may_be_local(self) -> bool:
        """Whether local precoders at fixed powers save an exchange. Powers that follow one sample still need it."""
        return bool(self.meter.number_w and self.problem.channels.blocks)

    def begin(self, markup: float) -> None:
        """Start a climb."""
        self.price, self.markup = self.price * markup / self.markup, markup
        self.boost = torch.ones_like(self.boost)

    def in_nats(self, price: Tensor) -> Tensor:
        """A price of a watt in the units of `log(1 + SINR)`."""
        return price * (math.log(2) / self.meter.pre_log)

    def rate_weight(self, price: Tensor, aps: Tensor) -> Tensor:
        """What is left of a rate's worth after its data has gone to so many `aps`."""
        return (1 - price * self.meter.rate_w * aps).clamp_min(LEAST_WEIGHT)

    def priced(self, layout: Layout, boost: Tensor) -> Allocation:
        """A layout at the present price, with a `boost` [N, K] of the rates' weights."""
        beams, price = layout.beams, self.price.unsqueeze(1)
        slot_beams = pad(beams, (0, self.problem.links.slots - beams.shape[-1]), value=-1)
        return self.problem.allocation.with_beams(beams, slot_beams).changed(
            served=layout.served.unsqueeze(1),
            serves_all=False,
            power_price=self.in_nats(price) * self.meter.snr_w.unsqueeze(1),
            rate_weight=(self.rate_weight(price, layout.served.sum(1)) * boost).unsqueeze(1),
        )

    def frame(self, layout: Layout) -> Frame:
        """The precoder's problem, as it would be with this layout."""
        _, allocation, quick = as_one_group(self.priced(layout, self.boost), self.problem.engine)
        known, settings = self._known(allocation), self.problem.precoder.settings
        options, phase_error_deg = build(Cooperative, settings), settings["phase_error_deg"]
        return Frame(known, allocation, quick, options=options, phase_error_deg=phase_error_deg)

    def _known(self, allocation: Allocation) -> Effective:
        """What APs with these beams know of the slices. It is worked out anew only if they have other beams."""
        if self._last is None or not torch.equal(self._last[0], allocation.beams):
            estimator = None
            if self.slices.noise is not None:
                estimator = Estimator.of(self.slices.channels, allocation, self.csi, self.problem.engine)
            self._last = allocation.beams, observe(self.slices, allocation, estimator)[0]
        return self._last[1]

    def judge(self, frame: Frame) -> Cooperation:
        """The problem on which precoders are judged: the true training blocks, or else what the APs know."""
        if self.slices.noise is None:
            return frame.problem
        channel = frame.rows(frame.in_basis(frame.allocation.pick(self.problem.links.gains)))
        return Cooperation(channel, frame.problem.amplitude, frame.problem.budget, frame.problem.drift)

    def _rates(self, frame: Frame, weights: Tensor) -> Tensor:
        """The mean rates [N, K] of precoders [E, L, R, K]."""
        signal, interference = self.judge(frame).expected(weights)
        return frame.by_slice(shannon(signal / interference)).mean(1) * self.meter.pre_log

    def run(self, layout: Layout, counted: Tensor, last: Trial | None) -> Trial:
        """Try a layout from the `last` trial's multipliers. Keep it where it is the best yet and `counted` [N]."""
        frame = self.frame(layout)
        problem, best = frame.problem, Best.none(frame.problem)
        rounds, start = (2 * ROUNDS, None) if last is None else (ROUNDS, last.multipliers)
        multipliers = iterate(frame.objective, frame.solver, best, rounds, start)
        # An idle AP's multiplier says nothing. It is taken as if one stream were to get its whole power.
        ease, sends = multipliers.ease, (problem.amplitude > 0).any(-1, keepdim=True)
        multipliers = multipliers._replace(ease=ease.where(sends, ease.minimum(LEAST_WORTH * multipliers.most_ease)))

        design, sinr = self.centralized(layout, frame, best.weights), torch.div(*problem.expected(best.weights))
        value = self._offer(design, counted)
        if self.may_be_local:
            self._offer(self.local(layout, frame, design.spent), counted)
        self.boost = self.floor.next_boost(design.rates, self.boost).where(counted.unsqueeze(1), self.boost)
        if self.auto:
            self.price = self.markup * self.best.rates.sum(-1) / self.best.watts.clamp_min(TINY)
        return Trial(layout, frame, multipliers, sinr, value)

    def centralized(self, layout: Layout, frame: Frame, weights: Tensor) -> Design:
        """What the cooperative precoders [E, L, R, K] achieve."""
        spent = frame.by_slice(frame.problem.spent(weights)).mean(1)
        return self._design(layout, self._rates(frame, weights), spent, centralized=True)

    def local(self, layout: Layout, frame: Frame, spent: Tensor) -> Design:
        """The same for L-MMSE at the powers `spent` [N, L, K]."""
        return self._design(layout, self._rates(frame, self.local_weights(frame, spent)), spent, centralized=False)

    def local_weights(self, frame: Frame, spent: Tensor) -> Tensor:
        """L-MMSE's precoders [E, L, R, K] at those powers."""
        factors = spent.sqrt() * inverse_root(self.problem.links.snr)
        return scaled(frame.local(PRECODERS["l_mmse"]), frame.rows(factors[:, None, :, None]))

    def _design(self, layout: Layout, rates: Tensor, spent: Tensor, centralized: bool) -> Design:
        beams = layout.beams.where(layout.served.any(-1, keepdim=True), -1)
        radiated, chains = spent.flatten(1).sum(-1), (beams >= 0).sum(-1)
        watts = self.meter.watts(
            radiated, spent > 0, chains=chains, served=layout.served, rates=rates, centralized=centralized
        )
        beams = pad(beams, (0, most_chains(self.problem) - beams.shape[-1]), value=-1)
        flags = torch.full_like(watts, centralized, dtype=torch.bool)
        return Design(
            beams=beams,
            served=layout.served,
            spent=spent,
            boost=self.boost,
            centralized=flags,
            rates=rates,
            worth=rates.sum(-1),
            watts=watts,
        )

    def _offer(self, design: Design, counted: Tensor) -> Tensor:
        """Keep a design where it is `counted` [N] and the best yet. Returns its value [N]."""
        design = design.changed(worth=design.worth - self.floor.cost(design.rates, design.boost))
        best, true_price = getattr(self, "best", design), self.price / self.markup
        self.best = design.where(counted & improves(design.value(true_price), best.value(true_price)), best)
        better = improves(design.value(true_price), self.safest.value(true_price))
        self.safest = design.where(counted & better & self.floor.is_met(design.rates), self.safest)
        return design.value(self.price)
