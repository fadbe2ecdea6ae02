"""What the command can do. A task's module has `run(job)`, and `check(job)` if a cluster may run it."""

from pathlib import Path
from typing import NamedTuple

from cfbeam.runs.settings.given import Given
from cfbeam.runs.settings.options import Settings


class Job(NamedTuple):
    """Settings, the folder for the results, the keys that the user gave, and a folder for drops that jobs share."""

    config: Settings
    folder: Path
    given: Given
    drops: Path | None
