"""`compare` solves with several methods, and `load_comparison` reads a sweep. Both give a `Comparison`."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from cfbeam.channels.batch import Channels
from cfbeam.comparing.jobs import jobs_for
from cfbeam.comparing.solving import solve_jobs
from cfbeam.compute.threads import safe_after_fork
from cfbeam.errors import InputError, check_flag, first_few, warn
from cfbeam.records.options import POINT, ReportOptions
from cfbeam.reports.collect import findings_in
from cfbeam.reports.comparison import Comparison
from cfbeam.reports.run import Findings

__all__ = ["Comparison", "compare", "load_comparison"]


@safe_after_fork
def compare(
    channels: Channels | Mapping[Any, Channels],
    methods: Sequence[str | os.PathLike[str]] | Mapping[str, Any],
    *,
    x: str | None = None,
    baseline: str | None = None,
    mbps: bool = False,
    width_in: float = 3.5,
    progress: bool = True,
    **keywords: Any,
) -> Comparison:
    """Solve the same channels with each method, and put the results side by side.

    All methods are checked before the first is solved. Only the rates and the figures of merit are kept of them.

    Args:
        channels: N realizations. For a curve, a dictionary from each point of the x axis to its channels.
        methods: A list of named methods or of the paths of your YAML files. Or a dictionary from a label to one of
            those, or to keywords of `solve`.
        x: For a curve: what its x axis says, such as `"Power (dBm)"`.
        baseline: The label from which the differences are taken; by default the first.
        mbps: Whether the figures and the printed tables show rates in Mbit/s, and not in bit/s/Hz.
        width_in: The width in inches of the figures that `Comparison.save` writes.
        progress: Whether to show a progress bar.
        keywords: Those of `solve` that hold for all methods. A method's own keywords win over them.

    >>> from cfbeam import draw_channels
    >>> methods = {"Small cells": "small_cells", "MRT": dict(precoder="mrt")}
    >>> found = compare(draw_channels("L3K2M8", 20), methods, progress=False)
    >>> list(found.table.label), len(found.user_rates)
    (['Small cells', 'MRT'], 80)
    """
    check_flag("progress", progress)
    is_curve = isinstance(channels, Mapping)
    if x is not None and not (is_curve and isinstance(x, str) and x.strip()):
        raise InputError(f'x={x} names the axis of a curve; give it as in compare({{10: a, 20: b}}, x="Power (dBm)")')
    options = ReportOptions(baseline, POINT + (x or "x") if is_curve else None, width_in, mbps)
    jobs = jobs_for(channels, methods, keywords, options)
    return _warned(Comparison(Findings(solve_jobs(jobs, progress)), options))


def load_comparison(
    folder: str | os.PathLike[str],
    *,
    x: str | None = None,
    baseline: str | None = None,
    mbps: bool = False,
    width_in: float = 3.5,
) -> Comparison:
    """The runs that the command wrote in and below a folder, as its report shows them. Nothing is written there.

    Args:
        folder: That of a sweep or a run, or one that holds several.
        x: The setting on the x axis, such as `network.users`; by default the swept number with the most values.
        baseline: As in `compare`.
        mbps: As in `compare`.
        width_in: As in `compare`.
    """
    options, root = ReportOptions(baseline, x, width_in, mbps), Path(os.path.expanduser(folder))
    if not root.is_dir():
        raise InputError(f"{folder} is not a folder; give the folder that a run or a sweep wrote")
    findings = findings_in(root)
    gaps = [f"{gap.name} ({gap.state}: {gap.detail})" for gap in findings.unfinished]
    listed = first_few(gaps, 3)
    if not findings.runs:
        raise InputError(f"no run in {folder} has results: {listed}; run the command again, and let it finish")
    if gaps:
        warn(f"the jobs without results ({len(gaps)}) are left out: {listed}; run the command again to finish them")
    return _warned(Comparison(findings, options, root.resolve().name))


def _warned(comparison: Comparison) -> Comparison:
    for doubt in comparison.warnings:
        warn(doubt)
    return comparison
