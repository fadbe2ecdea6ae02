"""The model, on one batch of realizations.

    choose   once a drop:   statistics or an estimate → who serves whom → powers → beams    gives an Allocation
    send     each block:    observe → design → weigh → receive
             once a drop:   control the powers                                               gives a Reception
    score    once a drop:   rates, bound, watts                                              gives a Solution

Without blocks, `choose` and `send` see the same sample, and its subcarriers take the place of the blocks. The
downlink and the uplink differ only in their `Direction`, and in that a combiner takes the precoder's place.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import torch
from torch import Tensor
from torch.nn.functional import pad

from cfbeam.channels.batch import Channels
from cfbeam.channels.fading import training, with_statistics
from cfbeam.compute.tensors import scaled
from cfbeam.directions import direction_of
from cfbeam.directions.direction import Direction, Observed, Precoded
from cfbeam.directions.missed import missed_by_user, missed_in_all
from cfbeam.estimation.observe import Estimator, observe
from cfbeam.estimation.sample import Estimate, Swept, estimate_channels
from cfbeam.estimation.slices import Slices
from cfbeam.methods.costs import meter_for, pre_log
from cfbeam.methods.method import Method
from cfbeam.methods.searching import problem_for
from cfbeam.methods.setup import Setup
from cfbeam.power_control import POWER_CONTROLS
from cfbeam.precoding.quick.groups import Quick
from cfbeam.rates.reception import Reception, own_and_leaks
from cfbeam.search.conflicts import has_conflict
from cfbeam.serving.allocation import Allocation, packed
from cfbeam.solution import Solution

Send = Callable[[Channels, Swept, Allocation, Method, Setup], Reception]
"""Takes a `Sender` through all blocks. `execution/pieces.py` does so a few at a time."""


def design(channels: Channels, method: Method, setup: Setup, send: Send) -> Solution:
    """The solution for N realizations."""
    channels = with_statistics(channels, covariance=bool(method.functions))
    estimate = estimate_for(channels, method, setup).through(setup.codebook)
    allocation = direction_of(method, choose(estimate, method, setup)).with_powers()
    reception = send(channels, estimate, allocation, method, setup)
    if reception.snr is not None:  # Power control has replaced the powers.
        allocation = allocation.changed(snr=reception.snr)
    return score(channels, allocation, reception, method)


# Choose, once a drop.


def estimate_for(channels: Channels, method: Method, setup: Setup) -> Estimate:
    """All that clusters, powers and beams are chosen from: a drop's training blocks, or else the sample's estimate."""
    if channels.blocks:
        return Estimate(training(channels, method.settings.get("training_blocks", 1), method.seed))
    path_gain = bool(method.functions) or "path_gain" in method.features
    return estimate_channels(
        channels, method.csi, method.seed, path_gain=path_gain, array=method.array, piece=setup.piece
    )


def choose(estimate: Swept, method: Method, setup: Setup) -> Allocation:
    """Who serves whom, at which powers, and through which beams."""
    serves = who_serves(estimate, method)
    allocation = share_power(estimate, serves, method, setup)
    problem = problem_for(estimate, allocation, method, setup)
    beams = method.search.run(problem)

    if isinstance(beams, Allocation):  # The search has chosen the links and their powers too.
        return beams
    if not method.search.switches_off:
        return problem.with_beams(beams)
    # The search has left chains off, so the APs share their power anew among the users that remain.
    on = beams >= 0
    serves = on if method.rf.dedicated else allocation.served[:, 0] & on.any(-1, keepdim=True)
    return share_power(estimate, serves, method, setup).with_beams(packed(beams), slot_beams=beams)


def who_serves(estimate: Estimate, method: Method) -> Tensor | None:
    """Whether AP l serves user k, [N, L, K]: its cluster, less those whose chains it shuts off. `None` is everyone."""
    rule = method.clusters
    cluster = None if rule.apply is None else rule.apply(estimate, rule.settings)
    return method.rf.serves(estimate.channels, cluster)


def share_power(estimate: Estimate, serves: Tensor | None, method: Method, setup: Setup) -> Allocation:
    """The allocation with each stream's power, and as yet without beams."""
    channels, rule = estimate.channels, method.power
    served = torch.ones_like(channels.stream_snr, dtype=torch.bool) if serves is None else serves
    snr = channels.stream_snr if rule.apply is None else rule.apply(estimate, served, rule.settings)
    if (muted := method.rf.muted(channels.stream_snr)) is not None:
        snr = snr * ~muted

    reads_uplink = "csi.power_dbm" in method.settings
    no_beams = served[:, None, :, :0].long()
    return Allocation(
        codebook=setup.codebook,
        beams=no_beams,
        slot_beams=no_beams,
        served=served.unsqueeze(1),
        serves_all=serves is None,
        snr=snr.unsqueeze(1),
        limit=channels.stream_snr.sum(-1).unsqueeze(1),
        uplink_snr=channels.snr_of(method.csi.power_dbm).unsqueeze(1) if reads_uplink else None,
        mean_gain=estimate.mean_gain.unsqueeze(1) if method.beamformer.reads_gain else None,
    )


# Send, in each block.


