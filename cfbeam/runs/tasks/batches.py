"""Working through a run's realizations a batch at a time."""

from collections.abc import Iterator
from typing import Any

from tqdm import tqdm

from cfbeam.channels.batch import Channels
from cfbeam.execution.batches import Batch, in_batches, run_batch
from cfbeam.methods.doubts import examine
from cfbeam.runs.settings.plan import Plan


def solve_batches(plan: Plan, first: int, end: int, bar: "tqdm[Any]") -> Iterator[Batch]:
    """Solve realizations `first` to `end - 1`, counting them on the `bar`."""

    def read(start: int, count: int) -> Channels:
        channels = plan.source.read(start, count)
        if start == first and plan.source.file is None:  # A file has been looked at already.
            examine(plan.method, channels)
        return channels

    def show(done: int) -> None:
        bar.update(earlier + done - bar.n)

    earlier = bar.n
    indices, unsaved = range(first, end), plan.run.unsaved
    return in_batches(plan.method, read, indices, plan.batch_size, plan.device, show, unsaved, timed=True)


def solve_batch(plan: Plan, first: int, count: int) -> Batch:
    """Solve `count` realizations from the `first` on, as one batch."""
    return run_batch(plan.method, plan.source.read(first, count), plan.device, unwanted=plan.run.unsaved)
