"""`task=simulate`: search, precode and save, so that a run that is stopped can go on."""

import shutil
import time
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from cfbeam.errors import InputError, check_integer, warn
from cfbeam.records.files import BATCHES, MATLAB_RESULTS, RESULTS, REVISION, SUMMARY, read_json, write_json
from cfbeam.records.options import MAX_REALIZATIONS, Settings
from cfbeam.records.revisions import set_revision
from cfbeam.records.summary import Summary, figures_in
from cfbeam.reports.numbers import duration, with_interval
from cfbeam.runs.settings.given import Given
from cfbeam.runs.settings.plan import Plan, make_plan
from cfbeam.runs.store.folder import OUTDATED, claimed, rename_run
from cfbeam.runs.store.results import SavedBatches, arrays_of, check_matlab_size, join_results, write_matlab
from cfbeam.runs.store.summary import print_summary, summarize
from cfbeam.runs.tasks import Job
from cfbeam.runs.tasks.batches import solve_batch, solve_batches
from cfbeam.runs.tasks.checks import look_at_channels, note_unused
from cfbeam.runs.tasks.recheck import check_finished, check_unchanged, outdated, write_probe
from cfbeam.runs.terminal import progress_bar, tell


def check(job: Job) -> None:
    """Refuse settings that the task would refuse."""
    plan_simulation(job.config, job.given, job.drops)


def run(job: Job) -> None:
    """Simulate one job into its folder, and print its summary, or in a sweep a line of progress."""
    plan, first, end = plan_simulation(job.config, job.given, job.drops)
    look_at_channels(plan, first, end - first)
    note_unused(plan.settings, job, plan.source)
    with job.holding(plan.settings) as overwrite:
        finished = (job.folder / SUMMARY).exists() and not overwrite
        summary = simulate(plan, first, end, job.folder, overwrite)
    if job.sweep:
        work = "already finished" if finished else f"in {duration(summary['seconds']['total'])}"
        job.tell_progress(f"{with_interval(**summary['sum_rate'])} bit/s/Hz, {work}")
        return
    if finished:
        tell("note", "this run had already finished, and stays as it was; overwrite=true computes it again")
    print_summary(summary, job.folder)


def plan_simulation(config: Settings, given: Given, drops: Path | None = None) -> tuple[Plan, int, int]:
    """The plan, and the first and the last-plus-one of this shard's realizations."""
    plan = make_plan(config, given, drops)
    count, shard, shards = plan.run.realizations or plan.source.usual_count, plan.run.shard, plan.run.shards
    check_integer("realizations", count, maximum=MAX_REALIZATIONS)
    if plan.source.file is not None:
        plan.source.file.check_count(count)
    if shard >= shards:
        raise InputError(f"shard={shard} is not one of shards={shards}; count from 0 to shards - 1")
    if shards > count:
        raise InputError(f"shards={shards} is more than the {count} realizations; give at most {count}")
    first, end = shard * count // shards, (shard + 1) * count // shards
    check_matlab_size(plan, end - first)
    return (
        replace(plan, settings=plan.settings | {"realizations": count, "shard": shard, "shards": shards}),
        first,
        end,
    )


def simulate(plan: Plan, first: int, end: int, folder: Path, overwrite: bool) -> Summary:
    """Finish the run in `folder`, or leave it alone if it is finished."""
    with claimed(folder, plan.settings, overwrite):
        if not (finished := (folder / SUMMARY).exists()):
            write_json(folder / SUMMARY, write_results(plan, first, end, folder))
        else:
            check_finished(plan, folder, folder / RESULTS, first)
            if plan.settings["save_mat"] and not (folder / MATLAB_RESULTS).exists():
                write_matlab(folder)
        shutil.rmtree(folder / BATCHES, ignore_errors=True)
        if plan.run.label is not None:
            rename_run(folder, plan.settings)
        summary = read_json(folder / SUMMARY)
        if finished and (folder / RESULTS).exists():  # An earlier release may have stored other intervals.
            summary |= figures_in(folder, summary["settings"])
        return summary


def write_results(plan: Plan, first: int, end: int, folder: Path) -> Summary:
    """Solve what the folder's saved batches lack, write the result arrays, and return their summary."""
    saved, mark = SavedBatches(folder, first), time.perf_counter()
    if saved.files and (change := outdated(plan, folder, saved.files[0], first)):
        warn(
            f"{folder} holds batches that cfbeam has since corrected: {change}; so that old and new results are not "
            f"joined, they are moved to {OUTDATED}, and the run is resuming from its start"
        )
        saved.set_aside()
        saved = SavedBatches(folder, first)
    if not (kept := len(saved.files)):
        set_revision(folder, REVISION)
    else:
        tell("note", f"resuming after {saved.end - first:,} of {end - first:,} realizations")
        saved.complete(partial(_with_beams, plan))
    name = plan.run.label or plan.method.named("algo" if plan.method.rf.analog else "rf").removeprefix("algo=")
    with progress_bar(str(name), end - first, "realizations", saved.end - first) as bar:
        for batch in solve_batches(plan, saved.end, end, bar):
            mark, earlier = time.perf_counter(), mark
            saved.add(arrays_of(batch.channels, batch.solution, plan.settings), (batch.seconds, mark - earlier))
            del batch  # Before the next one is made.
    if len(saved.files) > max(1, kept):
        check_unchanged(plan, folder, saved.files[0], first)
    if plan.run.shards > 1 and plan.method.functions and plan.run.task == "simulate":
        write_probe(plan, folder)
    join_results(saved.files, folder)
    if plan.settings["save_mat"]:
        write_matlab(folder)
    search, total = saved.seconds.tolist()
    return summarize(folder, plan.settings, search, total + time.perf_counter() - mark)


def _with_beams(plan: Plan, first: int, beams: NDArray[Any]) -> dict[str, NDArray[Any]]:
    """A batch's arrays for the beams [N, L, K] that it has already."""
    given = replace(plan, method=plan.method.changed({"algo.name": "custom", "algo.function": lambda channels: beams}))
    batch = solve_batch(given, first, len(beams))
    return arrays_of(batch.channels, batch.solution, plan.settings)
