"""Runs side by side. The command and the library both make one of these."""

import os
from pathlib import Path

from cfbeam.errors import InputError, note, suggestion
from cfbeam.records.files import write_text
from cfbeam.records.options import ReportOptions
from cfbeam.reports import data, tables
from cfbeam.reports.beams import about_beams
from cfbeam.reports.differences import Difference, against_baseline, in_one_setting
from cfbeam.reports.doubts import doubts
from cfbeam.reports.drawing import draw_figures, remove_figures
from cfbeam.reports.latex import PARAMETERS_TABLE, RESULTS_TABLE, write_tables
from cfbeam.reports.page import Page, in_columns
from cfbeam.reports.parameters import parameters
from cfbeam.reports.run import Findings
from cfbeam.reports.tidy import Table

PAGE = "report.html"


class Comparison:
    """Runs side by side."""

    def __init__(self, findings: Findings, options: ReportOptions, title: str = "") -> None:
        self._unfinished, self._options, self._title = findings.unfinished, options, title
        self._table = Table(findings.runs, options.x and str(options.x))
        unfair, self.notes = about_beams(self._table)
        self.warnings = [*findings.doubts, *findings.unmerged, *doubts(self._table), *unfair]
        self._main = self._against_baseline() if findings.runs else []
        self._pairs = list(dict.fromkeys(in_one_setting(self._table) + self._main))

    def __repr__(self) -> str:
        lines = in_columns(tables.results(self._table, self._options.mbps)) if self._table.rows else []
        return "\n".join([*lines, *(f"{gap.state}: {gap.name}: {gap.detail}" for gap in self._unfinished)])

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write the report into a folder, and return the path of its page."""
        out, table, options = Path(folder), self._table, self._options
        remove_figures(out)
        for stale in (data.DIFFERENCES, data.USER_RATES, data.MAP, RESULTS_TABLE, PARAMETERS_TABLE):
            (out / stale).unlink(missing_ok=True)
        for name, text in self._files().items():
            write_text(out / name, text)

        page = Page(f"cfbeam: {self._title}")
        self._add_results(page)
        if table.rows:
            pictures, notes = draw_figures(table, options, out)
            notes += write_tables(table, options.mbps, out)
            self._add_figures(page, pictures)
            self._add_details(page)
            for message in dict.fromkeys(notes):
                page.text(message, "Note:")
                note(message)
        page.write(out / PAGE)
        return out / PAGE

    def _against_baseline(self) -> list[Difference]:
        """A bad option costs only a warning, since the runs are done."""
        table, x = self._table, self._options.x
        if x is not None and table.x != x:
            remedy = suggestion(x, table.axes) if table.axes else "leave it out"
            self.warnings.append(f"report.x={x} is no setting of these runs, so it is not used; {remedy}")
        try:
            return against_baseline(table, self._options.baseline)
        except InputError as error:
            self.warnings.append(f"{error} (the first is used)")
            return against_baseline(table, None)

    def _files(self) -> dict[str, str]:
        """The text of those that programs read, by name."""
        return data.files(self._table, self._unfinished, self._pairs, self._main, self._options.mbps)

    def _add_results(self, page: Page) -> None:
        if self._table.rows:
            page.table(tables.results(self._table, self._options.mbps))
            page.text("± is the half-width of the 95% interval. Time is the search's, for one realization.")
            for sentence in tables.missing_intervals(self._table):
                page.text(sentence)
        if self._unfinished:
            page.heading("Jobs without results")
            page.table([["run", "state", "detail"], *([gap.name, gap.state, gap.detail] for gap in self._unfinished)])
        for message in dict.fromkeys(self.warnings):
            page.text(message, "Warning:")
        for message in self.notes:
            page.text(message, "Note:")

    def _add_figures(self, page: Page, pictures: dict[str, bytes]) -> None:
        width = self._options.width_in
        page.heading("Figures")
        page.text(f"Each is beside this page as a PDF and a PNG, {width:g} inches wide. figures.py draws them again.")
        for name, png in pictures.items():
            page.picture(png, f"The figure report_{name}.pdf", width * 140)

    def _add_details(self, page: Page) -> None:
        table = self._table
        if self._pairs:
            page.heading("Paired differences")
            page.text("These runs share their channels, so each difference is taken realization by realization.")
            page.table(tables.differences(table, self._main or self._pairs, self._options.mbps))
        page.heading("Simulation parameters")
        page.table([line for section in parameters(table) for line in section])
        every_value = ([key, ", ".join(map(str, table.by(key)))] for key in table.roles if table.by(key))
        page.table([["setting", "values"], *every_value], folded_under="Every setting that had an effect")
