"""`task=report`, with which a sweep also ends: a table, pictures and a page about a folder's runs."""

import os
from dataclasses import dataclass
from pathlib import Path

from cfbeam.errors import InputError, suggestion
from cfbeam.records.options import ReportOptions
from cfbeam.reports import data, tables
from cfbeam.reports.collect import Unfinished, collect
from cfbeam.reports.differences import Difference, against_baseline, in_one_setting
from cfbeam.reports.doubts import doubts
from cfbeam.reports.drawing import draw_figures, remove_figures
from cfbeam.reports.latex import write_tabular
from cfbeam.reports.page import Page
from cfbeam.reports.tidy import Table
from cfbeam.runs.store.shards import merge_shards
from cfbeam.runs.store.summary import shown
from cfbeam.runs.tasks import Job
from cfbeam.runs.tasks.checks import note_unused
from cfbeam.runs.terminal import print_table, tell
from cfbeam.settings import build, flatten

PAGE, RESULTS_TABLE, PARAMETERS_TABLE = "report.html", "report_table.tex", "report_parameters.tex"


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
    table, page = Table(runs, options.x and str(options.x)), Page(f"cfbeam: {root.resolve().name}")
    remove_figures(out)
    for stale in (data.DIFFERENCES, data.USER_RATES, data.MAP, RESULTS_TABLE, PARAMETERS_TABLE):
        (out / stale).unlink(missing_ok=True)
    data.write_table(table, unfinished, options.mbps, out / data.TABLE)

    print()
    if runs:
        lines = tables.results(table, options.mbps)
        print_table(lines)
        page.table(lines)
        page.text("± is the half-width of the 95% interval. Time is the search's, for one realization.")
        for sentence in tables.missing_intervals(table):
            page.text(sentence)
    if unfinished:
        page.heading("Jobs without results")
        page.table([["run", "state", "detail"], *([gap.name, gap.state, gap.detail] for gap in unfinished)])
    for gap in unfinished:
        print(f"{gap.state}: {gap.name}: {gap.detail}")
    _say(page, "warning", [*unmerged, *doubts(table)])
    if runs:
        _add_results(page, table, options, out)
    page.write(out / PAGE)
    for merged in (run for run in runs if "merged_from" in run.summary):
        print(f"merged: {shown(merged.folder)}")
    print(f"report: {shown(out / PAGE)}", flush=True)
    return Gaps(unfinished, unmerged)


def _say(page: Page, kind: str, messages: list[str]) -> None:
    for message in dict.fromkeys(messages):
        page.text(message, f"{kind.capitalize()}:")
        tell(kind, message)


def _add_results(page: Page, table: Table, options: ReportOptions, out: Path) -> None:
    """The figures, the differences and the parameters. A bad option cannot stop them, since the runs are done."""
    if options.x is not None and table.x != options.x:
        remedy = suggestion(options.x, table.axes) if table.axes else "leave it out"
        _say(page, "warning", [f"report.x={options.x} is no setting of these runs, so it is not used; {remedy}"])
    main, every = _pair(page, table, options, out)
    data.write_user_rates(table, out / data.USER_RATES)
    data.write_map(table, out / data.MAP)
    pictures, notes = draw_figures(table, options, out)
    page.heading("Figures")
    page.text(f"Each is beside this page as a PDF, {options.width_in:g} inches wide. figures.py draws them again.")
    for name, png in pictures.items():
        page.picture(png, f"The figure report_{name}.pdf", options.width_in * 140)
    if every:
        page.heading("Paired differences")
        page.text("These runs share their channels, so each difference is taken realization by realization.")
        page.table(tables.differences(table, main or every, options.mbps))

    columns, *sections = tables.results_in_words(table, options.mbps)
    head, (world, methods) = [["Parameter", "Value"]], tables.parameters(table)
    caption = " ".join(["Means, with the half-widths of 95% intervals.", *tables.missing_intervals(table)])
    notes += write_tabular(out / RESULTS_TABLE, columns, caption, *sections)
    notes += write_tabular(
        out / PARAMETERS_TABLE, tables.TWO_COLUMNS, "The simulation's parameters.", head, world, methods
    )
    page.heading("Simulation parameters")
    page.table([*head, *world, *methods])
    every_value = ([key, ", ".join(map(str, table.by(key)))] for key in table.roles if table.by(key))
    page.table([["setting", "values"], *every_value], folded_under="Every setting that had an effect")
    _say(page, "note", notes)


def _pair(page: Page, table: Table, options: ReportOptions, out: Path) -> tuple[list[Difference], list[Difference]]:
    """The differences against the baseline, and all of them. They are saved if there are any."""
    try:
        main = against_baseline(table, options.baseline)
    except InputError as error:
        _say(page, "warning", [f"{error} (the first is used)"])
        main = against_baseline(table, None)
    if every := list(dict.fromkeys(in_one_setting(table) + main)):
        data.write_differences(table, every, main, out / data.DIFFERENCES)
    return main, every
