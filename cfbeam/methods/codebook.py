"""The `codebook` settings: the beams, and the array that they and the estimator follow."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from cfbeam.channels.array import DIRECTIONS, Array
from cfbeam.channels.codebooks import dft_codebook
from cfbeam.channels.files.loading import load_codebook
from cfbeam.channels.files.opening import digest
from cfbeam.errors import InputError
from cfbeam.methods.method import Method
from cfbeam.search.catalog import SEARCHES
from cfbeam.serving.rf import rf_mode
from cfbeam.settings import Options, Role, Values, choice, integer, optional, setting


def _dft(values: Values) -> bool:
    return values["codebook.path"] is None and rf_mode(values).analog


def _from_file(values: Values) -> bool:
    return values["codebook.path"] is not None and rf_mode(values).analog


def _shaped(values: Values) -> bool:
    """Whether anything reads the array's shape: the DFT, the estimator, or a search from the angles."""
    by_angles = SEARCHES[values["algo.name"]].sees_angles and values["channel.name"] == "file"
    return values["codebook.path"] is None or values["csi.name"] == "pilots" or by_angles


@dataclass(frozen=True)
class CodebookOptions(Options):
    """The beams. `rows`, `polarizations` and `first` are another way to write those of `array`."""

    section, role = "codebook", Role.HARDWARE
    rows: int = setting(1, integer(), when=_shaped)
    first: str | None = setting(
        None, optional(choice(DIRECTIONS)), when=lambda values: _shaped(values) and values["codebook.rows"] > 1
    )
    oversampling: int = setting(1, integer(), when=_dft)
    polarizations: int = setting(1, integer(1, 2), when=_shaped)
    path: str | None = setting(None, when=lambda values: rf_mode(values).analog, role=Role.NAME)
    variable: Any = setting(None, when=_from_file)

    def array(self, stated: Array, usual_first: str = "horizontal") -> Array:
        """The one array that these settings and the `stated` one describe. Nothing further in knows them."""
        stated = replace(stated, first=stated.first or usual_first)
        if self.rows == self.polarizations == 1:
            return stated
        described = Array(self.rows, self.polarizations, self.first or stated.first)
        if not stated.plain and described != stated:
            raise InputError(
                "array and codebook describe different arrays; leave out codebook.rows, .polarizations and .first"
            )
        return described


def with_codebook(
    method: Method, book: CodebookOptions, array: Array, actual: Array, antennas: int
) -> tuple[Method, dict[str, Any], list[str]]:
    """The method with beams and an estimator for an `array`, on channels that come from the `actual` one.

    Returns:
        That, what a run records of it, and any doubts.
    """
    array.grid(antennas, "array" if book.rows == book.polarizations == 1 else "codebook")
    recorded: dict[str, Any] = {"codebook.first": array.first, "array.first": array.first}
    matrix, doubts = None, []
    if actual.plain and not array.plain:
        doubts.append(
            "codebook.rows or .polarizations describe an array that these channels do not come from, as theirs is "
            "linear; leave them out, or give array.rows and array.polarizations with channel=umi or channel=office"
        )
    if method.rf.analog and book.path is None:
        matrix = dft_codebook(antennas, array, oversampling=book.oversampling)
    elif method.rf.analog:
        path = Path(os.path.expanduser(str(book.path)))
        matrix, about_file = load_codebook(path, book.variable)
        recorded |= {"codebook.path": str(path.resolve()), "codebook.sha256": digest(path)}
        doubts += about_file
    return Method(method.given, matrix, method.array or array), recorded, doubts
