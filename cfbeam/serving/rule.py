"""What the rules for clusters and for power have in common."""

from collections.abc import Callable
from dataclasses import dataclass

from torch import Tensor

from cfbeam.settings import Part


@dataclass(frozen=True)
class Rule(Part):
    """A rule that works from the large-scale gains.

    Attributes:
        apply: Gives an array [N, L, K]. The paper's way, which changes nothing, has none.
    """

    apply: Callable[..., Tensor] | None = None