@dataclass(frozen=True)
class Sender:
    """The four stages of a block. They are apart, since a direction that averages needs all blocks between them."""

    direction: Direction
    setup: Setup
    quick: Quick | None
    estimator: Estimator | None = None

    def controlled(self, send_all: Callable[["Sender"], Reception]) -> Reception:
        """The reception under the method's power control, which calls `send_all` once for each of its rounds."""
        method = self.direction.method

        def send(direction: Direction) -> Reception:
            reception = send_all(replace(self, direction=direction))
            return reception.changed(snr=direction.allocation.snr) if method.controls_power else reception

        return POWER_CONTROLS[method.power_control](self.direction, send)

    def observe(self, slices: Slices) -> Observed:
        """The first stage."""
        # 1. Observe the channel behind the beams.
        known, true_channel = observe(slices, self.direction.allocation, self.estimator)

        keep = keeps_channels(self.direction.method, self.setup)
        return Observed(
            known=known,
            true_channel=true_channel,
            channel_gain=slices.channel_gain(),
            h=slices.sent_on() if keep else None,
            h_estimate=known.at_antennas.band if keep else None,
        )

    def precode(self, observed: Observed) -> Precoded:
        """The second."""
        # 2. Design the precoders or the combiners from what is known.
        known, method, allocation = observed.known, self.direction.method, self.direction.allocation
        precoders = self.direction.vectors(known, self.quick)

        on_estimate = method.rate.on_estimate
        missed = missed_by_user if method.controls_power else missed_in_all
        return Precoded(
            channel=known.channel if on_estimate else observed.true_channel,
            precoders=precoders,
            norms=allocation.radiated(precoders),
            missed=missed(known, allocation, precoders) if on_estimate else None,
            channel_gain=observed.channel_gain,
            h=observed.h,
            h_estimate=observed.h_estimate,
        )

    def transmit(self, precoded: Precoded, factors: Tensor | None = None) -> Reception:
        """The last two, with the drop's `factors` [N, 1, L, K] if the direction averages."""
        # 3. Weigh them: precoders are brought to their power, and combiners get their LSFD weights.
        if factors is None:
            factors = self.direction.factors_in_slices(precoded)

        # 4. Receive.
        amplitudes, noise = self.direction.receive(precoded, factors)
        own, leaks = own_and_leaks(amplitudes)
        if precoded.missed is not None:
            leaks = leaks + precoded.missed

        method, norms = self.direction.method, precoded.norms * factors.abs().square()
        keep = "precoders" not in self.setup.unwanted
        return Reception(
            own=own,
            interference=leaks.sum(-1),
            noise=noise,
            norms=norms.sum(1, keepdim=True),
            channel_gain=precoded.channel_gain,
            precoders=scaled(precoded.precoders, factors.unsqueeze(-2)) if keep else None,
            h=precoded.h,
            h_estimate=precoded.h_estimate,
            leaks=leaks if method.controls_power else None,
            slice_norms=norms if method.controls_power and method.limits_each_slice else None,
        )


def keeps_channels(method: Method, setup: Setup) -> bool:
    """Whether the solution is to have `h` and `h_estimate`."""
    return not method.ideal and "h" not in setup.unwanted


# Score, once a drop.


def score(channels: Channels, allocation: Allocation, reception: Reception, method: Method) -> Solution:
    """The rates of what was received in all slices, their bound, and the watts that they take."""
    direction = direction_of(method, allocation)
    rates = method.rate.of(reception) * pre_log(method, channels.network)

    channel_gain = reception.channel_gain / channels.blocks if channels.blocks else reception.channel_gain
    upper_bound = direction.bound(channel_gain, channels)

    beams, served, watts = allocation.slot_beams[:, 0], allocation.served[:, 0], None
    if (meter := meter_for(method, channels)) is not None:
        radiated, in_use = direction.spent(reception.mean_norms())
        centralized = method.centralized if allocation.centralized is None else allocation.centralized
        chains = (beams >= 0).sum(-1)
        watts = meter.watts(radiated, in_use, chains=chains, served=served, rates=rates, centralized=centralized)

    def as_users_see(values: Tensor | None) -> Tensor | None:
        return values if values is None or channels.h.ndim == 5 else values.squeeze(1)

    return Solution(
        beams=beams,
        precoders=as_users_see(_reported(reception.precoders, channels, direction)),  # type: ignore[arg-type]
        rates=rates,
        upper_bound=upper_bound,
        conflict=has_conflict(beams, allocation.codebook.size) & method.rf.dedicated,
        h=as_users_see(reception.h),
        h_estimate=as_users_see(reception.h_estimate),
        muted=method.rf.muted(channels.stream_snr),
        serves=served,
        power_w=watts,
        centralized=None if allocation.centralized is None else allocation.centralized[:, 0],
        user_snr=direction.user_snr(),
    )


def _reported(precoders: Tensor | None, channels: Channels, direction: Direction) -> Tensor | None:
    """Precoders [N, F, L, R, K] in their slots."""
    if precoders is None:
        return None
    method, allocation = direction.method, direction.allocation
    precoders = direction.reported(precoders, channels)
    if method.rf.dedicated or method.search.switches_off:
        return allocation.in_slots(precoders)
    # Here the chains fill the first slots, and `with_all_slots` adds the others once, at the end.
    return pad(precoders, (0, 0, 0, method.rf.most_chains(channels.network) - allocation.chains))
