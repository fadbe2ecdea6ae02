"""The sizes of a network."""

import re
from dataclasses import dataclass
from typing import NamedTuple

from cfbeam.errors import InputError, check_integer


def sizes_in(name: object) -> dict[str, int]:
    """The unchecked `aps`, `users` and `antennas` of a name such as `L3K2M8`; none for any other name."""
    match = re.fullmatch(r"L(?P<aps>\d+)K(?P<users>\d+)M(?P<antennas>\d+)", str(name))
    return {size: int(count) for size, count in match.groupdict().items()} if match else {}


@dataclass(frozen=True)
class Network:
    """L access points (APs) with M antennas each, and K single-antenna users."""

    aps: int
    users: int
    antennas: int

    def __post_init__(self) -> None:
        for size in ("aps", "users", "antennas"):
            check_integer(f"network.{size}", getattr(self, size), maximum=10**6)

    @classmethod
    def parse(cls, name: str) -> "Network":
        """Read the paper's notation.

        >>> Network.parse("L3K2M8")
        Network(aps=3, users=2, antennas=8)
        """
        if not (sizes := sizes_in(name)):
            raise InputError(f"network={name} is not valid; give APs, users and antennas as in L3K2M8")
        return cls(**sizes)

    def __str__(self) -> str:
        return f"L{self.aps}K{self.users}M{self.antennas}"


class Sizes(NamedTuple):
    """L, K, M, B and F; the most chains of an AP; whether BCC is enforced; and whether every AP serves every user.

    Drops also have their blocks T, and the columns P of a link's factor. F then counts the training blocks.
    """

    aps: int
    users: int
    antennas: int
    beams: int
    subcarriers: int
    chains: int
    enforce_bcc: bool
    serves_all: bool
    blocks: int = 0
    paths: int = 0
