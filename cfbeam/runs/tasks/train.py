"""`task=train`: let a search teach a model, and score both on every test realization."""

import os
import shutil
import tempfile
import time
from pathlib import Path

import torch

from cfbeam.compute.files import partial_for
from cfbeam.compute.lock import check_held
from cfbeam.estimation.sample import estimate_channels
from cfbeam.learning.features import link_features
from cfbeam.learning.model import Model
from cfbeam.learning.storage import save_model
from cfbeam.records.files import BATCHES, MODEL, SUMMARY, read_json, write_json
from cfbeam.records.options import roles
from cfbeam.records.summary import Summary, headline
from cfbeam.reports.numbers import duration, with_interval
from cfbeam.runs.settings.training_plan import TrainingPlan, plan_training
from cfbeam.runs.store.folder import TEACHER, claimed
from cfbeam.runs.store.results import check_matlab_size
from cfbeam.runs.store.summary import shown
from cfbeam.runs.tasks import Job
from cfbeam.runs.tasks.batches import solve_batches
from cfbeam.runs.tasks.checks import look_at_channels, note_unused
from cfbeam.runs.tasks.model_scores import score_model
from cfbeam.runs.tasks.recheck import check_finished
from cfbeam.runs.terminal import print_table, progress_bar, tell
from cfbeam.settings import Role, flatten, nest


def check(job: Job) -> None:
    """Refuse settings that the task would refuse."""
    plan = plan_training(job.config, job.given, job.drops).test
    check_matlab_size(plan, plan.settings["test"]["size"])


def run(job: Job) -> None:
    """Train one job's model. The test set is solved three times, so a deployment's drops are kept meanwhile."""
    with tempfile.TemporaryDirectory() as drops:
        _run(plan_training(job.config, job.given, job.drops, Path(drops)), job)


def _run(training: TrainingPlan, job: Job) -> None:
    folder, settings = job.folder, training.test.settings
    check_matlab_size(training.test, settings["test"]["size"])
    look_at_channels(training.test, 0, settings["test"]["size"] + settings["train"]["size"])
    note_unused(settings, job, training.test.source)
    with job.holding(settings) as overwrite:
        finished = (folder / SUMMARY).exists() and not overwrite
        summary = train(training, folder, overwrite)
    if job.sweep:
        job.tell_progress("already finished" if finished else f"trained in {duration(summary['seconds']['total'])}")
    elif finished:
        tell("note", "this run had already finished, and stays as it was; overwrite=true trains again")
    _print_scores(summary, folder)


def train(training: TrainingPlan, folder: Path, overwrite: bool, keep_model: bool = True) -> Summary:
    """Train and score into `folder`, or leave it alone if that is done."""
    plan = training.test
    with claimed(folder, plan.settings, overwrite):
        if not (folder / SUMMARY).exists():
            began = time.perf_counter()
            model, seconds = _fit(training)
            if keep_model:
                _store(model, folder)
            summary = score_model(plan, model, folder)
            summary["seconds"] |= seconds | {"total": time.perf_counter() - began}
            write_json(folder / SUMMARY, summary)
        else:
            check_finished(plan, folder, folder / TEACHER, 0)
        shutil.rmtree(folder / BATCHES, ignore_errors=True)
        return read_json(folder / SUMMARY)


def _fit(training: TrainingPlan) -> tuple[Model, dict[str, float]]:
    plan, settings = training.train, training.test.settings
    size, features, beams, began = settings["train"]["size"], [], [], time.perf_counter()
    with progress_bar("labelling", size, "realizations") as bar:
        for batch in solve_batches(plan, training.train_first, training.train_first + size, bar):
            seen, with_gain = batch.channels, settings["model"]["gain"]
            if with_gain and not seen.blocks:  # The model learns from what it will see.
                seen = estimate_channels(seen, plan.method.csi, plan.method.seed, array=plan.method.array).channels
            features.append(link_features(seen, with_gain))
            beams.append(batch.solution.beams)
    labelled = time.perf_counter()
    values = {key: value for key, value in flatten(settings) if not key.startswith("model.")}
    taught = (key for key, role in roles(values).items() if role.decides and role not in (Role.COUNT, Role.OUTPUT))
    teacher = nest({key: values[key] for key in taught})
    with progress_bar("training", training.trainer.steps, "steps") as bar:
        model = training.trainer.fit(
            torch.cat(features).to(plan.device), torch.cat(beams).to(plan.device), teacher, bar.update
        )
    return model, {"labels": labelled - began, "training": time.perf_counter() - labelled}


def _store(model: Model, folder: Path) -> None:
    """Write `model/` whole or not at all."""
    partial = partial_for(folder / MODEL)
    partial.mkdir()
    save_model(model, partial)
    for path in partial.iterdir():
        with path.open("r+b") as file:
            os.fsync(file.fileno())
    check_held(folder / MODEL)
    shutil.rmtree(folder / MODEL, ignore_errors=True)
    partial.rename(folder / MODEL)


def _print_scores(summary: Summary, folder: Path) -> None:
    settings, seconds = summary["settings"], summary["seconds"]
    rows = [["", "sum-rate (bit/s/Hz)", "retention", "accuracy", "break BCC", "time each"]]
    named = {
        settings["model"]["name"]: summary,
        "teacher": summary["teacher"],
        "geometry": summary["geometry"],
    }
    for name, scores in named.items():
        shares = [f"{scores[key]:.2%}" for key in ("retention", "accuracy", "bcc_violations")]
        rows.append(
            [
                f"  {name}",
                with_interval(**scores["sum_rate"]),
                *shares,
                duration(scores["seconds_per_realization"]),
            ]
        )
    print(f"Teacher: {headline(summary)} for testing")
    print_table(rows)
    if settings["model"].get("grid_search"):
        print(
            "  grid search chose "
            + ", ".join(f"{key}={summary['model']['params'][key]}" for key in settings["model"]["grid"])
        )
    labels, fitting = duration(seconds["labels"]), duration(seconds["training"])
    print(f"  {settings['train']['size']:,} labels in {labels}, training in {fitting}")
    print(f"  use it with network={settings['network']['name']} algo=learned algo.model={shown(folder / MODEL)}")
