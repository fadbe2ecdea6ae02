"""`task=train`: let a search teach a model, and score both on every test realization."""

import os
import shutil
import time
from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from cfbeam.channels.radio import Radio
from cfbeam.codebooks import Codebook
from cfbeam.errors import InputError, check_integer
from cfbeam.learning.features import link_features
from cfbeam.learning.model import Model
from cfbeam.learning.storage import save_model
from cfbeam.learning.training import Trainer
from cfbeam.runs.batches import solve_batches
from cfbeam.runs.folder import BATCHES, MODEL, RESULTS, SUMMARY, claimed, read_json, write_json
from cfbeam.runs.plan import Plan, drawing, look_at_channels, make_plan, note_unused
from cfbeam.runs.results import check_matlab_size
from cfbeam.runs.schema import Settings
from cfbeam.runs.simulate import write_results
from cfbeam.runs.summary import Summary, estimate, headline, shown
from cfbeam.runs.terminal import duration, print_table, progress_bar, tell, with_interval
from cfbeam.tensors import TINY

TRAINING_STREAM = 2**64
"""Added to the seed for the training set, so that no run with an ordinary seed draws its channels."""

MAX_TRAINING_SIZE, TRAINING_LINKS = 30_000, 1_500_000
"""By default the training set has the paper's size, or in a large network this many links."""


@dataclass(frozen=True)
class Lesson:
    """A checked training job: the teacher on the test set and on the training set, and the pupil."""

    test: Plan
    train: Plan
    train_first: int
    trainer: Trainer


@dataclass(frozen=True)
class Answers:
    """A method's beams [N, L, K], sum-rates [N] and conflicts [N], and its seconds in all."""

    beams: Tensor
    sum_rate: Tensor
    conflict: Tensor
    seconds: float

    def scores(self, teacher: "Answers") -> Summary:
        """The figures by which it is compared with the teacher."""
        same_sets = (self.beams.sort().values == teacher.beams.sort().values).all(-1)
        accuracy = estimate((self.beams == teacher.beams).double().mean((1, 2)).numpy())
        reference = teacher.sum_rate.mean().clamp_min(TINY)
        retention = self.sum_rate.mean() / reference
        return {
            "sum_rate": estimate(self.sum_rate.numpy()),
            "retention": float(retention),
            "retention_ci95": estimate(((self.sum_rate - retention * teacher.sum_rate) / reference).numpy())["ci95"],
            "accuracy": accuracy["mean"],
            "accuracy_ci95": accuracy["ci95"],
            "set_accuracy": float(same_sets.double().mean()),
            "bcc_violations": float(self.conflict.double().mean()),
            "seconds_per_realization": self.seconds / len(self.beams),
        }


def run(config: Settings, folder: Path, typed: Collection[str]) -> None:
    """The task."""
    lesson = plan_lesson(config, typed)
    settings = lesson.test.settings
    look_at_channels(lesson.test, 0, settings["test"]["size"] + settings["train"]["size"])
    note_unused(settings, typed)
    finished = (folder / SUMMARY).exists() and not config["overwrite"]
    summary = train(lesson, folder, config["overwrite"])
    if finished:
        tell("note", "this run had already finished, and stays as it was; overwrite=true trains again")
    _print_scores(summary, folder)


