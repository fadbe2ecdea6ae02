"""What a search's kernel is told."""

from typing import NamedTuple

from torch import Tensor

from cfbeam.channels.codebooks import Codebook


class Networks(NamedTuple):
    """N networks, and how their beams are scored.

    Attributes:
        gains: [N, L, F, K, B + 1], as in the searches' `Links`; so are the fields up to `serves_all`.
        snr: [N, L, K].
        codebook: The beams.
        slot: [N, L, R].
        slots: The beams of an AP, as users see them.
        served: [N, L, K].
        order: [N, L, K].
        streams: S.
        serves_all: Whether every AP serves every user.
        priority: [N, L, F, K], each user's weight in the design.
        ranks: [N, L, F], the rank that ZF can reach: the users with a priority, with twins counted once.
        algebra: What scores the beams: `zf`, `mmse`, `mrt` or `captured`.
        in_basis: Whether a beam counts once, however many chains are on it.
        all_users: Whether the users whom an AP does not serve are in its design too.
        by_rate: Whether the score is the sum-rate, or else the direct-link power.
        enforce_bcc: Whether a beam belongs to one user.
    """

    gains: Tensor
    snr: Tensor
    codebook: Codebook
    slot: Tensor
    slots: int
    served: Tensor
    order: Tensor
    streams: int
    serves_all: bool
    priority: Tensor
    ranks: Tensor
    algebra: str
    in_basis: bool
    all_users: bool
    by_rate: bool
    enforce_bcc: bool
