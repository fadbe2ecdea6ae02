"""A table of positions, as spreadsheets, programs and people save it. All that it leaves out is named.

It may use commas, semicolons, tabs or blanks, decimal commas, and comments after `#` or `%`. Its header may also say
`easting`, `northing`, `z` or `altitude`.
"""

import csv
import math
import re
from pathlib import Path

from cfbeam.compute.files import read_text
from cfbeam.errors import InputError, note, warn

MAX_BYTES = 2**24
NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
COMMENT = re.compile(r"""["'\s]*(#(?![A-Z/0]+[!?]|N/?[AVB]\b|##+["\s]*([,;\t|]|$))|%|//)[#%]*""")
"""A spreadsheet's errors, such as `#REF!` and `#N/A`, are no comments."""

NAMES = {
    "x": ({"x", "east", "easting"}, {"lon", "lng", "long", "longitude"}),
    "y": ({"y", "north", "northing"}, {"lat", "latitude"}),
    "z": ({"z", "height"}, {"h", "alt", "altitude"}),
    "azimuth": ({"azimuth"}, {"az"}),
}
"""The words that name each column; then those that count only if no column has one of the first."""

NOT_METRES = {"km", "cm", "mm", "ft", "feet", "deg", "degrees", *NAMES["x"][1], *NAMES["y"][1]}
IDENTIFIERS = {"id", "index", "no", "nr", "number", "name", "label", "site", "ap", "bs", "ue", "user", "unnamed"}

Rows = dict[int, list[str]]
"""The cells of some lines, by the lines' numbers."""


def read_table(path: Path, azimuths: bool) -> tuple[list[list[float]], bool]:
    """Rows of x, y and z in metres and an azimuth in degrees, with NaN for what is absent; and if a header names them.

    Unless `azimuths` are wanted, their column is one of those that are not used.
    """
    if path.stat().st_size > MAX_BYTES or path.suffix.lower() in (".xlsx", ".xls", ".ods"):
        raise InputError(f"{path} is no CSV file of positions; save the columns x and y, and z if wanted, as CSV")
    lines = dict(enumerate(read_text(path).replace("−", "-").split("\n"), 1))
    comments = {number: line[mark.end() :] for number, line in lines.items() if (mark := COMMENT.match(line))}
    separator = _separator([line for number, line in lines.items() if number not in comments])
    rows = {number: _cells(comments.get(number, line), separator) for number, line in lines.items()}
    rows = {number: cells for number, cells in rows.items() if set("".join(cells)) - set("-:")}
    first = next((number for number, cells in rows.items() if number not in comments and len(_numbers(cells)) > 1), 0)
    if not first:
        raise InputError(f"{path} holds no positions; give a line with x and y in metres, and z if wanted, for each")

    above = {number: comments.get(number, lines[number]) for number in rows if number < first}
    top, header = _header(above, separator, max(len(rows[number]) for number in rows.keys() - {*comments, *above}))
    # Without a header, a line above the first position is a broken one if it looks like it, and else a title.
    titles = {n for n in above if n <= top or not (top or (_numbers(rows[n]) and len(rows[n]) == len(rows[first])))}
    data = {number: cells for number, cells in rows.items() if number not in comments and number not in titles}
    columns = _named_columns(path, header, data, azimuths) if header else _unnamed_columns(path, data)
    table = _table(path, lines, data, columns, len(header) or max(columns.values()) + 1)

    for number in sorted(rows.keys() - {*data, top}):
        quoted = f"line {number} of {path}, '{lines[number].strip()[:60]}',"
        if not header and number == max(above, default=0) and _might_be_header(rows[number], rows[first]):
            warn(f"{quoted} does not name an x and a y column, so the numbers are taken as x, y and z in that order")
        elif _numbers(rows[number]):
            note(f"{quoted} is not used")
    _name_unused(path, header, data, columns)
    if "azimuth" in columns and _words(header[columns["azimuth"]]) & {"rad", "radians"}:
        table = [[*row[:3], math.degrees(row[3])] for row in table]
    return table, bool(header)


def _separator(lines: list[str]) -> str:
    """A semicolon, tab or bar if one parts numbers; else a comma or a blank, whichever leaves more of them whole."""

    def digits(separator: str) -> int:
        found = (_numbers(_cells(line, separator)) for line in lines[:100] + lines[100:][-100:])
        return sum(sign.isdigit() for numbers in found if len(numbers) > 1 for sign in "".join(numbers))

    return next(filter(digits, ";\t|"), max(", ", key=digits))


def _cells(line: str, separator: str) -> list[str]:
    if separator == " ":  # A unit in brackets stays with its name.
        line = re.sub(r"\s+(?=[(\[]\w+[)\]])", "", " ".join(line.split()))
    return [
        cell.strip().strip("'") for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    ]


def _numbers(cells: list[str]) -> list[str]:
    return list(filter(NUMBER.fullmatch, cells))


def _column(data: Rows, index: int) -> list[str]:
    return ["".join(cells[index : index + 1]) for cells in data.values()]


