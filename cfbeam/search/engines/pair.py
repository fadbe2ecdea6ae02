"""The fast engine for ZF with two users, the size of most of the paper's figures, in closed form."""

import math

import torch
from torch import Tensor

from cfbeam.links import Links
from cfbeam.rates import user_rates
from cfbeam.search.engines.kernels import ElementwiseKernels
from cfbeam.tensors import TINY, first_best, inverse_root, power


class PairScorer:
    """A `Scorer` for ZF at K = 2, on orthonormal beams, with both users served and neither blocked.

    With gains a and g on its two beams, an AP reaches user k with amplitude `|det[a g]|` over the norm of
    the other user's two gains, and adds no interference. With one beam on both chains it sends both
    streams along that beam. Inside, the trial axis comes last.
    """

    def __init__(self, links: Links, beams: Tensor, others: Tensor | None, precoder: str) -> None:
        self.beams = beams.clone()
        self.gains = links.gains[:, :-1].permute(2, 1, 0).contiguous()  # [user, B, E]
        self.amplitude = links.snr.T.sqrt().contiguous().unsqueeze(1)  # [user, 1, E]
        self.others = None if others is None else ElementwiseKernels().arrange(others)

    def take_best(self, chain: int, allowed: Tensor) -> Tensor:
        """See `Scorer`."""
        fixed = self._gains_of(1 - chain)
        reach, shared = self._reach(fixed, self.gains), self._shared(fixed)
        if self.others is None:
            scores, repeated = reach.square_().sum(0), power(shared.diagonal(dim1=1, dim2=2)).sum(-1)
        else:
            others = self.others.permute(1, 2, 0).unsqueeze(2)  # [user, stream, 1, E]
            own, leaked = torch.stack([others[0, 0], others[1, 1]]), torch.stack([others[0, 1], others[1, 0]])
            factors = reach.add_(own.real).square_().add_(own.imag.square()).div_(1 + power(leaked))
            # (1 + x)(1 + y) − 1, so that one logarithm serves both users.
            scores = torch.addcmul(factors[0] + factors[1], factors[0], factors[1]).log1p_()
            repeated = user_rates(self.others + shared).sum(-1) * math.log(2)
        scores.scatter_(0, self.beams[:, 1 - chain].unsqueeze(0), repeated.unsqueeze(0))
        self.beams[:, chain] = first_best(scores.T, allowed)
        return self.beams[:, chain]

    def contribution(self) -> Tensor:
        """See `Scorer`."""
        first = self._gains_of(0)
        distinct = torch.diag_embed(self._reach(first, self._gains_of(1)).squeeze(1).T)
        return torch.where((self.beams[:, 0] == self.beams[:, 1])[:, None, None], self._shared(first), distinct)

    def _gains_of(self, chain: int) -> Tensor:
        """The gains [user, 1, E] of a chain's beam."""
        return self.gains.gather(1, self.beams[:, chain].expand(2, 1, -1))

    def _reach(self, fixed: Tensor, gains: Tensor) -> Tensor:
        """Each user's amplitude [user, C, E] when beams with `gains` [user, C, E] join the `fixed` one."""
        determinant = power(torch.addcmul(fixed[0] * gains[1], fixed[1], gains[0], value=-1))
        norms = power(gains).add_(power(fixed)).clamp_min_(TINY).flip(0)
        return norms.div_(determinant).rsqrt_().mul_(self.amplitude)

    def _shared(self, gains: Tensor) -> Tensor:
        """The amplitudes [E, user, stream] when both chains hold the beam with `gains` [user, 1, E]."""
        phase = gains.conj() * (inverse_root(power(gains)) * self.amplitude)
        return (gains * phase.transpose(0, 1)).permute(2, 0, 1)
