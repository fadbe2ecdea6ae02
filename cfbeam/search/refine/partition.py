"""Conflict-free beams for precoders that depend only on the set of beams at each AP.

Under BCC the users' beams form K disjoint groups, and every AP holds one beam of each group. Given
a score for each beam at each AP, the task is to split the codebook so that the APs' best beams of
each group score most in all.
"""

import torch
from torch import Tensor

from cfbeam.compute.tensors import improves, pick, rows_where


def merge_groups(scores: Tensor, users: int) -> Tensor:
    """Each beam's owner [N, B], for `scores` [N, L, B]: join the two groups that lose least, until K remain."""
    count, _, size = scores.shape
    row = torch.arange(count, device=scores.device)
    group = torch.arange(size, device=scores.device).repeat(count, 1)
    best = scores.mT.clone(memory_format=torch.contiguous_format)  # [N, group, L]
    # Joining two groups costs each AP the lesser of its two best beams: min(a, b) = (a + b − |a − b|)/2.
    totals = best.sum(-1, keepdim=True)
    loss = (totals + totals.mT - torch.cdist(best, best, p=1)) / 2
    loss.diagonal(dim1=1, dim2=2).fill_(torch.inf)
    alive = torch.ones_like(group, dtype=torch.bool)
    for _ in range(size - users):
        pair = loss.flatten(1).argmin(-1)
        kept, joined = pair // size, pair % size
        best[row, kept] = merged = torch.maximum(best[row, kept], best[row, joined])
        group = torch.where(group == joined.unsqueeze(-1), kept.unsqueeze(-1), group)
        alive[row, joined] = False
        new_loss = torch.minimum(best, merged.unsqueeze(1)).sum(-1).masked_fill_(~alive, torch.inf)
        new_loss[row, kept] = torch.inf
        loss[row, kept], loss[row, :, kept] = new_loss, new_loss
        loss[row, joined], loss[row, :, joined] = torch.inf, torch.inf
    return (alive.cumsum(-1) - 1).gather(1, group)


def best_of_groups(scores: Tensor, owner: Tensor, users: int) -> Tensor:
    """Each AP's best beam [N, L, K] by `scores` [N, L, B] among those of each `owner` [N, B]."""
    size = scores.shape[-1]
    index = owner.unsqueeze(1).expand_as(scores)
    is_best = scores == _group_best(scores, index, users).gather(2, index)
    beam = torch.where(is_best, torch.arange(size, device=scores.device), size)
    return beam.new_full((*scores.shape[:2], users), size).scatter_reduce_(2, index, beam, "amin")


def trade_beams(scores: Tensor, owner: Tensor, users: int) -> Tensor:
    """Better owners [N, B]: hand a beam to another user, or exchange two, for as long as that gains."""
    owner, size = owner.clone(), scores.shape[-1]
    rows = torch.arange(len(owner), device=owner.device)
    while len(rows):
        totals, present = _totals_after_trades(scores[rows], owner[rows], users)
        trade = totals.flatten(1).argmax(-1)
        better = rows_where(improves(pick(totals.flatten(1), trade), present))
        rows, beam, target = rows[better], trade[better] // (size + users), trade[better] % (size + users)
        exchange, partner = target < size, target.clamp_max(size - 1)
        old_owner, partner_owner = owner[rows, beam], owner[rows, partner]
        owner[rows, partner] = torch.where(exchange, old_owner, partner_owner)
        owner[rows, beam] = torch.where(exchange, partner_owner, target - size)
    return owner


def _group_best(scores: Tensor, index: Tensor, users: int) -> Tensor:
    return scores.new_full((*scores.shape[:2], users), -torch.inf).scatter_reduce_(2, index, scores, "amax")


def _totals_after_trades(scores: Tensor, owner: Tensor, users: int) -> tuple[Tensor, Tensor]:
    """The total [N, B, B + K] after exchanging a beam with each beam or handing it to each user; and now, [N]."""
    index = owner.unsqueeze(1).expand_as(scores)
    chosen = best_of_groups(scores, owner, users)
    best = scores.gather(2, chosen)
    runner_up = _group_best(scores.scatter(2, chosen, -torch.inf), index, users)
    is_chosen = torch.zeros_like(scores, dtype=torch.bool).scatter_(2, chosen, True)
    without = torch.where(is_chosen, runner_up.gather(2, index), best.gather(2, index))  # [N, L, B]

    def joint(first: Tensor, second: Tensor) -> Tensor:
        return torch.maximum(first.unsqueeze(-1), second.unsqueeze(-2)).sum(1)

    group_total = best.sum(1)
    own_total = group_total.gather(1, owner).unsqueeze(-1)
    replaced = joint(without, scores) - own_total
    handed = joint(scores, best) - group_total.unsqueeze(1) + without.sum(1).unsqueeze(-1) - own_total
    targets = torch.cat([owner, torch.arange(users, device=owner.device).expand(len(owner), -1)], 1)
    gains = torch.cat([replaced + replaced.mT, handed], -1)
    present = group_total.sum(-1)
    return gains.masked_fill(owner.unsqueeze(-1) == targets.unsqueeze(1), 0) + present[:, None, None], present
