"""The state of the cooperative precoder's fixed point."""

from typing import NamedTuple

import torch
from torch import Tensor


class Multipliers(NamedTuple):
    """What one round hands to the next.

    Attributes:
        price: c [E, K], each user's price of interference.
        slope: s [E, K], what a user's own amplitude is worth.
        priority: μ [groups, K], the weight of a user's rate.
        ease: 1/λ, where λ is the multiplier of a stream's power, [E, L, 1, K], or of an AP's, [E, L, 1, 1].
        most_ease: Its limit.
        targets: The columns z_j [E, K, K] of the last round.
    """

    price: Tensor
    slope: Tensor
    priority: Tensor
    ease: Tensor
    most_ease: Tensor
    targets: Tensor


def others(price: Tensor) -> Tensor:
    """The diagonal of each `P_j`, [E, stream, user]: the prices c [E, K], less that of the stream's own user."""
    return price.unsqueeze(1) * (1 - torch.eye(price.shape[-1], dtype=price.dtype, device=price.device))
