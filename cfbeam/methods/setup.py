"""How a method is run on a batch. `execution/footprint.py` works it out."""

from collections.abc import Callable, Collection
from typing import NamedTuple

from cfbeam.channels.codebooks import Codebook


class Setup(NamedTuple):
    """How a batch is worked on. Nothing here changes a result.

    Attributes:
        codebook: The method's, on the batch's device.
        engine: `compiled`, `tensor` or `direct`.
        piece: The realizations that a thread takes at a time; `None` if the work is not spread.
        direct_at_once: As in `Problem`; so is `progress`.
        blocks_at_once: The blocks of a drop that are worked on together.
        blocks_held: Those that wait in memory for the drop's factors, and between rounds. Any others are made again.
        unwanted: The arrays that the solution is to lack.
    """

    codebook: Codebook
    engine: str
    piece: int | None
    direct_at_once: int
    blocks_at_once: int
    blocks_held: int
    unwanted: Collection[str] = ()
    progress: Callable[[float], object] = lambda share: None
