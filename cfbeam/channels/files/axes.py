"""Reading a stored array by the meaning of its axes."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cfbeam.channels.files.arrays import StoredArray
from cfbeam.errors import InputError

AXES = {
    "N": "realizations",
    "L": "APs",
    "K": "users",
    "M": "antennas",
    "R": "receivers",
    "A": "receive antennas",
    "T": "times",
    "F": "subcarriers",
    "I": "inits",
}


def spell(axes: str) -> str:
    """Axes in words.

    >>> spell("NLK")
    '[realizations, APs, users]'
    """
    return f"[{', '.join(AXES[axis] for axis in axes)}]"


def parse_axes(axes: object) -> str:
    """The letters of a setting such as `MKLN` or `[M,K,L,N]`."""
    letters = re.sub(r"[\[\](),'\s]", "", str(axes)).upper()
    core = set(letters) - set("ATF")
    if len(set(letters)) < len(letters) or core not in (set("NLKM"), set("LKM"), set("RLM")):
        raise InputError(
            f"channel.axes={axes} is not valid; give a letter for each axis, as in MKLN: N realizations, L APs, "
            "K users, M antennas, F subcarriers, T times; or R receivers in place of N and K"
        )
    return letters


class NamedAxes:
    """A stored array with a letter for each axis. Where MATLAB dropped trailing axes, they are put back."""

    def __init__(self, name: str, array: StoredArray, axes: str, remedy: str) -> None:
        shape = array.shape + (1,) * (len(axes) - len(array.shape)) if array.from_matlab else array.shape
        if len(shape) != len(axes) or 0 in shape or not array.numeric:
            raise InputError(f"{name} has shape {list(array.shape)}, not numbers in {spell(axes)}; {remedy}")
        self.array, self.axes = array, axes
        self.sizes = dict(zip(axes, shape, strict=True))

    def read(self, order: str, parts: Mapping[str, slice | NDArray[np.int64]]) -> NDArray[Any]:
        """The `parts` of some axes and all of the rest, arranged as `order`.

        An axis that `order` leaves out must be cut to length 1, and one that the array lacks gets that length.
        """
        stored = len(self.array.shape)
        values = self.array.read(tuple(parts.get(axis, slice(None)) for axis in self.axes[:stored]))
        axes = self.axes + "".join(axis for axis in order if axis not in self.axes)
        values = values.reshape(values.shape + (1,) * (len(axes) - stored))
        values = np.moveaxis(values, [axes.index(axis) for axis in order], range(len(order)))
        return values.reshape(values.shape[: len(order)])
