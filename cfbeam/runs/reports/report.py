"""`task=report`, with which a sweep also ends: a table, pictures and a page about a folder's runs."""

import os
import warnings
from dataclasses import dataclass
from pathlib import Path

from matplotlib.figure import Figure

from cfbeam.errors import InputError
from cfbeam.runs.reports.collect import Unfinished, collect
from cfbeam.runs.reports.compare import Comparison
from cfbeam.runs.reports.page import Page, write_csv
from cfbeam.runs.reports.plots import difference_plot, drop_map, sum_rate_plot, user_rate_plot
from cfbeam.runs.reports.shards import merge_shards
from cfbeam.runs.reports.style import rendered, styled
from cfbeam.runs.settings.schema import flatten
from cfbeam.runs.store.folder import atomic
from cfbeam.runs.store.summary import seconds_each, share_of_bound, shown
from cfbeam.runs.tasks import Job
from cfbeam.runs.tasks.checks import note_unused
from cfbeam.runs.terminal import duration, print_table, tell, with_interval

PAGE, TABLE, DIFFERENCES = "report.html", "report.csv", "report_differences.csv"


@dataclass(frozen=True)
class Gaps:
    """What a report had to leave out."""

    unfinished: list[Unfinished]
    unmerged: list[str]


def run(job: Job) -> None:
    """The task."""
    config, folder, typed, _ = job
    if config["path"] is None:
        raise InputError("task=report needs a run or a sweep; give path=FOLDER")
    root = Path(os.path.expanduser(str(config["path"])))
    if not root.is_dir():
        raise InputError(f"path={config['path']} is not a folder; give the folder of a run or a sweep")
    note_unused({key: config[key] for key in ("task", "path")}, typed)
    if write_report(root, folder).unmerged:
        raise InputError("the report is written, but some shards are not merged; mend the above and report again")


def write_report(root: Path, out: Path) -> Gaps:
    """Report on the runs in and below `root`, into `out` and on the terminal."""
    runs, unfinished = collect(root)
    if not runs and not unfinished:
        raise InputError(f"path={root} holds no runs; give the folder that a run or a sweep wrote")
    runs, unmerged = merge_shards(runs, out, into_out=out.resolve() != root.resolve())
    comparison, page = Comparison(runs), Page(f"cfbeam: {root.resolve().name}")
    columns = comparison.varied or ["algo"]
    _write_table(comparison, columns, unfinished, out / TABLE)

    print()
    if runs:
        rows = _readable_rows(comparison, columns)
        print_table(rows)
        page.table(rows)
        page.text(
            "± is the half-width of the 95% interval. The worst user's rate is a mean. "
            "Time is the search's, for one realization."
        )
    if unfinished or unmerged:
        page.heading("Jobs without results")
    if unfinished:
        page.table([["run", "state", "detail"], *([gap.name, gap.state, gap.detail] for gap in unfinished)])
    for gap in unfinished:
        print(f"{gap.state}: {gap.name}: {gap.detail}")
    for problem in unmerged:
        page.text(problem)
        tell("warning", problem)
    if runs:
        with styled(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")  # The tables hold every name in full.
            _add_pictures(page, comparison, out)
        fixed = [
            [key, str(value)]
            for key, value in flatten(runs[0].settings)
            if all(dict(flatten(run.settings)).get(key) == value for run in runs)
        ]
        page.table([["setting", "value"], *fixed], folded_under="Settings that all runs share")
    page.write(out / PAGE)
    for merged in (run for run in runs if "merged_from" in run.summary):
        print(f"merged: {shown(merged.folder)}")
    print(f"report: {shown(out / PAGE)}", flush=True)
    return Gaps(unfinished, unmerged)


def _readable_rows(comparison: Comparison, columns: list[str]) -> list[list[str]]:
    rows = [["run", *columns, "sum-rate (bit/s/Hz)", "of bound", "worst user", "time"]]
    for run in comparison.runs:
        values = ["" if (value := comparison.value(run, key)) is None else str(value) for key in columns]
        figures = [
            with_interval(**run.summary["sum_rate"]),
            f"{share_of_bound(run.summary):.1%}",
            f"{run.digest[2]:.3f}",
            duration(seconds_each(run.summary)),
        ]
        rows.append([run.name, *values, *figures])
    return rows


def _write_table(comparison: Comparison, columns: list[str], unfinished: list[Unfinished], path: Path) -> None:
    figures = ["sum_rate", "ci95", "share_of_upper_bound", "search_seconds", "realizations_done", "worst_user_rate"]
    rows: list[list[object]] = [["run", "state", *columns, *figures, "detail"]]
    for run in comparison.runs:
        summary, values = run.summary, [comparison.value(run, key) for key in columns]
        rate, seconds = summary["sum_rate"], summary["seconds"]["search"]
        rows.append(
            [
                run.name,
                "finished",
                *values,
                rate["mean"],
                rate["ci95"],
                share_of_bound(summary),
                seconds,
                summary["realizations"],
                run.digest[2],
                None,
            ]
        )
    rows += [[gap.name, gap.state, *[None] * len(columns + figures), gap.detail] for gap in unfinished]
    write_csv(path, rows)


def _add_pictures(page: Page, comparison: Comparison, out: Path) -> None:
    def show(name: str, figure: Figure, description: str) -> None:
        page.picture(rendered(figure), description)
        with atomic(out / f"report_{name}.pdf") as file:
            file.write(rendered(figure, "pdf"))

    for stale in ("report_map.pdf", "report_differences.pdf", DIFFERENCES):
        (out / stale).unlink(missing_ok=True)
    page.heading("Sum-rate")
    page.text("Each plot is also beside this page as a PDF.")
    show("sum_rate", sum_rate_plot(comparison), f"Sum-rate against {comparison.swept()}")
    page.heading("User rates")
    show("user_rates", user_rate_plot(comparison), "The distribution of user rates")
    if (figure := drop_map(comparison)) is not None:
        page.heading("One drop")
        show("map", figure, "The APs and users of the first drop, with each user's rate")
    differences = comparison.differences()
    if not differences:
        return
    page.heading("Paired differences")
    page.text("These runs share their channels, so each difference is taken realization by realization.")
    show("differences", difference_plot(comparison, differences), "Paired differences in sum-rate")
    names = [[comparison.label(item.run), comparison.label(item.baseline)] for item in differences]
    pairs = list(zip(names, differences, strict=True))
    page.table(
        [
            ["run", "less", "difference (bit/s/Hz)", "realizations"],
            *([*name, with_interval(item.mean, item.ci95), f"{item.count:,}"] for name, item in pairs),
        ]
    )
    head = ["run", "baseline", "difference", "ci95", "realizations"]
    write_csv(out / DIFFERENCES, [head, *([*name, item.mean, item.ci95, item.count] for name, item in pairs)])
