"""The results that a release has corrected, so that older runs are not joined with new ones or compared unawares."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from cfbeam.channels.models.scenario import FROM_SIONNA
from cfbeam.records.files import SETTINGS, read_json, write_json
from cfbeam.records.options import effective
from cfbeam.settings import Values, flatten


class Correction(NamedTuple):
    """The `REVISION` that brought it, what it changed in words, and which runs it `concerns` by their settings."""

    revision: int
    words: str
    concerns: Callable[[Values], bool]


def _has_3gpp_blocks(values: Values) -> bool:
    return values["channel.name"] in FROM_SIONNA and bool(values["blocks"])


def _has_antenna_gain(values: Values) -> bool:
    if values["channel.name"] not in FROM_SIONNA or values["blocks"]:
        return False
    return values["channel.pattern"] != "omni" or values["channel.downtilt_deg"] or values["array.polarizations"] == 2


CORRECTIONS = [
    Correction(2, "the fading of umi and office now follows their rays", _has_3gpp_blocks),
    Correction(2, "the antennas' gain in β now follows the rays", _has_antenna_gain),
    Correction(2, "method=efficient now keeps its floor", lambda values: values.get("algo.name") == "efficient"),
]


def revision_of(folder: Path) -> int:
    """That of the release which began the run in a folder."""
    return read_json(folder / SETTINGS).get("revision", 0)


def corrections_since(folder: Path) -> str:
    """Those that concern the run in a folder and came after it, in words. It is empty if there are none."""
    if not (folder / SETTINGS).exists():
        return ""
    revision = revision_of(folder)
    if not (later := [one for one in CORRECTIONS if one.revision > revision]):
        return ""
    values = effective(dict(flatten(read_json(folder / SETTINGS)["settings"])))
    return ", and ".join(one.words for one in later if one.concerns(values))


def set_revision(folder: Path, revision: int) -> None:
    """Record the revision that a folder's results are of."""
    if revision != revision_of(folder):
        write_json(folder / SETTINGS, read_json(folder / SETTINGS) | {"revision": revision})
