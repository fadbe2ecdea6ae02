"""From slices as nature makes them to what the APs know of them. Only `observe` makes an `Effective`."""

from dataclasses import dataclass
from itertools import chain

import torch
from torch import Tensor

from cfbeam.channels.analog import Analog, through
from cfbeam.channels.batch import Channels
from cfbeam.compute.tensors import squared_norm, times
from cfbeam.compute.threads import alone, spread
from cfbeam.estimation.csi import CSI
from cfbeam.estimation.effective import Effective, Errors
from cfbeam.estimation.ls import ls_behind_beams
from cfbeam.estimation.mmse import mmse, quick_mmse
from cfbeam.estimation.pilots import Pilots
from cfbeam.estimation.slices import Slices

IN_CACHE = 2**16
"""Complex numbers in one of the estimator's arrays."""


@dataclass(frozen=True)
class Estimator:
    """What the APs of N drops work out once for their beams U, and apply in every block.

    Attributes:
        pilots: The users'.
        mapping: [N, L, K, R, R], which turns a row `y^H U` into the estimate's row `ĥ^H U`.
        errors: Of that estimate.
        to_antennas: [N, L, R, M], for ĥ itself, if that is wanted. It is zero outside the span of the beams.
    """

    pilots: Pilots
    mapping: Tensor
    errors: Errors
    to_antennas: Tensor | None

    @classmethod
    def of(cls, drops: Channels, analog: Analog, csi: CSI, engine: str, at_antennas: bool = False) -> "Estimator":
        """For drops with their `factor`. If the estimate is also wanted `at_antennas`, it takes longer.

        On the compiled `engine`, the threads take a few APs at a time, whose matrices then stay in the cache.
        """
        factor = drops.factor
        assert factor is not None
        (count, aps, users, paths, _), on_threads = factor.shape, engine == "compiled"
        pilots = alone(lambda: Pilots.of(drops, csi), on_threads)
        step = max(1, IN_CACHE // (count * users * paths * analog.chains)) if on_threads else aps
        pieces = [slice(first, first + step) for first in range(0, aps, step)]

        def of_aps(some: slice) -> Estimator:
            beams = Analog(codebook=analog.codebook, beams=analog.beams[:, :, some])
            return _estimator(factor[:, some], beams, pilots, csi, engine != "direct", at_antennas)

        found = spread(lambda part: list(map(of_aps, pieces[part])), len(pieces), 1 if on_threads else None)
        return _side_by_side(list(chain(*found)))

    def estimate(self, drops: Channels, heard: Tensor) -> Effective:
        """From what is `heard` on each user's pilot in the blocks of the `drops`, `y^H U` [N, T, L, K, R]."""
        by_link = heard.movedim(1, -2) @ self.mapping
        h = drops.h[:, :0] if self.to_antennas is None else through(by_link, self.to_antennas).movedim(-2, 1)
        return Effective(by_link.movedim(-2, 1), self.errors, drops.changed(h=h))


def _estimator(factor: Tensor, analog: Analog, pilots: Pilots, csi: CSI, quick: bool, at_antennas: bool) -> Estimator:
    """That of some APs, from their links' `factor` [N, L, K, P, M]."""
    U, W = analog.matrix()[:, 0], analog.whitening()[:, 0]
    Q = U @ W
    root = Q.mH @ factor.flatten(2, 3).mT  # Of the covariance Q^H R Q.
    root = root.unflatten(-1, factor.shape[2:4]).transpose(2, 3).contiguous()
    if csi.estimator == "mmse":
        A, errors = (quick_mmse if quick else mmse)(root, pilots)
    else:
        rank = squared_norm(Q.flatten(-2)).round().clamp_min(1)
        A, errors = ls_behind_beams(root, rank, pilots)
    mapping = A.mH.contiguous().resolve_conj()
    if not analog.codebook.are_a_basis(analog.beams):
        # From the chains into the basis, through the estimator, and back to the chains.
        mapping = W.unsqueeze(2) @ mapping @ analog.to_basis(W.unsqueeze(1))[:, 0].unsqueeze(2)
    return Estimator(pilots, mapping, errors, W.conj() @ Q.mT if at_antennas else None)


def _side_by_side(parts: list[Estimator]) -> Estimator:
    """Those of consecutive APs as one."""
    if len(parts) == 1:
        return parts[0]
    errors = {name: torch.cat([getattr(one.errors, name) for one in parts], 2) for name in parts[0].errors.tensors()}
    to_antennas = [one.to_antennas for one in parts if one.to_antennas is not None]
    mapping = torch.cat([one.mapping for one in parts], 1)
    return Estimator(parts[0].pilots, mapping, Errors(**errors), torch.cat(to_antennas, 1) if to_antennas else None)


def observe(slices: Slices, analog: Analog, estimator: Estimator | None = None) -> tuple[Effective, Tensor]:
    """What APs with these beams know of the slices, and the true H [N, F, L, K, R] on which they then send.

    Blocks with pilots need the `estimator` for the same beams.
    """
    channels = slices.channels
    if (swept := slices.swept) is not None:  # A sample was estimated on all beams, before these were chosen.
        known = Effective(analog.pick(swept.gains), swept.errors, swept.channels)
        true = known.channel if slices.is_known else analog.pick(analog.codebook.gains(channels.band))
    elif slices.noise is None:
        true = analog.effective(channels.h)
        known = Effective(true, Errors(), channels)
    else:
        assert estimator is not None
        true = analog.effective(channels.h)
        heard = estimator.pilots.heard_behind_beams(true, analog.effective(slices.noise))
        known = estimator.estimate(channels, heard)
    return known, true if slices.turn is None else times(true, slices.turn.conj_physical())
