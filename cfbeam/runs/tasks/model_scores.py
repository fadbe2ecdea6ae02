"""A model against its teacher and against `geometry`, on every test realization."""

import shutil
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from cfbeam.compute.files import atomic
from cfbeam.compute.tensors import TINY
from cfbeam.learning.model import Model
from cfbeam.records.files import BATCHES, FORMAT, RESULTS
from cfbeam.records.metrics import estimate
from cfbeam.records.summary import Summary
from cfbeam.runs.settings.plan import Plan
from cfbeam.runs.store.folder import TEACHER
from cfbeam.runs.tasks.batches import solve_batches
from cfbeam.runs.tasks.simulate import write_results
from cfbeam.runs.terminal import progress_bar


@dataclass(frozen=True)
class Answers:
    """A method's beams [N, L, K], rates [N, K] and conflicts [N], and its seconds in all."""

    beams: Tensor
    rates: Tensor
    conflict: Tensor
    seconds: float

    @property
    def sum_rate(self) -> Tensor:
        """[N] in bit/s/Hz."""
        return self.rates.sum(-1)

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


def score_model(plan: Plan, model: Model, folder: Path) -> Summary:
    """Write the model's results on the test set, and return their summary with the comparisons."""
    size = plan.settings["test"]["size"]

    def with_search(**changes: Any) -> Plan:
        return replace(plan, method=plan.method.changed({f"algo.{key}": value for key, value in changes.items()}))

    teacher, geometry = _answers(plan, size), _answers(with_search(name="geometry"), size)
    if plan.method.functions:
        with atomic(folder / TEACHER) as file:
            first = slice(plan.batch_size)
            np.savez(file, beams=teacher.beams[first].numpy(), rates=teacher.rates[first].numpy(), format=FORMAT)
    shutil.rmtree(folder / BATCHES, ignore_errors=True)
    summary = write_results(with_search(name="learned", model=model, bcc=model.settings["bcc"]), 0, size, folder)
    with np.load(folder / RESULTS) as results:
        beams, rates, conflict = (torch.from_numpy(results[name]) for name in ("beams", "rates", "conflict"))
    learned = Answers(beams, rates, conflict, summary["seconds"]["search"])
    comparisons = {
        "teacher": teacher.scores(teacher),
        "geometry": geometry.scores(teacher),
        "model": model.settings,
    }
    return summary | learned.scores(teacher) | comparisons


def _answers(plan: Plan, size: int) -> Answers:
    parts, seconds = [], 0.0
    with progress_bar(f"testing {plan.method.settings['algo.name']}", size, "realizations") as bar:
        for batch in solve_batches(plan, 0, size, bar):
            parts.append((batch.solution.beams, batch.solution.rates, batch.solution.conflict))
            seconds += batch.seconds
    beams, rates, conflict = (torch.cat(column) for column in zip(*parts, strict=True))
    return Answers(beams, rates, conflict, seconds)
