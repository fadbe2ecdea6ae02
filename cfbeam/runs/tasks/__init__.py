"""What the command can do. A task's module has `run(job)`, and `check(job)` if a cluster may run it."""

from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import NamedTuple

from cfbeam.records.options import Settings
from cfbeam.runs.settings.given import Given
from cfbeam.runs.store.folder import DROPS
from cfbeam.runs.store.sweep import Sweep
from cfbeam.runs.terminal import tell


class Job(NamedTuple):
    """Settings, the folder for the results, the keys that the user gave; and its sweep and its number there, if any."""

    config: Settings
    folder: Path
    given: Given
    sweep: Sweep | None = None
    number: int = 0

    @property
    def drops(self) -> Path | None:
        """The folder in which the jobs of a sweep share a deployment's drops."""
        return None if self.sweep is None else self.sweep.folder / DROPS

    def holding(self, settings: Settings) -> AbstractContextManager[bool]:
        """While the run with these `settings` is made. In a sweep, the folder first gets what exists of that run.

        Gives whether to overwrite what the folder then holds.
        """
        overwrite = self.config["overwrite"]
        return self.sweep.holding(self.folder, settings, overwrite) if self.sweep else nullcontext(overwrite)

    def tell_progress(self, outcome: str) -> None:
        """The line with which a job of a sweep ends."""
        assert self.sweep is not None
        jobs, done = self.sweep.jobs, self.sweep.count_done(self.number)
        swept = "".join(f" {key}={value}" for key, value in (jobs[self.number] if jobs else {}).items())
        tell(f"[{done}/{len(jobs) or '?'}] job {self.number}{swept}", outcome)
