"""Solving the jobs of `compare`, and keeping of each only what a report needs."""

from typing import Any

import torch

from cfbeam.channels.batch import POSITIONS, Channels
from cfbeam.comparing.jobs import Job, naming
from cfbeam.execution.batches import Batch
from cfbeam.execution.calls import OF_EVERY_BLOCK, batches_of, progress_bar
from cfbeam.records.measured import Measured
from cfbeam.reports.run import Run, first_drop_of


def solve_jobs(jobs: list[Job], progress: bool) -> list[Run]:
    """Their runs. Those with a user's function are solved first, so that a fault in it costs no wait."""
    runs, every = {}, list({id(job.channels): job.channels for job in jobs}.values())
    # Points that differ only in their power have the same fading, and are compared in pairs as in a sweep.
    fading = {id(some): next(n for n, other in enumerate(every) if _same_fading(some, other)) for some in every}
    with progress_bar(sum(len(job.channels) for job in jobs), disable=not progress, leave=False) as bar:
        for job in sorted(jobs, key=lambda job: not job.method.functions):
            bar.set_description(label := job.settings["label"])
            with naming(label):
                runs[job] = _solved(job, str(jobs.index(job)), fading[id(job.channels)], bar)
    return [runs[job] for job in jobs]


def _same_fading(channels: Channels, other: Channels) -> bool:
    return channels is other or (channels.h.device == other.h.device and torch.equal(channels.h, other.h))


def _solved(job: Job, name: str, fading: int, bar: Any) -> Run:
    parts, drops, seconds = [], [], 0.0
    for batch in batches_of(job.method, job.channels, job.batch_size, OF_EVERY_BLOCK, bar, timed=True):
        results = _results(batch)
        parts.append(Measured.of(results))
        drops.append(first_drop_of(results))
        seconds += batch.seconds
    return Run(name, job.settings, fading, Measured.joined(parts), drops[0], seconds)


def _results(batch: Batch) -> dict[str, Any]:
    """What `results.npz` would hold of a batch."""
    positions = {name: values for name, values in batch.channels.tensors().items() if name in POSITIONS}
    arrays = {name: values.cpu().numpy() for name, values in (positions | batch.solution.tensors()).items()}
    return arrays | {"bandwidth_hz": batch.channels.bandwidth_hz}
