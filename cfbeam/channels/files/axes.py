"""Reading a stored array by the meaning of its axes."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cfbeam.channels.files.arrays import StoredArray, complex_from
from cfbeam.errors import InputError

AXES = {
    "N": "realizations",
    "L": "APs",
    "K": "users",
    "M": "antennas",
    "W": "antennas",
    "S": "all APs' antennas",
    "R": "receivers",
    "A": "receive antennas",
    "T": "times",
    "F": "subcarriers",
    "P": "paths",
    "C": "real and imaginary part",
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
    core = sorted(re.sub("[ATFPC]", "", letters.replace("S", "LM")))
    if len(set(letters)) < len(letters) or "".join(core) not in ("KLMN", "KLM", "LMR"):
        raise InputError(
            f"channel.axes={axes} is not valid; give a letter for each axis, as in MKLN: N realizations, L APs, "
            "K users, M antennas; R receivers in place of N and K, S all APs' antennas in place of L and M; "
            "F subcarriers, T times or blocks, P paths, A receive antennas, C real and imaginary part"
        )
    return letters


def fitted_shape(array: StoredArray, axes: int) -> tuple[list[int], tuple[int, ...]]:
    """The stored axes that take a letter each, and their sizes, when there are so many letters.

    MATLAB drops trailing axes of length 1, which are put back. It also gives a list of cells two axes, and the one
    of length 1 needs no letter.
    """
    kept = list(range(len(array.shape)))
    for axis in range(array.outer):
        if len(kept) > axes and array.shape[axis] == 1:
            kept.remove(axis)
    return kept, tuple(array.shape[axis] for axis in kept) + (1,) * (axes - len(kept)) * array.from_matlab


class NamedAxes:
    """A stored array with a letter for each axis.

    Attributes:
        shape: The sizes of those axes.
        sizes: The same by letter, with S as L and M.
    """

    def __init__(self, name: str, array: StoredArray, axes: str, remedy: str, aps: int | None = None) -> None:
        self._kept, self.shape = fitted_shape(array, len(axes))
        if len(self.shape) != len(axes) or 0 in self.shape or not array.numeric:
            raise InputError(f"{name} has shape {list(array.shape)}, not numbers in {spell(axes)}; {remedy}")
        self.array, self.axes = array, axes
        self.sizes = dict(zip(axes, self.shape, strict=True))
        if self.sizes.get("C", 2) != 2:
            raise InputError(
                f"{name} has {self.sizes['C']} entries on axis C, not a real and an imaginary part; "
                f"give channel.axes in the order of its shape, {list(array.shape)}"
            )
        if "S" in axes:
            antennas = self.sizes.pop("S")
            if aps is None:
                raise InputError(f"{name} has {antennas} antennas of all APs; say how many APs with channel.aps=L")
            if antennas % aps:
                raise InputError(f"channel.aps={aps} does not divide the {antennas} antennas of {name}; give a divisor")
            self.sizes |= {"L": aps, "M": antennas // aps}

    def read(self, order: str, parts: Mapping[str, slice | NDArray[np.int64]]) -> NDArray[Any]:
        """The `parts` of some axes and all of the rest, with parts joined and paths added up, arranged as `order`.

        An axis that `order` leaves out must be cut to length 1, and one that the array lacks gets that length.
        """
        selection: list[Any] = [slice(None)] * len(self.array.shape)
        for place, axis in zip(self._kept, self.axes, strict=False):
            selection[place] = parts.get(axis, slice(None))
        values = self.array.read(tuple(selection))
        sizes = [values.shape[place] for place in self._kept] + [1] * (len(self.axes) - len(self._kept))
        if "S" in self.axes:
            sizes[self.axes.index("S") : self.axes.index("S") + 1] = self.sizes["L"], self.sizes["M"]
        axes = self.axes.replace("S", "LM")
        axes += "".join(axis for axis in order if axis not in axes)
        values = values.reshape(sizes + [1] * (len(axes) - len(sizes)))
        if "C" in axes:
            values = complex_from(*np.split(values, 2, axes.index("C")))
        if "P" in axes:
            # One by one, so that the rounding depends neither on the file's order nor on the batch.
            values = sum(np.split(values.astype(np.complex128), self.sizes["P"], axes.index("P")), start=np.zeros(()))
        values = np.moveaxis(values, [axes.index(axis) for axis in order], range(len(order)))
        return values.reshape(values.shape[: len(order)])
