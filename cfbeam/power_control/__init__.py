"""Power control: the stage that gives the designed vectors their final powers, once for a drop.

| `levelling.py` | The iteration that makes the users' rates equal            |
| `max_min.py`   | That iteration, on any precoder or combiner                |
| `joint.py`     | Rounds of it, between which the MMSE vectors are tuned too |
"""

from collections.abc import Callable

from cfbeam.directions.direction import Direction
from cfbeam.power_control import joint, max_min
from cfbeam.rates.reception import Reception

POWER_CONTROLS: dict[str, Callable[[Direction, max_min.SendAll], Reception]] = {
    "none": lambda direction, send: send(direction),
    "max_min": max_min.max_min,
    "joint": joint.joint,
}
