"""Fixed powers for a local precoder, which cannot take turns between users from block to block as a central one can."""

import torch
from torch import Tensor

from cfbeam.compute.tensors import TINY
from cfbeam.precoding.cooperative.objectives import FLOOR
from cfbeam.rates.sinr import shannon
from cfbeam.search.efficient.trials import Design, Trials

STEPS = 80


def tuned_powers(trials: Trials, design: Design, received: Tensor) -> Tensor:
    """The powers [N, L, K] of most value that meet the floor, or else those of the `design`.

    Each stream's power is scaled by a factor q, towards the point where what it gains equals what it costs in watts and
    in interference. `received` [N, F, user, stream] are the powers that the users get under the `design`.
    """
    floor, limit = trials.floor, trials.problem.links.snr.sum(-1, keepdim=True)
    own = received.diagonal(dim1=-2, dim2=-1)
    others = received - torch.diag_embed(own)
    weight = trials.rate_weight(trials.price.unsqueeze(1), design.served.sum(1))
    expense = (trials.price * trials.meter.snr_w).unsqueeze(1) * design.spent.sum(1)  # In bit/s/Hz, at q = 1.
    q, boost = torch.ones_like(weight), torch.ones_like(weight)
    best_q, best_value = q, torch.full_like(trials.price, -torch.inf)
    for _ in range(STEPS):
        signal = own * q.unsqueeze(1)
        leaked = others * q[:, None, None]
        interference = 1 + leaked.sum(-1)
        rates = shannon(signal / interference).mean(1) * trials.meter.pre_log
        value = (weight * rates - expense * q).sum(-1)
        better = floor.is_met(rates) & (value > best_value)
        best_q, best_value = q.where(better.unsqueeze(1), best_q), value.where(better, best_value)

        # The derivatives by log q, in nats. As in the cooperative precoder, no user is worth starving.
        boost = floor.next_boost(rates, boost, pace=0.5)
        worth = (weight * boost).unsqueeze(1) * (signal / (signal + interference)).clamp_min(FLOOR) * (signal > 0)
        harm = ((worth / interference).unsqueeze(-1) * leaked).sum(-2).mean(1)
        cost = trials.in_nats(expense * q) + harm
        q = q * (worth.mean(1) / cost.clamp_min(TINY)).clamp(0.1, 10).sqrt()

        load = (design.spent * q.unsqueeze(1)).sum(-1, keepdim=True) / limit.clamp_min(TINY)
        q = q / (load * (design.spent > 0)).amax(1).clamp_min(1)
    return design.spent * best_q.unsqueeze(1)
