"""Positions of APs or users: a list, an array file, or a table as spreadsheets and people save it."""

import csv
import os
import re
from pathlib import Path
from typing import Any

import numpy as np

from cfbeam.channels.files.arrays import reading
from cfbeam.channels.files.opening import is_array_file, open_arrays
from cfbeam.channels.files.variables import choose_array
from cfbeam.compute.files import read_text
from cfbeam.errors import InputError, warn

Positions = tuple[tuple[float, ...], ...]

MAX_TABLE_BYTES = 2**24
NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/?[AVB]\b|##+$)")
"""A spreadsheet's errors, such as `#REF!` and `#N/A`, are no comments."""

AXES = {"x": "x", "east": "x", "easting": "x", "y": "y", "north": "y", "northing": "y", "z": "z", "height": "z"}
OTHER_UNITS = {"km", "cm", "mm", "ft", "feet", "deg", "lat", "latitude", "lon", "lng", "longitude"}


def read_positions(setting: str, given: Any) -> Positions:
    """Rows of `(x, y)` or `(x, y, z)` in metres, from the value of that `setting`."""
    if isinstance(given, str | os.PathLike):
        path = Path(os.path.expanduser(given))
        if not path.is_file():
            raise InputError(f"{setting}={given} is no file; give a CSV or array file, or a list of [x,y] in metres")
        with reading(path):
            if is_array_file(path):
                arrays = open_arrays(path)
                name = setting.partition(".")[2]
                given = arrays[name if name in arrays else choose_array(path, arrays, None, setting, name, 2)].whole()
            else:
                given = _table(path)
    try:
        rows = [tuple(map(float, row)) for row in given if not isinstance(row, str) and not np.iscomplexobj(row)]
        if len(rows) == len(given) > 0 and all(len(row) in (2, 3) and np.all(np.abs(row) < 1e8) for row in rows):
            return tuple(rows)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{setting} is not valid; give a row [x,y] or [x,y,z] of finite numbers in metres for each")


def _table(path: Path) -> list[list[float]]:
    if path.stat().st_size > MAX_TABLE_BYTES or path.suffix.lower() in (".xlsx", ".xls", ".ods"):
        raise InputError(f"{path} is no CSV file of positions; save the columns x and y, and z if wanted, as CSV")
    lines = read_text(path).replace("−", "-").split("\n")
    # The separator is the first of these that a line of numbers has. Beside another, a comma is a decimal one.
    sample = "\n".join(
        line for line in lines if len(re.findall(r"[\d.]*\d", line)) > 1 and not COMMENT.match(line.lstrip())
    )
    last = re.sub('"[^"]*"', "", sample.rpartition("\n")[2])
    spaced = re.fullmatch(r"\s*\S*\d,\d\S*( +[^\s,]\S*)+\s*", last) and not re.search(r",\s|\s,|,\S*,", last)
    separator = next((sign for sign in ";\t|" if sign in last.strip()), "," if "," in last and not spaced else " ")
    rows = [(number, _cells(line, separator)) for number, line in enumerate(lines, 1)]
    rows = [(number, cells) for number, cells in rows if any(cells)]

    def is_data(cells: list[str]) -> bool:
        return not COMMENT.match(cells[0]) and sum(bool(NUMBER.fullmatch(cell)) for cell in cells) > 1

    first = next((index for index, (_, cells) in enumerate(rows) if is_data(cells)), None)
    if first is None:
        raise InputError(f"{path} holds no positions; give a line with x and y in metres, and z if wanted, for each")
    headers = [index for index in range(first) if _columns(path, rows[index][1])]
    start = headers[-1] + 1 if headers else first
    data = [
        (number, cells)
        for number, cells in rows[start:]
        if not COMMENT.match(cells[0]) and set("".join(cells)) - set("-:")
    ]
    if not headers and (broken := [row for row in rows[:first] if any(map(NUMBER.fullmatch, row[1]))]):
        data = [row for row in broken if len(row[1]) == len(data[0][1]) and not COMMENT.match(row[1][0])] + data
    columns = _columns(path, rows[headers[-1]][1]) if headers else _unnamed_columns(path, [cells for _, cells in data])
    width = len(rows[headers[-1]][1]) if headers else columns[-1] + 1
    signs = {
        sign for _, cells in data for column in columns for sign in ".," if sign in "".join(cells[column : column + 1])
    }
    if len(signs) > 1:
        raise InputError(f"{path} has both points and commas in its numbers; save it without thousands separators")
    table = []
    for number, cells in data:
        wanted = [cells[column] if column < len(cells) else "" for column in columns]
        wanted = wanted[:2] if wanted[2:] == [""] else wanted  # No height: the usual one.
        if not all(map(NUMBER.fullmatch, wanted)) or any(map(NUMBER.fullmatch, cells[width:])):
            raise InputError(
                f"line {number} of {path}, '{lines[number - 1].strip()[:60]}', is no position like the others; give x "
                "and y, and z if wanted, as plain numbers, with semicolons between them if they have decimal commas"
            )
        table.append([float(cell.replace(",", ".")) for cell in wanted])
    return table


def _cells(line: str, separator: str) -> list[str]:
    cells = next(
        csv.reader([line.strip() if separator == " " else line], delimiter=separator, skipinitialspace=True), []
    )
    return [cell.strip().strip("'") for cell in cells]


def _columns(path: Path, header: list[str]) -> list[int]:
    """The columns of x, y and perhaps z that a line names; none if it is no header."""
    words = [set(re.findall("[a-z]+", cell.lower())) for cell in header]
    named = [(axis, column) for column, cell in enumerate(words) for axis in {AXES[word] for word in cell & set(AXES)}]
    if sum(bool(cell & OTHER_UNITS) for cell in words) > 1 or any(words[column] & OTHER_UNITS for _, column in named):
        raise InputError(f"{path} has columns such as {', '.join(header[:3])}; give x and y in metres")
    columns = dict(named)
    if not {"x", "y"} <= set(columns) or len(set(columns.values())) < len(columns):
        return []
    if len(columns) < len(named):
        raise InputError(f"{path} has several columns for one axis; keep one each for x, y and z")
    return [columns[axis] for axis in "xyz" if axis in columns]


def _unnamed_columns(path: Path, rows: list[list[str]]) -> list[int]:
    """Without a header, the columns that hold numbers are x, y and z."""
    columns = [
        column
        for column in range(max(map(len, rows)))
        if any(NUMBER.fullmatch("".join(row[column : column + 1])) for row in rows)
    ]
    if len(columns) > 3:
        raise InputError(
            f"{path} has {len(columns)} columns of numbers; name x, y and z in a first line, and put "
            "semicolons between numbers with decimal commas"
        )
    counted = ["".join(row[columns[0] : columns[0] + 1]) for row in rows]
    if len(columns) == 3 and len(rows) > 1 and any(counted == [str(at + n) for n in range(len(rows))] for at in (0, 1)):
        warn(
            f"the first column of {path} counts the lines, and is taken as x; "
            "if it is not, name the columns in a first line"
        )
    return columns
