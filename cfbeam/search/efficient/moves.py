"""One round of moves. An AP may give up a chain, take a beam, do both or neither, and then serves whom it pays to."""

import math
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from cfbeam.compute.tensors import first_best, pick, places, side_by_side, squared_norm
from cfbeam.precoding.cooperative.objectives import floored
from cfbeam.search.efficient.floor import MOST_OWED
from cfbeam.search.efficient.merits import Candidates, merits
from cfbeam.search.efficient.start import Layout, beam_gains, candidates, most_chains
from cfbeam.search.efficient.trials import Trial, Trials
from cfbeam.search.problem import Problem
from cfbeam.serving.allocation import packed

NEW_LINKS = 3
"""The further APs that are asked in a round to serve a user."""

OWED, LEEWAY = MOST_OWED * math.log(2), 0.05
"""In nats. No move takes a user below the highest floor, or below what the start gave it if that is less."""


class Moves(NamedTuple):
    """Each AP's best move.

    Attributes:
        chosen: [N, L], its number among the [1 + R, 1 + P] of `merits`.
        gain: [N, L], in nats.
        served: [N, L, K], whom the AP then serves.
        change: [N, L, K], by how many nats it raises or lowers each rate.
    """

    chosen: Tensor
    gain: Tensor
    served: Tensor
    change: Tensor


