"""`task=report`, with which a sweep also ends: a table, pictures and a page about a folder's runs."""

import os
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from cfbeam.compute.files import atomic
from cfbeam.errors import InputError
from cfbeam.metrics import METRICS, RATE, Metric
from cfbeam.runs.reports.collect import Run, Unfinished, collect
from cfbeam.runs.reports.compare import SIZES, Comparison
from cfbeam.runs.reports.differences import Difference, against_baseline, in_one_setting
from cfbeam.runs.reports.page import Page, write_csv
from cfbeam.runs.reports.plots import POINTS, Plots
from cfbeam.runs.reports.shards import merge_shards
from cfbeam.runs.reports.style import rendered, styled
from cfbeam.runs.settings.options import ReportOptions
from cfbeam.runs.store.summary import in_words, seconds_each, share_of_bound, shown
from cfbeam.runs.tasks import Job
from cfbeam.runs.tasks.checks import note_unused
from cfbeam.runs.terminal import duration, print_table, tell
from cfbeam.settings import build, flatten

PAGE, TABLE, DIFFERENCES = "report.html", "report.csv", "report_differences.csv"


@dataclass(frozen=True)
class Gaps:
    """What a report had to leave out."""

    unfinished: list[Unfinished]
    unmerged: list[str]


def run(job: Job) -> None:
    """Report on the runs in `path`, into the job's folder."""
    config, folder = job.config, job.folder
    if config["path"] is None:
        raise InputError("task=report needs a run or a sweep; give path=FOLDER")
    root = Path(os.path.expanduser(str(config["path"])))
    if not root.is_dir():
        raise InputError(f"path={config['path']} is not a folder; give the folder of a run or a sweep")
    note_unused({key: config[key] for key in ("task", "path", "report")}, job)
    if write_report(root, folder, build(ReportOptions, dict(flatten(config)))).unmerged:
        raise InputError("the report is written, but some shards are not merged; mend the above and report again")


def write_report(root: Path, out: Path, options: ReportOptions) -> Gaps:
    """Report on the runs in and below `root`, into `out` and on the terminal."""
    runs, unfinished = collect(root)
    if not runs and not unfinished:
        raise InputError(f"path={root} holds no runs; give the folder that a run or a sweep wrote")
    runs, unmerged = merge_shards(runs, out, into_out=out.resolve() != root.resolve())
    comparison, page = Comparison(runs), Page(f"cfbeam: {root.resolve().name}")
    plots = Plots(comparison, options)
    _write_table(plots, unfinished, out / TABLE)

    print()
    if runs:
        rows = _readable_rows(plots)
        print_table(rows)
        page.table(rows)
        page.text("± is the half-width of the 95% interval. Time is the search's, for one realization.")
    if unfinished or unmerged:
        page.heading("Jobs without results")
    if unfinished:
        page.table([["run", "state", "detail"], *([gap.name, gap.state, gap.detail] for gap in unfinished)])
    for gap in unfinished:
        print(f"{gap.state}: {gap.name}: {gap.detail}")
    for problem in [*unmerged, *comparison.doubts()]:
        page.text(problem)
        tell("warning", problem)
    if runs:
        with styled(POINTS), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")  # The tables hold every name in full.
            _add_pictures(page, plots, out)
            _add_differences(page, plots, out)
        fixed = [
            [key, str(value)]
            for key, value in flatten(runs[0].settings)
            if value is not None and all(dict(flatten(run.settings)).get(key) == value for run in runs)
        ]
        page.table([["setting", "value"], *fixed], folded_under="Settings that all runs share")
    page.write(out / PAGE)
    for merged in (run for run in runs if "merged_from" in run.summary):
        print(f"merged: {shown(merged.folder)}")
    print(f"report: {shown(out / PAGE)}", flush=True)
    return Gaps(unfinished, unmerged)


def _headline_metrics(plots: Plots) -> list[Metric]:
    """Those that tables show and that some run has."""
    return [
        metric
        for metric in METRICS.values()
        if metric.plotted and any(metric.name in run.figures for run in plots.comparison.runs)
    ]


def _in_unit(plots: Plots, metric: Metric, run: Run, figures: dict[str, Any] | None) -> str:
    if figures is None or figures["mean"] is None:
        return ""
    scale = plots.scale(metric, run)
    return in_words(metric, scale * figures["mean"], figures["ci95"] and scale * figures["ci95"])


def _readable_rows(plots: Plots) -> list[list[str]]:
    comparison, metrics = plots.comparison, _headline_metrics(plots)
    labelled = any(comparison.value(run, "label") is not None for run in comparison.runs)
    columns = ["label", *comparison.free] if labelled else comparison.varied or ["algo"]
    rows = [["run", *columns, *(f"{metric.title} ({plots.unit(metric)})" for metric in metrics), "of bound", "time"]]
    for run in comparison.runs:
        values = [comparison.method(run) if key == "label" else comparison.value(run, key) for key in columns]
        figures = [_in_unit(plots, metric, run, run.figures.get(metric.name)) for metric in metrics]
        last = [f"{share_of_bound(run.summary):.1%}", duration(seconds_each(run.summary))]
        rows.append([run.name, *("" if value is None else str(value) for value in values), *figures, *last])
    return rows


