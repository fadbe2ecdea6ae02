"""`summary.json`: what a run achieved, worked out from its `results.npz`."""

import platform
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path

import torch

from cfbeam import __version__
from cfbeam.channels.models import scenario, tr38901
from cfbeam.errors import InputError
from cfbeam.records.files import FORMAT
from cfbeam.records.intervals import OF_MEAN
from cfbeam.records.metrics import METRICS, Metric
from cfbeam.records.options import Settings
from cfbeam.records.summary import (
    Summary,
    figure_of,
    figures_in,
    headline,
    seconds_each,
    share_of_bound,
)
from cfbeam.reports.numbers import duration, with_interval
from cfbeam.runs.terminal import print_table


def summarize(folder: Path, settings: Settings, search_seconds: float, total_seconds: float) -> Summary:
    """The summary of the results in `folder`."""
    libraries = _versions(with_sionna=settings["channel"]["name"] in scenario.FROM_SIONNA)
    return {
        "format": FORMAT,
        **figures_in(folder, settings),
        "seconds": {"search": search_seconds, "total": total_seconds},
        "device": settings["device"],
        "threads": torch.get_num_threads(),
        "versions": {"cfbeam": __version__, "python": platform.python_version(), **libraries},
        "settings": settings,
    }


@cache
def _versions(with_sionna: bool) -> dict[str, str]:
    versions = {name: version(name) for name in ("torch", "numpy", "numba", "hydra-core", "scikit-learn")}
    with suppress(InputError):  # Shards can be merged without it.
        versions = (tr38901.versions() if with_sionna else {}) | versions
    return versions


def print_summary(summary: Summary, folder: Path) -> None:
    """The table with which a run ends."""
    rows, may_conflict = [], summary["settings"].get("algo", {}).get("bcc", "full") != "full"
    for metric in (metric for metric in METRICS.values() if metric.name in summary):
        mean, ci95 = figure_of(summary, metric)
        if mean != metric.usual and not (may_conflict and metric.name == "bcc_violations"):
            text = f"{_in_words(metric, mean, ci95)} {metric.unit.strip('%')}"
            if ci95 is None and metric.unit != "%" and metric.interval.least > OF_MEAN.least:
                text += f" (an interval needs {metric.interval.least} realizations)"
            rows.append([metric.title, text])
    rows[0][1] += " (95% interval)" if summary["realizations"] > 1 else " (one realization has no interval)"
    rows[1][1] += f", of which {share_of_bound(summary):.1%} is reached"
    each = duration(seconds_each(summary))
    rows.append(
        ["time", f"{duration(summary['seconds']['total'])}; search {each} a realization on {summary['device']}"]
    )
    print(headline(summary))
    print_table([(f"  {name}", value) for name, value in [*rows, ["files", shown(folder)]]])


def shown(path: Path) -> str:
    """A path, relative to the working folder if it is inside."""
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)


def _in_words(metric: Metric, mean: float, ci95: float | None) -> str:
    """A figure without its unit, but for a percent sign."""
    return f"{mean:.1%}" if metric.unit == "%" else with_interval(mean, ci95) if ci95 != 0 else f"{mean:.4g}"