def _words(name: str) -> set[str]:
    return {word.lower() for word in re.findall("[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)}


def _candidates(header: list[str], axis: str) -> list[int]:
    return [index for index, name in enumerate(header) if _words(name) & set.union(*NAMES[axis])]


def _header(above: dict[int, str], separator: str, width: int) -> tuple[int, list[str]]:
    """The number and the names of the last line `above` the positions that names x and y; or else 0 and none."""
    for number, line in reversed(above.items()):
        own, loose = _cells(line, separator), _cells(re.sub("[,;|]", " ", line), " ")
        # Blanks also part the words of one name, and a header may have another separator than its numbers.
        for names, fits in ((own, separator != " " or len(own) <= width), (loose, len(loose) == width)):
            if fits and any(x != y for x in _candidates(names, "x") for y in _candidates(names, "y")):
                return number, names
    return 0, []


def _might_be_header(cells: list[str], position: list[str]) -> bool:
    return len(cells) == len(position) or all(_candidates(cells, axis) for axis in "xy")


def _named_columns(path: Path, header: list[str], data: Rows, azimuths: bool) -> dict[str, int]:
    """Each axis gets the column whose name is the plainest: in metres, with a usual word, and with no other."""
    columns: dict[str, int] = {}
    for axis in list(NAMES)[: 3 + azimuths]:
        ranks = {}
        for index in _candidates(header, axis):
            words, cells = _words(header[index]), _column(data, index)
            usual = bool(words & NAMES[axis][0])
            if axis in "xy" or (axis == "z" and usual) or len(_numbers(cells)) == len(cells):
                ranks[index] = axis != "azimuth" and bool(words & NOT_METRES), not usual, len(words - {"m", "deg"}) > 1
        best = [index for index, rank in ranks.items() if rank == min(ranks.values())]
        if best and ranks[best[0]][0]:
            raise InputError(f"the column {header[best[0]]} of {path} is not in metres; give x, y and z in metres")
        if len(best) > 1 or set(best) & set(columns.values()):
            named = ", ".join(header[index] for index in best)
            raise InputError(f"{path} has no one column for {axis}, but {named}; keep one each for x, y and z")
        if best:
            columns[axis] = best[0]
    return columns


def _unnamed_columns(path: Path, data: Rows) -> dict[str, int]:
    """Without a header, the columns that hold numbers are x, y and z."""
    found = [index for index in range(max(map(len, data.values()))) if _numbers(_column(data, index))]
    if len(found) > 3:
        raise InputError(
            f"{path} has {len(found)} columns of numbers; name x, y and z in a first line, and put "
            "semicolons between numbers with decimal commas"
        )
    serial, top = _column(data, found[0]), data[min(data)]
    if len(found) == 3 and len(serial) > 1 and serial in ([str(at + n) for n in range(len(serial))] for at in (0, 1)):
        warn(f"the first column of {path} counts the lines, and is taken as x; if it is not, name the columns")
    if top == ["0", "1", "2"][: len(top)]:
        warn(f"the first line of {path} counts the columns, and is taken as a position; if it is not, write x, y and z")
    return dict(zip("xyz", found, strict=False))


def _table(path: Path, lines: dict[int, str], data: Rows, columns: dict[str, int], width: int) -> list[list[float]]:
    table = list(
        zip(*(_column(data, columns[axis]) if axis in columns else [""] * len(data) for axis in NAMES), strict=True)
    )
    if {".", ","} <= {sign for row in table for sign in "".join(row)}:
        raise InputError(f"{path} has both points and commas in its numbers; save it without thousands separators")
    for (number, cells), (x, y, z, _) in zip(data.items(), table, strict=True):
        if len(_numbers([x, y, z or "0"])) < 3 or _numbers(cells[width:]):
            raise InputError(
                f"line {number} of {path}, '{lines[number].strip()[:60]}', is no position like the others; give x "
                "and y, and z if wanted, as plain numbers, with semicolons between them if they have decimal commas"
            )
    marked = [cell for row in table for cell in row[:3] if {".", ","} & set(cell)]
    if marked and all(map(THOUSANDS.fullmatch, marked)) and {cell for row in table for cell in row[:2]} - set(marked):
        warn(f"{marked[0]} in {path} is read as a decimal fraction; if it is not, save it without thousands separators")
    if {"total", "sum", "mean", "average"} & _words(" ".join(data[max(data)])):
        warn(f"line {max(data)} of {path} seems to sum up the others, and is taken as a position; remove it")
    if "z" in columns and (flat := [number for number, row in zip(data, table, strict=True) if not row[2]]):
        warn(f"{path} has no height in line {', '.join(map(str, flat[:10]))}, which gets the usual one")
    return [[float(cell.replace(",", ".") or "nan") for cell in row] for row in table]


def _name_unused(path: Path, header: list[str], data: Rows, columns: dict[str, int]) -> None:
    """Numbers that are left out get a warning, and names or serial numbers a note."""
    plain, numeric = list[str](), list[str]()
    for index in sorted(set(range(max(map(len, data.values())))) - set(columns.values())):
        name, cells = "".join(header[index : index + 1]), _column(data, index)
        if any(cells):
            matters = _numbers(cells) and (_words(name) - IDENTIFIERS or (index and not name))
            (numeric if matters else plain).append(f"'{name}'" if name else str(index + 1))
    if plain:
        note(f"not used in {path}: column {', '.join(plain)}")
    if numeric:
        warn(
            f"not used in {path}: column {', '.join(numeric)}; only x, y and z in metres are read, "
            "and for APs an azimuth in every line"
        )
