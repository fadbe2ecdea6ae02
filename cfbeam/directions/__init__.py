"""All that depends on who sends, in a file for each direction."""

from cfbeam.directions.direction import Direction
from cfbeam.directions.downlink import Downlink
from cfbeam.directions.uplink import Uplink
from cfbeam.methods.method import Method
from cfbeam.serving.allocation import Allocation

DIRECTIONS: dict[str, type[Downlink | Uplink]] = {"downlink": Downlink, "uplink": Uplink}


def direction_of(method: Method, allocation: Allocation) -> Direction:
    """The method's, for this allocation."""
    return DIRECTIONS[method.settings["direction"]](method, allocation)
