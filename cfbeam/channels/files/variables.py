"""Which of a file's arrays is the channel, and which belong with it."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

from cfbeam.channels.batch import LINK_ARRAYS
from cfbeam.channels.files.arrays import StoredArray, are_parts, joined
from cfbeam.errors import InputError

COMPANIONS = (*LINK_ARRAYS, "initial_beams", "covariance")

Arrays = dict[str, StoredArray]


def base_name(name: str) -> str:
    """A name without its groups, in lower case."""
    return name.rpartition("/")[2].lower()


def choose_array(path: Path, arrays: Arrays, name: Any, setting: str, usual: str, axes: int) -> str:
    """The array called `name`. Without one, the one called `usual` in either case, or else the only one.

    Arrays with at least so many `axes` come first, and then those outside structs and cells. `setting` is what a user
    types before a name, such as `channel.variable=`.
    """
    if name is None:
        found = _likely(arrays, usual, axes)
    else:
        # Octave keeps a variable's numbers in `value`.
        given = str(name).strip("/")
        spellings = (given, given.replace(".", "/"), given.replace("/value", ""))
        found = [key for key in spellings if key in arrays][:1]
        found = found or _likely(
            {key: array for key, array in arrays.items() if key.startswith(f"{given}/")}, usual, axes
        )
    if len(found) != 1:
        parts = [f"[{real},{other}]" for real in found for other in found if are_parts(real, other)]
        held = ", ".join(
            f"{key} {list(array.shape)}" + (f" ({array.refusal})" if array.refusal and len(arrays) < 4 else "")
            for key, array in list(arrays.items())[:12]
        )
        wanted = "no array that is plainly the one" if name is None else f"no array {name}"
        remedy = f"join the parts with {setting}{parts[0]}" if parts else f"name a numeric array with {setting}NAME"
        raise InputError(f"{path} has {wanted}: it holds {held or 'no arrays'}; {remedy}")
    if not arrays[found[0]].numeric:
        raise InputError(f"{found[0]} in {path} holds {arrays[found[0]].refusal}; save it as one array of numbers")
    return found[0]


def _likely(arrays: Arrays, usual: str, axes: int) -> list[str]:
    numeric = [key for key, array in arrays.items() if array.numeric and array.size > 1]
    large = [key for key in numeric if len(arrays[key].shape) >= axes]
    outside = [key for key in large if not arrays[key].inner]
    named = [key for key in arrays if base_name(key) == usual]
    for pool in (outside, large):
        if pool:
            return [key for key in pool if key == usual] or [key for key in pool if key in named] or pool
    return [key for key in named if key == usual] or named or numeric


def choose_array_or_parts(
    path: Path, arrays: Arrays, variable: Any, setting: str, usual: str, axes: int
) -> tuple[list[str], StoredArray]:
    """As `choose_array`, where `variable` may also name a real and an imaginary part. Returns the names too."""
    if isinstance(variable, str) and variable not in arrays and variable.startswith("[") and variable.endswith("]"):
        variable = [name.strip(" '\"") for name in variable[1:-1].split(",")]
    if not isinstance(variable, list | tuple):
        name = choose_array(path, arrays, variable, setting, usual, axes)
        return [name], arrays[name]
    if len(variable) != 2 or variable[0] == variable[1]:
        raise InputError(f"{setting}{variable} is not valid; give one name, or two as in [h_real,h_imag]")
    real, imaginary = (choose_array(path, arrays, name, setting, usual, axes) for name in variable)
    if are_parts(imaginary, real):
        raise InputError(f"{real} is the imaginary part, and comes first; give {setting}[{imaginary},{real}]")
    if arrays[real].shape != arrays[imaginary].shape:
        shapes = f"{real} {list(arrays[real].shape)} and {imaginary} {list(arrays[imaginary].shape)}"
        raise InputError(f"{shapes} in {path} differ in shape; name the two parts of one array")
    return [real, imaginary], joined(arrays[real], arrays[imaginary])


def other_part(arrays: Arrays, name: str) -> tuple[str, str] | None:
    """The names of the real and the imaginary part, if the array `name` seems to be just one of them."""
    for other in (key for key, array in arrays.items() if array.shape == arrays[name].shape and key != name):
        if are_parts(name, other) or other.lower().replace(name.lower(), "", 1).strip("_") in ("i", "im", "imag"):
            return name, other
        if are_parts(other, name):
            return other, name
    return None


def nearest_arrays(arrays: Arrays, channel: str, names: Collection[str]) -> tuple[dict[str, str], list[str]]:
    """For each of the `names`, the nearest such array: in the `channel`'s group or one above. Then all others."""
    found = [key for key in arrays if base_name(key) in names]
    above = [key for key in found if channel.startswith(key[: key.rfind("/") + 1])]
    above.sort(key=lambda key: (key.count("/"), key.endswith(base_name(key))))
    nearest = {base_name(key): key for key in above}
    return nearest, [key for key in found if base_name(key) not in nearest]