class Mover:
    """The moves of N realizations, after the trial of their `start`."""

    def __init__(self, problem: Problem, trials: Trials, start: Trial) -> None:
        self.trials, self.analog, self.most_chains = trials, problem.rf.analog, most_chains(problem)
        self.allowed = beam_gains(problem).amax(-1) > 0
        self.candidates = Candidates.of(trials.frame(Layout(candidates(problem), self.allowed)))
        self.owed = (start.frame.by_slice(floored(start.sinr)).mean(1) - LEEWAY).clamp_max(OWED)

    def move(self, trial: Trial, shares: tuple[float, float], least: Tensor, going: Tensor) -> tuple[Layout, Tensor]:
        """The next layout, and the realizations [N] in which it is new.

        In those that are `going` [N], an AP moves if it gains the `least` [N] that counts. It pays only some
        `shares` of the price for its hardware and for its links.
        """
        beams, served = trial.layout
        links = ((served | self._promising(trial)) & going[:, None, None]).nonzero(as_tuple=True)
        best = self._best_moves(trial, links, *(self.trials.price * share for share in shares))
        moves = _compatible(best, (best.gain > least.unsqueeze(1)) & going.unsqueeze(1), served)
        served = best.served.where(moves.unsqueeze(-1), served)
        if self.analog:
            options, chosen = pad(self.candidates.beams, (1, 0), value=-1), (best.chosen * moves).unsqueeze(-1)
            given_up = torch.arange(1, beams.shape[-1] + 1, device=beams.device) == chosen // options.shape[-1]
            beams = torch.cat([beams.masked_fill(given_up, -1), options.gather(-1, chosen % options.shape[-1])], -1)
            beams = packed(beams.where(served.any(-1, keepdim=True), -1))
        return Layout(beams, served), moves.any(1)

    def _promising(self, trial: Trial) -> Tensor:
        """The links [N, L, K] that are not served, and whose first watt would gain most."""
        problem, multipliers, free = trial.frame.problem, trial.multipliers, self.allowed & ~trial.layout.served
        beams = torch.cat([problem.channel, self.candidates.channel], -1)
        heard = (multipliers.targets.mH @ side_by_side(beams)).unflatten(-1, (beams.shape[1], -1))
        slope = trial.frame.by_slice(squared_norm(heard).mT * multipliers.ease.squeeze(-1)).sum(1)
        return free & (places(slope.where(free, -1), 1) < NEW_LINKS)

    def _best_moves(self, trial: Trial, links: tuple[Tensor, ...], price: Tensor, link_price: Tensor) -> Moves:
        """From the values of J `links`, which are indices [J] of a realization, an AP and a stream."""
        served, meter, in_nats = trial.layout.served, self.trials.meter, self.trials.in_nats
        (drop, ap, stream), users, sends = links, served.shape[-1], served[links]
        chains, possible = self._chains_after(trial.layout.beams)
        linked, without = self._utilities(trial, links)

        def at_aps(values: Tensor) -> Tensor:
            return values.new_zeros(*served.shape, *values.shape[1:]).index_put_(links, values).sum(2)

        # A link that its user needs must stay, and stay good enough. Any other is valued against doing without it.
        others, owed = served.sum(1)[drop, stream] - sends.long(), self.owed[drop, stream].minimum(linked[:, 0])
        needed = sends & ((others == 0) | (without < owed))
        possible &= at_aps((needed.unsqueeze(-1) & (linked < owed.unsqueeze(-1))).long()) == 0
        boost = self.trials.boost[drop, stream]
        weight, weight_without = (boost * self.trials.rate_weight(link_price[drop], n) for n in (others + 1, others))
        instead = torch.where(needed, weight * linked[:, 0], weight_without * without)
        number_w = meter.number_w * self.trials.best.centralized.double()  # Local precoders exchange nothing.
        exchange = (in_nats(link_price) * number_w)[drop].unsqueeze(-1) * chains[drop, ap]
        gains = weight.unsqueeze(-1) * linked - instead.unsqueeze(-1) - exchange

        # An AP is valued against sleeping.
        watts = meter.hardware(chains) - meter.hardware(0 * chains) + number_w[:, None, None] * users * chains
        cost = in_nats(price)[:, None, None] * watts
        totals = (at_aps(gains.where(needed.unsqueeze(-1), gains.clamp_min(0))) - cost).where(possible, -torch.inf)
        chosen, best = first_best(totals), totals.amax(-1)
        awake = (best > 0) | (at_aps(needed.long()) > 0)
        gain = best.where(awake, 0) - (at_aps(gains[:, 0] * sends) - cost[..., 0] * served.any(-1))

        keeps = needed | (awake[drop, ap] & (pick(gains, chosen[drop, ap]) > 0))
        change = pick(linked, chosen[drop, ap]).where(keeps, without) - linked[:, 0].where(sends, without)
        return Moves(
            chosen, gain, *(one.new_zeros(served.shape).index_put_(links, one) for one in (keeps, change.abs()))
        )

    def _chains_after(self, beams: Tensor) -> tuple[Tensor, Tensor]:
        """The chains [N, L, move] that each move leaves an AP with these `beams`, and whether it can make that move."""
        on, fresh = beams >= 0, (self.candidates.beams.unsqueeze(-1) != beams.unsqueeze(-2)).all(-1)
        gives, takes = pad(on & self.analog, (1, 0), value=True), pad(fresh, (1, 0), value=True)
        less, more = (torch.arange(mask.shape[-1], device=mask.device).sign() for mask in (gives, takes))
        chains = on.sum(-1, keepdim=True) + (more - less.unsqueeze(-1)).flatten()
        return chains, (gives.unsqueeze(-1) & takes.unsqueeze(-2)).flatten(2) & (chains > 0) & (
            chains <= self.most_chains
        )

    def _utilities(self, trial: Trial, links: tuple[Tensor, ...]) -> tuple[Tensor, Tensor]:
        """The mean `floored` rate of each link's user under each move, [J, move], and without the link, [J]."""
        without, added = merits(trial.frame, trial.multipliers, self.candidates, links)
        present = without + added[..., 0, 0] * trial.layout.served[links].unsqueeze(-1)
        sinr = trial.frame.by_slice(trial.sinr)[links[0], :, links[2]]
        factor = torch.where((present > 0) & (sinr > 0), sinr / present, 1)
        linked = floored(added.flatten(2).add_(without.unsqueeze(-1)).mul_(factor.unsqueeze(-1)))
        return linked.mean(1), floored(without * factor).mean(1)


def _compatible(best: Moves, willing: Tensor, served: Tensor) -> Tensor:
    """Which of the APs that are `willing` [N, L] can move at once, although each move was valued alone.

    Two moves that change one user's rate disturb each other by about the product of the changes. So an AP waits
    unless its gain outweighs that for all better moves, or if one of those leaves a user whom it would leave too.
    """
    place = places(best.gain, 1)
    better, leaves = willing.unsqueeze(1) & (place.unsqueeze(1) < place.unsqueeze(2)), (served & ~best.served).double()
    doubt = ((best.change @ best.change.mT) * better).sum(-1)
    return willing & (best.gain > doubt) & ~((leaves @ leaves.mT > 0) & better).any(-1)
