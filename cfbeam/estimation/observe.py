"""From slices as nature makes them to what the APs know of them. Only `observe` makes an `Effective`."""

from dataclasses import dataclass

from torch import Tensor

from cfbeam.channels.analog import Analog, through
from cfbeam.channels.batch import Channels
from cfbeam.compute.tensors import squared_norm, times
from cfbeam.estimation.csi import CSI
from cfbeam.estimation.effective import Effective, Errors
from cfbeam.estimation.ls import ls_behind_beams
from cfbeam.estimation.mmse import mmse
from cfbeam.estimation.pilots import Pilots
from cfbeam.estimation.slices import Slices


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
    def of(cls, drops: Channels, analog: Analog, csi: CSI, at_antennas: bool = False) -> "Estimator":
        """For drops with their `factor`. If the estimate is also wanted `at_antennas`, it takes longer."""
        assert drops.factor is not None
        pilots = Pilots.of(drops, csi)
        U, W = analog.matrix()[:, 0], analog.whitening()[:, 0]
        Q = U @ W
        root = through(drops.factor, Q).mH.contiguous().resolve_conj()  # Of the covariance Q^H R Q.
        if csi.estimator == "mmse":
            A, errors = mmse(root, pilots)
        else:
            rank = squared_norm(Q.flatten(-2)).round().clamp_min(1)
            A, errors = ls_behind_beams(root, rank, pilots)
        # From the chains into the basis, through the estimator, and back to the chains.
        mapping = W.unsqueeze(2) @ A.mH @ (Q.mH @ U).unsqueeze(2)
        return cls(pilots, mapping, errors, W.conj() @ Q.mT if at_antennas else None)

    def estimate(self, drops: Channels, heard: Tensor) -> Effective:
        """From what is `heard` on each user's pilot in the blocks of the `drops`, `y^H U` [N, T, L, K, R]."""
        by_link = heard.movedim(1, -2) @ self.mapping
        h = drops.h[:, :0] if self.to_antennas is None else through(by_link, self.to_antennas).movedim(-2, 1)
        return Effective(by_link.movedim(-2, 1), self.errors, drops.changed(h=h))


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
