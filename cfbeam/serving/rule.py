"""What the rules for clusters and for power have in common."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from torch import Tensor


@dataclass(frozen=True)
class Rule:
    """A rule that works from the large-scale gains.

    Attributes:
        apply: Gives an array [N, L, K], or `None` for the paper's way.
        reads: The settings that it reads, of those that are declared `if_read`.
    """

    apply: Callable[..., Tensor | None]
    reads: tuple[str, ...] = ()


def rule_for(mode: Any, rules: dict[str, Rule], own: Rule) -> Rule:
    """The rule of that name, or else the one that calls the user's `own` function."""
    return rules.get(mode, own) if isinstance(mode, str) else own
