"""A look at the blocks that a user gives: whether they are independent, and have the covariance that is claimed."""

import math
from collections import defaultdict

import torch
from torch import Tensor

from cfbeam.channels.batch import Channels
from cfbeam.compute.tensors import TINY, power, real_inner, squared_norm

BLOCKS_SEEN, NUMBERS_AT_ONCE = 200, 2**20
LINKS_NAMED = 6

SURPRISE, SLACK = 18, 1.1
"""A link is doubted if its blocks are less likely than `exp(−SURPRISE)`, even with a covariance `SLACK` times off."""

RICIAN = "if it is that of Rician fading's scattered part alone, add the line of sight's m m^H"
FAULTS = {
    "strong": ("has far more power than its covariance says", f"{RICIAN}, since it must be E[h h^H]"),
    "weak": ("has far less power than its covariance says", "give E[h h^H], with its axes in the documented order"),
    "astray": ("does not lie in the directions that its covariance says", "give E[h h^H] for the same links"),
}


class BlockSurvey:
    """The first blocks of any number of drops. Drawn drops need no survey, and are passed over.

    Attributes:
        blocks: Those of a drop that are seen.
        independent: How many independent blocks they are worth.
        links: The number of links seen, less those that are blocked.
        level: Summed over the links, the mean `‖h‖²/tr R`, which should be 1.
        along: Likewise `h^H R h/tr R²`.
        faulty: For each of the `FAULTS`, the realization, the AP and the user of each link that has it.
    """

    def __init__(self) -> None:
        self.blocks, self.independent, self.links, self.level, self.along = 0, 0.0, 0, 0.0, 0.0
        self.faulty: dict[str, list[list[int]]] = defaultdict(list)

    @classmethod
    def of(cls, channels: Channels) -> "BlockSurvey":
        """The survey of a batch. This waits for the device."""
        survey = cls()
        survey.add(channels)
        return survey

    def add(self, channels: Channels) -> None:
        """Count a batch."""
        if not channels.blocks or channels.drawn:
            return
        drops = channels.in_blocks(range(min(channels.blocks, BLOCKS_SEEN)))
        step = max(1, NUMBERS_AT_ONCE // drops.h[0].numel())
        if not self.blocks:
            self.blocks, self.independent = drops.h.shape[1], independent_blocks(drops.h[:step])
        for start in range(0, len(drops), step):
            self._compare(drops[start : start + step])

    def _compare(self, drops: Channels) -> None:
        (covariance,), h = drops.features("covariance"), drops.h.movedim(1, -2)
        trace, squared = drops.mean_gain() * h.shape[-1], squared_norm(covariance.flatten(-2))
        measured = squared_norm(h).mean(-1)
        level = measured / trace.clamp_min(TINY)
        along = real_inner(h, h @ covariance.mT).sum(-1).mean(-1) / squared.clamp_min(TINY)
        counted = (trace > 0) | (measured > 0)
        self.links += int(counted.sum())
        self.level += float(level[counted].sum())
        self.along += float(along[counted].sum())

        # No eigenvalue is above the root of `squared`, so a link's power is spread over at least so many.
        directions = (trace / squared.sqrt().clamp_min(TINY)).clamp_min(1)
        off_level = counted & _is_unlikely(level, directions * self.independent)
        astray = counted & ~off_level & _is_unlikely(along, self.independent)
        faults = {"strong": off_level & (level > 1), "weak": off_level & (level < 1), "astray": astray}
        for fault, found in faults.items():
            self.faulty[fault] += [[drops.first + n, ap, user] for n, ap, user in found.nonzero().tolist()]

    def doubts(self) -> list[str]:
        """All that looks wrong, each with its remedy."""
        if self.independent < self.blocks / 2:
            return [
                f"consecutive blocks of h are alike, as in a time series: {self.blocks} of them are worth about "
                f"{self.independent:.0f} independent ones, so the rates are not ergodic and may be far too high; give "
                "blocks that are a coherence time or a coherence bandwidth apart"
            ]
        of_links = [self._about_links(fault, links) for fault, links in self.faulty.items() if links]
        of_all = self._about_all() if self.links else []
        most_are_faulty = sum(map(len, self.faulty.values())) >= self.links / 2
        return of_all if of_all and most_are_faulty else of_all + of_links

    def _about_links(self, fault: str, links: list[list[int]]) -> str:
        what, remedy = FAULTS[fault]
        named = [f"AP {ap} to user {user} in realization {n}" for n, ap, user in links[:LINKS_NAMED]]
        return (
            f"on {len(links):,} of {self.links:,} links ({', '.join(named + ['...'] * (len(links) > LINKS_NAMED))}), "
            f"h {what}, and the estimator and the beams rest on that; {remedy}"
        )

    def _about_all(self) -> list[str]:
        """The means over all links show a smaller error than any one link does."""
        level, along = self.level / self.links, self.along / self.links
        most = 1.2 * math.exp(8 / math.sqrt(self.links * self.independent))  # A ratio's deviation is at most 1.
        if not 1 / most < level < most:
            hint = f"; {RICIAN}" if level > 1 else ""
            return [
                f"h has {level:.3g} times the power that its covariance says, and the estimator and the beams rest on "
                f"that; give E[h h^H] for the same links, with the path loss and on the scale of h{hint}"
            ]
        if along * most < level:
            return [
                "h does not lie in the directions that its covariance says, and the estimator and the beams rest on "
                "that; give E[h h^H] for the same links, and not its conjugate or transpose"
            ]
        return []


def _is_unlikely(ratio: Tensor, samples: Tensor | float) -> Tensor:
    """Chernoff's bound for the mean of so many exponential `samples`, over its expectation."""
    ratio = torch.where(ratio > 1, (ratio / SLACK).clamp(1, 1e100), (ratio * SLACK).clamp(1e-100, 1))
    return samples * (ratio - 1 - ratio.log()) > SURPRISE


def independent_blocks(h: Tensor) -> float:
    """How many independent blocks those of h [N, T, L, K, M] are worth, from the correlation ρ at each lag τ.

    That is `T/(1 + 2·Σ_τ (1 − τ/T)·ρ(τ))`, over the lags at which ρ stands out of the sampling error.
    """
    blocks, links = h.shape[1], h.movedim(1, -2).flatten(0, 2)
    links = links[squared_norm(links.flatten(1)) > 0]
    links = links[:: max(1, len(links) * blocks**2 // NUMBERS_AT_ONCE)]
    if blocks == 1 or len(links) == 0:
        return blocks
    links = links / squared_norm(links).mean(-1).sqrt()[:, None, None]

    # The squared distance between two blocks' h h^H is blind to a common phase and to a steady line of sight.
    norms = squared_norm(links).square()
    distance = norms.unsqueeze(-1) + norms.unsqueeze(-2) - 2 * power(links @ links.mH)
    usual = distance.sum((1, 2)) / (blocks * (blocks - 1))
    fades = usual > 1e-9
    if not fades.any():
        return 1 if torch.allclose(links[:, 1:], links[:, :1]) else blocks
    likeness = 1 - (distance[fades] / usual[fades, None, None]).mean(0)
    lags = torch.arange(1, blocks, dtype=usual.dtype, device=usual.device)
    rho = torch.stack([likeness.diagonal(lag).mean() for lag in range(1, blocks)])
    stands_out = rho > 8 / (fades.sum() * (blocks - lags)).sqrt()
    return float(blocks / (1 + 2 * ((1 - lags / blocks) * rho * stands_out).sum()))
