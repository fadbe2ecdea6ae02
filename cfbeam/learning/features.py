"""What a model may see of the channels.

The features are each link's path loss in dB and the angle of its strongest path. The angle is folded into [−π/2, π/2],
because the array cannot tell front from back. They are normalized with the training set's statistics.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from cfbeam.channels.batch import Channels


def feature_names(with_gain: bool) -> tuple[str, ...]:
    """The arrays of `Channels` that a model reads."""
    return ("path_loss_db", "angle", "path_gain") if with_gain else ("path_loss_db", "angle")


def link_features(channels: Channels, with_gain: bool) -> Tensor:
    """[N, L, K, F]: path loss in dB, angle in radians and, if wanted, `|β|`, of each strongest path.

    A linear array cannot tell front from back, so angles are folded into [−π/2, π/2].
    """
    loss_db, angle, *gain = channels.features(*feature_names(with_gain))
    return torch.stack([loss_db, angle.sin().asin(), *gain], -1)


@dataclass(frozen=True)
class Scaling:
    """Each feature's mean and deviation [F] over all links of the training set."""

    mean: tuple[float, ...]
    deviation: tuple[float, ...]

    @classmethod
    def of(cls, features: Tensor) -> "Scaling":
        """Measure training features [N, L, K, F]. A constant one keeps its scale."""
        deviation, mean = torch.std_mean(features.flatten(0, -2), 0, correction=0)
        return cls(tuple(mean.tolist()), tuple(torch.where(deviation > 1e-12, deviation, 1).tolist()))

    def __call__(self, features: Tensor) -> Tensor:
        """Normalize features [..., F]."""
        return (features - features.new_tensor(self.mean)) / features.new_tensor(self.deviation)
