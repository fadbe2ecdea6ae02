"""From links and beams to the problem of a centralized precoder, and from its answer back to the chains."""

import math

import torch
from torch import Tensor

from cfbeam.channels.links import Links
from cfbeam.compute.tensors import inverse_root, power, scaled
from cfbeam.precoding.cooperative.errors import WithCovariances, WithVariances
from cfbeam.precoding.cooperative.objectives import OBJECTIVES, Priced
from cfbeam.precoding.cooperative.options import Cooperative
from cfbeam.precoding.cooperative.problem import Cooperation
from cfbeam.precoding.cooperative.signals import quickest_solver
from cfbeam.precoding.local import Local, local_weights


class Frame:
    """N realizations of F slices as the E = N·F rows of a `Cooperation`.

    Args:
        links: [N, L].
        beams: [N, L, R].
        options: What is asked for.
        phase_error_deg: The deviation of each AP's phase.
        apart: Whether each slice is a problem of its own, or else a user's rate is a mean over them.

    Attributes:
        whitening: W [N, L, 1, R, R], which turns precoders in the problem's basis into those of the chains.
        basis: [N, L, 1, M, R], at the antennas.
        to_basis: [N, L, 1, R, R], the reverse of W.
    """

    def __init__(
        self, links: Links, beams: Tensor, options: Cooperative, phase_error_deg: float, apart: bool = True
    ) -> None:
        self.links, self.beams, self.slices = links, beams, links.channel_gain.shape[-2]
        analog, self.whitening = links.codebook.analog(beams).unsqueeze(2), links.codebook.whitening(beams).unsqueeze(2)
        self.basis = analog @ self.whitening
        self.to_basis = self.basis.mH @ analog
        channel = links.effective(beams) @ self.whitening
        if options.robust and links.shrinkage is not None:
            channel = scaled(channel, links.shrinkage.unsqueeze(-1))
        sends = links.served.unsqueeze(-2) & (power(channel).sum(-1) > 0)
        reached = (sends & (links.snr > 0).unsqueeze(-2)).any(1)
        variance, covariance = (
            self.rows(error) if options.robust and error is not None else None
            for error in (links.posterior_error, links.error_covariance)
        )
        if variance is not None and links.power_price is not None:  # As a covariance, a stream's own error is no cost.
            covariance = torch.diag_embed(variance.unsqueeze(-1).expand(-1, -1, -1, beams.shape[-1])).to(channel.dtype)
            variance = None
        known = (
            self.rows(channel),
            self.rows(links.amplitude * sends.unsqueeze(-2)),
            self.rows(links.snr.sum(-1)[..., None, None, None]) if options.power == "ap" else None,
            -math.expm1(-(math.radians(phase_error_deg) ** 2)) if options.robust else 0.0,
        )
        self.has_errors = variance is not None or covariance is not None
        self.problem = Cooperation(*known) if variance is None else WithVariances(*known, variance)
        self.problem = self.problem if covariance is None else WithCovariances(*known, covariance)
        self.solver = quickest_solver(self.problem)
        reached = reached.flatten(0, 1) if apart else reached.any(1).repeat_interleave(self.slices, 0)
        self.objective = OBJECTIVES[options.objective](self.problem, reached, 1 if apart else self.slices)
        if links.power_price is not None and links.rate_weight is not None:
            power_price = self.rows(links.power_price[:, :1, None, None, None])
            self.objective = Priced(
                self.problem, reached, 1, power_price, self.rows(links.rate_weight[:, :1, None]).squeeze(1)
            )

    def rows(self, values: Tensor) -> Tensor:
        """[E, L, ...] from [N, L, F or 1, ...]."""
        return values.expand(-1, -1, self.slices, *values.shape[3:]).transpose(1, 2).flatten(0, 1).contiguous()

    def by_slice(self, values: Tensor) -> Tensor:
        """[N, F, ...] from [E, ...]."""
        return values.unflatten(0, (-1, self.slices))

    def local(self, local: Local) -> Tensor:
        """A local precoder's w [E, L, R, K]."""
        return self.rows(self.to_basis @ local_weights(self.links, self.beams, local))

    def on_chains(self, weights: Tensor) -> Tensor:
        """V [N, L, F, R, K] from w [E, L, R, K]. Rounding in the change of basis must not alter a norm."""
        weights = self.by_slice(weights).transpose(1, 2)
        norms, weights = power(weights).sum(-2, keepdim=True).sqrt(), self.whitening @ weights
        return scaled(weights, norms * inverse_root(self.links.codebook.radiated(self.beams, weights)).unsqueeze(-2))