def plan_lesson(config: Settings, typed: Collection[str]) -> Lesson:
    """Check the settings. The test set is the first realizations of a run with the same seed."""
    plan = make_plan(config, typed)
    network, method, file = plan.network, plan.method, plan.file
    if method.pooled:
        raise InputError("the models choose a beam for each user, which rf=pooled does not; use rf=all")
    if config["shards"] != 1:
        raise InputError("task=train cannot be split; leave shards out")
    size, test_size = config["train"]["size"], config["test"]["size"]
    if size is None:
        size = min(MAX_TRAINING_SIZE, max(100, TRAINING_LINKS // (network.aps * network.users)))
        size = size if file is None else max(1, file.count * 3 // 4)
    check_integer("train.size", size)
    if test_size is None:
        test_size = max(1, size // 3 if file is None else file.count - size)
    check_integer("test.size", test_size)
    check_matlab_size(plan.settings, test_size)

    model = config["model"] | {"bcc": config["model"]["bcc"] or method.bcc}
    codebook = Codebook.of(method.codebook, network.antennas, torch.device("cpu")).matrix
    trainer = Trainer(model, network, codebook, size, method.seed)
    plan = replace(
        plan, settings=plan.settings | {"model": model, "train": {"size": size}, "test": {"size": test_size}}
    )
    if file is not None:
        if file.random:
            raise InputError("channel.draw=random would test on the receivers that it trains on; leave it out")
        if size + test_size > file.count:
            raise InputError(
                f"train.size and test.size add up to {size + test_size}, but {file.path} holds {file.count}; give fewer"
            )
        link_features(file.read(0, 1), model["gain"])
        return Lesson(plan, plan, test_size, trainer)
    seed = method.seed + TRAINING_STREAM
    read = drawing(network, config["channel"], Radio(**config["radio"]), seed)
    return Lesson(plan, replace(plan, read=read, method=replace(method, seed=seed)), 0, trainer)


def train(lesson: Lesson, folder: Path, overwrite: bool, keep_model: bool = True) -> Summary:
    """Train and score into `folder`, or leave it alone if that is done."""
    plan = lesson.test
    with claimed(folder, plan.settings, overwrite):
        if not (folder / SUMMARY).exists():
            began = time.perf_counter()
            model, seconds = _fit(lesson)
            if keep_model:
                _store(model, folder)
            summary = _score(plan, model, folder)
            summary["seconds"] |= seconds | {"total": time.perf_counter() - began}
            write_json(folder / SUMMARY, summary)
        shutil.rmtree(folder / BATCHES, ignore_errors=True)
        return read_json(folder / SUMMARY)


def _fit(lesson: Lesson) -> tuple[Model, dict[str, float]]:
    plan, settings = lesson.train, lesson.test.settings
    size, features, beams, began = settings["train"]["size"], [], [], time.perf_counter()
    with progress_bar("labelling", size, "realizations") as bar:
        for batch in solve_batches(plan, lesson.train_first, lesson.train_first + size):
            features.append(link_features(batch.channels, settings["model"]["gain"]))
            beams.append(batch.solution.beams)
            bar.update(len(batch.channels))
    labelled = time.perf_counter()
    teacher = {
        key: settings[key] for key in ("algo", "precoder", "rf", "channel", "radio", "codebook", "seed", "train")
    }
    with progress_bar("training", lesson.trainer.steps, "steps") as bar:
        model = lesson.trainer.fit(
            torch.cat(features).to(plan.device), torch.cat(beams).to(plan.device), teacher, bar.update
        )
    return model, {"labels": labelled - began, "training": time.perf_counter() - labelled}


def _store(model: Model, folder: Path) -> None:
    """Write `model/` whole or not at all."""
    partial = folder / f".{MODEL}.partial"
    for stale in (partial, folder / MODEL):
        shutil.rmtree(stale, ignore_errors=True)
    partial.mkdir()
    save_model(model, partial)
    for path in partial.iterdir():
        with path.open("r+b") as file:
            os.fsync(file.fileno())
    partial.rename(folder / MODEL)


def _score(plan: Plan, model: Model, folder: Path) -> Summary:
    """Write the model's results on the test set, and return their summary with the comparisons."""
    size = plan.settings["test"]["size"]

    def with_search(**changes: object) -> Plan:
        method = replace(plan.method, **changes)  # type: ignore[arg-type]
        fits = max(plan.batch_size, method.batch_size(plan.network))
        return replace(
            plan,
            method=method,
            batch_size=fits if plan.batch_size == plan.method.batch_size(plan.network) else plan.batch_size,
        )

    teacher, geometry = _answers(plan, size), _answers(with_search(algo="geometry"), size)
    shutil.rmtree(folder / BATCHES, ignore_errors=True)
    summary = write_results(with_search(algo="learned", model=model, bcc=model.settings["bcc"]), 0, size, folder)
    with np.load(folder / RESULTS) as results:
        beams, rates, conflict = (torch.from_numpy(results[name]) for name in ("beams", "rates", "conflict"))
    learned = Answers(beams, rates.sum(-1), conflict, summary["seconds"]["search"])
    comparisons = {
        "teacher": teacher.scores(teacher),
        "geometry": geometry.scores(teacher),
        "model": model.settings,
    }
    return summary | learned.scores(teacher) | comparisons


def _answers(plan: Plan, size: int) -> Answers:
    parts, seconds = [], 0.0
    with progress_bar(f"testing {plan.method.algo}", size, "realizations") as bar:
        for batch in solve_batches(plan, 0, size):
            parts.append((batch.solution.beams, batch.solution.sum_rate, batch.solution.conflict))
            seconds += batch.seconds
            bar.update(len(batch.channels))
    beams, sum_rate, conflict = (torch.cat(column) for column in zip(*parts, strict=True))
    return Answers(beams, sum_rate, conflict, seconds)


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
    labels, training = duration(seconds["labels"]), duration(seconds["training"])
    print(f"  {settings['train']['size']:,} labels in {labels}, training in {training}")
    print(f"  use it with +network={settings['network']['name']} algo=learned algo.model={shown(folder / MODEL)}")
