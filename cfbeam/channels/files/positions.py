"""Positions of APs or users, from a list, an array, or a file of either kind.

An array with more than three columns is read column by column.
"""

import math
import os
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cfbeam.channels.files.arrays import reading
from cfbeam.channels.files.opening import is_array_file, open_arrays
from cfbeam.channels.files.position_tables import read_table
from cfbeam.channels.files.variables import choose_array_or_parts
from cfbeam.errors import InputError, warn

Positions = tuple[tuple[float, ...], ...]

USUAL_HEIGHTS_M = (1, 30)


def read_positions(setting: str, given: Any) -> Positions:
    """Rows of `(x, y)` or `(x, y, z)` in metres, from the value of that `setting`.

    Where a table has the APs' azimuths, they come fourth, in degrees, and a height that is not given is NaN.
    """
    if not isinstance(given, str | os.PathLike):
        return _rows(setting, given, None if isinstance(given, list | tuple) else setting)
    path, name = Path(os.path.expanduser(given)), None
    if not os.path.isfile(path) and ":" in str(path):
        start, _, name = str(path).rpartition(":")
        path = Path(start)
    if not os.path.isfile(path):
        raise InputError(f"{setting}={given} is no file; give a CSV or array file, or a list of [x,y] in metres")
    with reading(path):
        if is_array_file(path):
            return _rows(setting, _array(setting, path, name), str(given))
        if name is not None:
            raise InputError(f"{path} is a table, and holds no array {name}; give {setting}={path}")
        table, named = read_table(path, azimuths=setting.endswith("ap_positions"))
    rows = _rows(setting, [row[: 3 - math.isnan(row[2])] for row in table], None if named else str(path))
    return rows if math.isnan(table[0][3]) else tuple(map(tuple, table))


def _array(setting: str, path: Path, name: str | None) -> NDArray[Any]:
    """The array called `name`. Without one, that which is called as the setting is, or else the only one."""
    arrays, usual = open_arrays(path), setting.partition(".")[2]
    name = name or (usual if usual in arrays else None)
    chosen, array = choose_array_or_parts(path, arrays, name, f"{setting}={path}:", usual, 2)
    if name is None and (others := [key for key in arrays if key not in chosen and arrays[key].size > 1]):
        warn(f"{chosen[0]} is read from {path}, and not {', '.join(others[:5])}; choose with {setting}={path}:NAME")
    return array.whole()


def _rows(setting: str, given: Any, source: str | None) -> Positions:
    """A list is written row by row. An array, which a message calls `source`, may be meant by columns."""
    try:
        values = given.tolist() if hasattr(given, "tolist") else list(given)
        if any(map(np.iscomplexobj, values)):
            if np.squeeze(values).ndim > 1:
                raise ValueError
            values = [(point.real, point.imag) for point in np.ravel(values)]
            source = None
        rows = [() if isinstance(row, str) else tuple(map(float, row)) for row in values]
    except (TypeError, ValueError, OverflowError):
        rows = []
    if len(rows) in (2, 3) and len(set(map(len, rows))) == 1 and len(rows[0]) > 1:
        by_columns, shape = list(zip(*rows, strict=True)), f"{len(rows)}×{len(rows[0])}"
        if len(by_columns) > 3 and (len(rows) == 2 or 0 <= min(rows[2]) <= max(rows[2]) <= 1e3):
            rows = by_columns
            if len(rows) == 4:
                warn(f"{source or setting} is {shape}, and is read as 4 positions; if it is not, give x, y and z alone")
        elif source and len(by_columns) <= 3 and _columns_are_likelier(np.array(rows)):
            warn(
                f"{source} is {shape} and is read as {len(rows)} positions, one in each row, though its columns look "
                "more like positions; transpose it, or else give a CSV file whose first line names x, y and z"
            )
    if not (rows and all(len(row) in (2, 3) and np.all(np.abs(row) < 1e8) for row in rows)):
        raise InputError(
            f"{setting} is not valid; give a row [x,y] or [x,y,z] of finite numbers in metres for each, "
            f"a vector of x + 1j*y, or two vectors as {setting}=FILE:[x,y]"
        )
    return tuple(rows)


def _columns_are_likelier(array: NDArray[np.float64]) -> bool:
    """For an array of two or three rows and columns. Heights give it away: they are low, and much alike."""
    low, high = USUAL_HEIGHTS_M
    row, column = array[-1], array[:, -1]
    scatter = np.ptp(column) if 0 <= column.min() <= column.max() <= high else math.inf
    if len(array) == 2:
        return bool(array.shape[1] == 3 and scatter > high / 2)
    like_heights = low <= row.min() <= row.max() <= high and 2 * (np.ptp(row) + row.max()) < abs(array[:2]).max()
    return bool(like_heights and (array.shape[1] == 2 or np.ptp(row) < scatter))
