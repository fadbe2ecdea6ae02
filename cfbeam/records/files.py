"""The names and the format of the files in a run's folder."""

import json
from pathlib import Path
from typing import Any

from cfbeam.compute.files import atomic
from cfbeam.errors import InputError

FORMAT = 1

SETTINGS, SUMMARY, FAILED = "settings.json", "summary.json", "failed.json"

RESULTS, MATLAB_RESULTS, BATCHES, MODEL = "results.npz", "results.mat", "batches", "model"

PROBE = "probe.npz"
"""A shard's results on the whole run's first realizations, kept where it has a function of the user's."""

REVISION = 2
"""Raise it when a result is corrected, and say which in `revisions.py`. The runs of earlier revisions are then checked
when they are reused."""

EARLIER = "earlier"
"""Where a sweep keeps the runs of earlier sweeps in its folder that are none of its jobs. Reports pass over it."""


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic(path) as file:
        file.write(text.encode(errors="replace"))


def write_json(path: Path, content: dict[str, Any]) -> None:
    """Write JSON atomically."""
    write_text(path, json.dumps(content, indent=2, allow_nan=False) + "\n")


def read_json(path: Path) -> dict[str, Any]:
    """Read one of our files, and check its format version."""
    try:
        content = json.loads(path.read_text(encoding="utf-8-sig"))
        stored = content["format"]
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path} is damaged or not cfbeam's; restore it, or use another folder") from None
    if stored != FORMAT:
        raise InputError(f"{path} has format {stored}, not {FORMAT}; upgrade cfbeam")
    return content
