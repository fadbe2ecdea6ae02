"""What the cooperative precoder is asked for."""

from dataclasses import dataclass

from cfbeam.precoding.cooperative.objectives import OBJECTIVES
from cfbeam.settings import Options, Role, choice, flag, setting


@dataclass(frozen=True)
class Cooperative(Options):
    """The options of `precoder="cooperative"`.

    Attributes:
        power: `stream` gives each stream unit norm at each AP. `ap` lets an AP split its power among them.
        objective: `sum_rate`; `proportional`, the sum of the rates' logarithms; or `max_min`, the worst rate.
            Users whom no AP reaches are left out of the last two.
        robust: Whether to allow for the estimate's error and phase errors, or else to take the estimate as true.
    """

    section, role = "cooperative", Role.METHOD
    power: str = setting("stream", choice(("stream", "ap")))
    objective: str = setting("sum_rate", choice(OBJECTIVES))
    robust: bool = setting(True, flag)
