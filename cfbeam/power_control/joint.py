"""`power_control=joint`: rounds that tune the MMSE vectors to the powers, and the powers to the vectors.

In the uplink, Miretti, Cavalcante and Stańczak (2025) analyse this iteration. In the downlink, the fairest precoders
under a limit at each AP are the combiners of a *virtual* uplink whose APs have the noises λ (Yu and Lan, 2007; for the
hardening bound, Miretti, Cavalcante, Björnson and Stańczak, 2024). An AP that is asked for too much power gets more
noise there, so the combiners lean on it less.

Both start from `max_min`, and each drop keeps its best round.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from cfbeam.compute.tensors import TINY, any_true, improves
from cfbeam.directions.direction import Direction
from cfbeam.directions.tuned import TunedUplink
from cfbeam.directions.uplink import Uplink
from cfbeam.power_control.levelling import level, worst
from cfbeam.power_control.max_min import SendAll, levelled, max_min
from cfbeam.rates.coupling import Coupling, in_the_mean, weighted_by
from cfbeam.rates.reception import Reception

UPLINK_ROUNDS, DOWNLINK_ROUNDS = 6, 14

GAP = 0.003
"""The best user's rate in the virtual uplink bounds the worst user's in the downlink. A drop is done at this gap."""

LOADS = (0.01, 100)
"""A load beyond these changes λ no more than they do."""

LEAST_NOISE = 1e-4
"""Of the largest λ."""


def joint(direction: Direction, send: SendAll) -> Reception:
    """In either direction. This waits for the device."""
    return in_uplink(direction, send) if isinstance(direction, Uplink) else in_downlink(direction, send)


def in_uplink(uplink: Uplink, send: SendAll) -> Reception:
    """Each round designs the combiners and their LSFD weights for the powers that the last one found."""
    best = last = max_min(uplink, send)
    ap_noise = torch.ones_like(uplink.allocation.limit)
    for _ in range(UPLINK_ROUNDS - 1):
        tuned = TunedUplink(uplink.method, uplink.allocation.changed(snr=last.snr), ap_noise)
        last = max_min(tuned, send)
        best = last.where(_gains(uplink, last, best), best)
    return best


def in_downlink(downlink: Direction, send: SendAll) -> Reception:
    """By uplink-downlink duality."""
    method, allocation = downlink.method, downlink.allocation
    best = max_min(downlink, send)

    # Start from q = p and λ = 1. A link to which the power rule gave nothing stays silent.
    links = allocation.served & (allocation.snr > 0)
    virtual = Uplink(method, allocation.changed(served=links, serves_all=False)).with_powers()
    P = (allocation.limit * links.any(-1))[:, 0]
    ap_noise = torch.ones_like(P)
    going = torch.ones_like(P[:, 0], dtype=torch.bool)

    for index in range(DOWNLINK_ROUNDS):
        # 1. Design the combiners for q and λ.
        uplink = TunedUplink(method, virtual, ap_noise.unsqueeze(1))
        heard = send(uplink)

        # 2. Use them as precoders under max-min power control. This is the round's result.
        sent = as_downlink(heard, uplink.q)
        result = levelled(downlink, sent)
        best = result.where(going & _gains(downlink, result, best), best)

        # 3. Find the next λ. The first q is too far off for that.
        duals = Duals(in_the_mean(heard), in_the_mean(sent), heard.mean_norms()[:, 0], uplink.q[:, 0], P)
        if index:
            going = going & ~duals.agree()
            ap_noise = duals.next_noise(ap_noise)
        if not any_true(going):
            break

        # 4. Find the next q.
        virtual = virtual.changed(snr=virtual.snr * duals.factors_for_q(ap_noise)[:, None, None])
    return best


class Duals(NamedTuple):
    """The hardening bounds of the same vectors in both directions, with the streams at the powers q.

    Attributes:
        up: In the virtual uplink, at the λ for which the vectors were designed.
        down: In the downlink.
        norms: The vectors' mean `‖v‖²` [N, L, K].
        q: [N, K].
        P: Each AP's whole power [N, L], or 0 if it sends nothing.
    """

    up: Coupling
    down: Coupling
    norms: Tensor
    q: Tensor
    P: Tensor

    def shares(self) -> Tensor:
        """What each stream takes of each AP's power in the downlink, [N, L, K]."""
        return self.norms * self.q.unsqueeze(1) / self.P.clamp_min(TINY).unsqueeze(-1)

    def agree(self) -> Tensor:
        """Whether [N] the downlink is within `GAP` of its bound, which needs `Σ_k q_k = Σ_l λ_l·P_l`."""
        bound = self.up.rates(torch.ones_like(self.q)).amax(-1)
        x = level(self.down, self.shares())
        return worst(self.down.rates(x), x) >= (1 - GAP) * bound

    def next_noise(self, ap_noise: Tensor) -> Tensor:
        """λ [N, L]. Under the one limit `Σ_l λ_l·P_l·load_l = Σ_l λ_l·P_l`, it rises where an AP's load passes 1."""
        weights = ap_noise * self.P / self._budget(ap_noise)
        shares = self.shares()
        x = level(self.down, _over_aps(weights, shares))
        load = weighted_by(x, shares)

        ap_noise = ap_noise * load.clamp(*LOADS).sqrt()
        ap_noise = ap_noise.maximum(LEAST_NOISE * ap_noise.amax(-1, keepdim=True))
        return ap_noise / ap_noise.mean(-1, keepdim=True)

    def factors_for_q(self, ap_noise: Tensor) -> Tensor:
        """Those [N, K] that level the virtual uplink at this λ [N, L], under the limit `Σ_k q_k = Σ_l λ_l·P_l`."""
        n = _over_aps(ap_noise, self.norms)
        shares = self.q / self._budget(ap_noise)
        return level(self.up.changed(noise=n), shares.unsqueeze(1))

    def _budget(self, ap_noise: Tensor) -> Tensor:
        """`Σ_l λ_l·P_l` [N, 1]."""
        return (ap_noise * self.P).sum(-1, keepdim=True).clamp_min(TINY)


def _over_aps(weights: Tensor, values: Tensor) -> Tensor:
    """The sums [N, 1, K] of `values` [N, L, K] with `weights` [N, L]."""
    return (weights.unsqueeze(-1) * values).sum(1, keepdim=True)


def as_downlink(heard: Reception, q: Tensor) -> Reception:
    """What the users receive if an uplink's combiners are the precoders, at its powers q [N, 1, K]: `T = G^H·√q`."""
    assert heard.leaks is not None
    G_squared = heard.leaks / q.clamp_min(TINY).unsqueeze(-2)
    leaks = (G_squared.mT * q.unsqueeze(-2)).contiguous()
    own, noise = heard.own.conj_physical(), torch.ones_like(heard.noise)
    return heard.changed(own=own, leaks=leaks, interference=leaks.sum(-1), noise=noise)


def _gains(direction: Direction, new: Reception, best: Reception) -> Tensor:
    """Whether [N] the `new` reception is the better one for the worst of the users whom the `best` one reaches."""
    new_rates, best_rates = direction.method.rate.of(new), direction.method.rate.of(best)
    return improves(worst(new_rates, best_rates), worst(best_rates, best_rates))
