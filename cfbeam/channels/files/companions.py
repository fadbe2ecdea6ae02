"""The arrays beside a file's channel, and the order of their axes where equal lengths leave that open."""

import re
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from cfbeam.channels.files.arrays import StoredArray
from cfbeam.channels.files.axes import AXES, NamedAxes, fitted_shape, spell
from cfbeam.compute.tensors import TINY
from cfbeam.errors import InputError

Sizes = Mapping[str, int]
Numbers = NDArray[np.complex128]

CLEARLY = 2.0
"""How many times better than any other a reading must fit h, for h to decide."""


def orders_of(kind: str, channel_axes: str, sizes: Sizes) -> list[str]:
    """The orders that the axes of such an array may have, the documented one first."""
    if kind == "initial_beams":
        return ["NILK"]
    own = channel_axes.replace("S", "LM")
    if kind == "covariance":  # The last is the cell-free book's.
        own = re.sub("[ATFP]", "", own).replace("M", "MW")
        return ["RLMW", own] if "R" in sizes else ["NLKMW", "LKMW", own, "MWLKN", "MWLK"]
    own = re.sub("[^NLKR]", "", own)
    return [own] if "R" in sizes else [own, "NLK", "LK"]


def readings(name: str, array: StoredArray, orders: list[str], sizes: Sizes) -> list[NamedAxes]:
    """The array under each of the `orders` that fit its shape, less those that only move an axis of length 1."""
    found: dict[str, NamedAxes] = {}
    for axes in orders:
        whole = "N" in axes or "R" in axes or sizes["N"] == 1
        shape = fitted_shape(array, len(axes))[1]
        fits = len(shape) == len(axes) and all(sizes.get(axis, n) == n for axis, n in zip(axes, shape, strict=True))
        if whole and fits and array.numeric and array.size:
            long_axes = "".join(axis for axis, n in zip(axes, shape, strict=True) if n > 1)
            found.setdefault(long_axes, NamedAxes(name, array, axes, ""))
    return list(found.values())


def misfit(name: str, array: StoredArray, axes: str, sizes: Sizes, channel: str) -> InputError:
    """The error for an array that fits no order."""
    wanted = ", ".join(str(sizes.get(axis, AXES[axis])) for axis in axes)
    return InputError(
        f"{name} has shape {list(array.shape)}, not numbers in {spell(axes)}; give [{wanted}] to match {channel}"
    )


def is_hermitian(matrices: Numbers) -> bool:
    """Whether matrices [..., M, M] are, but for a rounding to a few digits. All zero does not count."""
    return bool(np.linalg.norm(matrices - matrices.conj().swapaxes(-1, -2)) < 1e-4 * np.linalg.norm(matrices))


def plausible(kind: str, values: Mapping[NamedAxes, Numbers]) -> list[NamedAxes]:
    """The readings that are left to choose from, given the `values` of each.

    A covariance must be Hermitian, and a reading that gives the same values as the first is no rival to it.
    """
    ways = list(values)
    if kind == "covariance":
        ways = [way for way in ways if is_hermitian(values[way])] or ways[:1]
    first, *others = ways
    return [first, *(way for way in others if not np.array_equal(values[way], values[first]))]


def looks_like_covariances(array: StoredArray, antennas: int | None = None) -> bool:
    """Whether its first or its last two axes hold Hermitian matrices, of so many `antennas` if they are known."""
    if not array.numeric or len(array.shape) < 3 or not array.size:
        return False
    some, whole = [slice(3)] * (len(array.shape) - 2), [slice(None)] * 2
    for axes, selection in (((-2, -1), some + whole), ((0, 1), whole + some)):
        rows, columns = (array.shape[axis] for axis in axes)
        if rows == columns == (antennas or rows) and rows > 1:
            matrices = np.moveaxis(array.read(tuple(selection)), axes, (-2, -1))
            if is_hermitian(matrices) and (matrices != matrices.flat[0]).any():
                return True
    return False


def covariance_error(covariance: Numbers, h: Numbers) -> float:
    """How far a `covariance` [N, L, K, M, M] is from that of the blocks h [N, T, L, K, M]: from 0 to 1 for a link."""
    sampled = np.einsum("ntlkm,ntlkw->nlkmw", h, h.conj(), optimize=True) / h.shape[1]
    gap, one, other = (np.linalg.norm(x, axis=(-2, -1)) ** 2 for x in (sampled - covariance, sampled, covariance))
    return float((gap / np.maximum(one + other, TINY)).mean())


def loss_error(loss_db: Numbers, h: Numbers) -> float:
    """The variance in dB² by which the links' powers in h [N, F, L, K, M] differ from a path loss [N, L, K]."""
    gain = (abs(h) ** 2).mean((1, -1))
    heard = (gain > 0) & np.isfinite(loss_db)
    return float(np.var(10 * np.log10(gain[heard]) + loss_db.real[heard])) if heard.sum() > 3 else 0.0


ERRORS = {"covariance": covariance_error, "path_loss_db": loss_error}
"""For the arrays of which h can tell how well they fit."""


def clearly_best(ways: list[NamedAxes], errors: list[float]) -> NamedAxes | None:
    """The reading with the least of their `errors`, if no other comes near it."""
    first, second = np.argsort(errors)[:2]
    return ways[first] if CLEARLY * errors[first] < errors[second] else None