def _write_table(plots: Plots, unfinished: list[Unfinished], path: Path) -> None:
    comparison, columns = plots.comparison, plots.comparison.varied or ["algo"]
    head = ["run", "state", *columns, "sum_rate", "ci95", "share_of_upper_bound", "search_seconds", "realizations_done"]
    head += ["worst_user_rate", "detail", "label", *SIZES, *(name + end for name in METRICS for end in ("", "_ci95"))]
    rows: list[dict[str, Any]] = []
    for run in comparison.runs:
        row = {"run": run.name, "state": "finished", "label": comparison.method(run), **run.settings["network"]}
        row |= {key: comparison.value(run, key) for key in columns} | {"ci95": run.figures["sum_rate"]["ci95"]}
        row |= {"share_of_upper_bound": share_of_bound(run.summary), "search_seconds": run.summary["seconds"]["search"]}
        for name, figures in run.figures.items():
            for key, scale in {name: 1, f"{name}_mbps": plots.scale(METRICS[name], run)}.items():
                row |= {key: scale * figures["mean"], f"{key}_ci95": figures["ci95"] and scale * figures["ci95"]}
        rows.append(row | {"realizations_done": run.summary["realizations"]})
    if plots.options.mbps:
        head += [
            f"{name}_mbps{end}" for name, metric in METRICS.items() if metric.unit == RATE for end in ("", "_ci95")
        ]
    rows += [{"run": gap.name, "state": gap.state, "detail": gap.detail} for gap in unfinished]
    head = list(dict.fromkeys(head))
    write_csv(path, [head, *([row.get(key) for key in head] for row in rows)])


def _show(page: Page, out: Path, name: str, figure: Figure, description: str) -> None:
    page.picture(rendered(figure, dpi=300), description, figure.get_figwidth() * 140)
    with atomic(out / f"report_{name}.pdf") as file:
        file.write(rendered(figure, "pdf"))


def _add_pictures(page: Page, plots: Plots, out: Path) -> None:
    for stale in (*(f"report_{name}.pdf" for name in (*METRICS, "map", "differences")), DIFFERENCES):
        (out / stale).unlink(missing_ok=True)
    page.heading("Figures")
    page.text(f"Each is also beside this page as a PDF, {plots.options.width_in:g} inches wide.")
    for metric in _headline_metrics(plots):
        _show(page, out, metric.name, plots.of_metric(metric), f"The {metric.title} of each method")
    _show(page, out, "user_rates", plots.of_user_rates(), "The distribution of user rates")
    if (figure := plots.of_drop()) is not None:
        _show(page, out, "map", figure, "The first drop: who serves whom, and each user's rate")


def _add_differences(page: Page, plots: Plots, out: Path) -> None:
    comparison, metrics = plots.comparison, _headline_metrics(plots)
    try:
        main = against_baseline(comparison, plots.options.baseline)
    except InputError as error:  # The runs are done, so they still get their report.
        tell("warning", f"{error} (the first is used)")
        main = against_baseline(comparison, None)
    every = list({(item.run.name, item.baseline.name): item for item in in_one_setting(comparison) + main}.values())
    if not every:
        return
    page.heading("Paired differences")
    page.text("These runs share their channels, so each difference is taken realization by realization.")
    if main:
        _show(page, out, "differences", plots.of_differences(main), "Paired differences in sum-rate")

    def named(run: Run) -> str:
        return ", ".join(filter(None, [comparison.line(run), comparison.words(run, [comparison.swept or ""])]))

    def readable(item: Difference) -> list[str]:
        figures = [_in_unit(plots, metric, item.run, item.of(metric.name)) for metric in metrics]
        return [named(item.run), named(item.baseline), *figures, f"{item.count:,}"]

    titles = [f"{metric.title} ({plots.unit(metric)})" for metric in metrics]
    page.table([["run", "less", *titles, "realizations"], *map(readable, main or every)])
    others = [name for name in METRICS if name != "sum_rate"]
    head = ["run", "baseline", "difference", "ci95", "realizations", "label", "baseline_label", "against_baseline"]
    rows: list[list[object]] = [[*head, *comparison.free, *(name + end for name in others for end in ("", "_ci95"))]]
    for item in every:
        pair, chosen = (
            (item.run, item.baseline),
            any(item.run is one.run and item.baseline is one.baseline for one in main),
        )
        row = [
            *map(comparison.settings_of, pair),
            *item.of("sum_rate").values(),
            item.count,
            *map(comparison.method, pair),
            chosen,
        ]
        row += [comparison.value(item.run, key) for key in comparison.free]
        rows.append(row + [figure for name in others for figure in item.of(name).values()])
    write_csv(out / DIFFERENCES, rows)
