"""Runs side by side. The command and the library both make one of these."""

import os
from functools import cached_property
from pathlib import Path

from matplotlib.axes import Axes
from pandas import DataFrame

from cfbeam.errors import InputError, note, suggestion
from cfbeam.records.files import write_text
from cfbeam.records.options import ReportOptions
from cfbeam.reports import data, frames, tables
from cfbeam.reports.beams import about_beams
from cfbeam.reports.differences import Difference, against_baseline, in_one_setting
from cfbeam.reports.doubts import doubts
from cfbeam.reports.drawing import draw_figures, remove_figures
from cfbeam.reports.latex import PARAMETERS_TABLE, RESULTS_TABLE, write_tables
from cfbeam.reports.page import Page, in_columns
from cfbeam.reports.parameters import parameters
from cfbeam.reports.plotting import plot
from cfbeam.reports.run import Findings
from cfbeam.reports.tidy import Table

PAGE = "report.html"


class Comparison:
    """Methods side by side, with 95% intervals, paired differences and figures.

    `compare` and `load_comparison` make one. A notebook shows it as a table, and so does `print`.

    Attributes:
        warnings: Sentences that say where the runs may not show what they seem to.
        notes: Sentences on what else a reader should know of them.
    """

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

    def _repr_html_(self) -> str:
        page = Page()
        self._add_results(page)
        return "\n".join(page.parts)

    @cached_property
    def table(self) -> DataFrame:
        """A row for each run, with its `label`, and each metric beside the half-width of its interval, `_ci95`.

        On a curve, `x` is the run's place on the x axis. Each swept setting also has a column under its own name.
        `sum_rate`, `upper_bound`, `user_rate_5th_percentile` and `worst_user_rate` are in bit/s/Hz, `power_w` in W,
        `energy_efficiency` in Mbit/J, and `search_ms` in ms a realization. `chains_per_ap` is a count, and the others
        are shares of 1. A metric or an interval that a run lacks is NaN.
        """
        return frames.results(self._table, self._options.mbps)

    @cached_property
    def user_rates(self) -> DataFrame:
        """A row for each `realization` and `user` of each run, with its `rate` in bit/s/Hz."""
        return frames.user_rates(self._table)

    @cached_property
    def differences(self) -> DataFrame:
        """A row for each pair of runs on the same channels: the run `label` less the run `baseline_label`.

        It has the metrics of `table`, whose intervals are now those of the paired differences. `against_baseline`
        marks the pairs that the figure shows, and `same_beams` is the share of realizations with equal beams.
        """
        return frames.differences(self._table, self._pairs, self._main)

    def plot(self, name: str, ax: Axes | None = None) -> Axes:
        """Draw one of the report's figures, in the fonts and the size that matplotlib is set to.

        Args:
            name: `sum_rate`, `user_rate_5th_percentile`, `worst_user_rate`, `energy_efficiency` or `search_ms`; the CDF
                `user_rates`; the `tradeoff` between rate and energy; the paired `differences`; or the `map`.
            ax: Where to draw it; by default in a new figure. The map needs a figure of its own.

        Returns:
            The axes, which for the map are those of its first panel.
        """
        return plot(self._table, self._options, self._files, name, ax)

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write the report that a sweep would: figures as PDF and PNG, LaTeX tables, CSV files and `figures.py`.

        It replaces an earlier report in that folder, and returns the path of `report.html`.
        """
        out, table, options = Path(os.path.expanduser(folder)), self._table, self._options
        try:
            out.mkdir(parents=True, exist_ok=True)
        except (FileExistsError, NotADirectoryError):
            raise InputError(f"{folder} is a file or lies in one; give a folder for the report") from None
        remove_figures(out)
        for stale in (data.DIFFERENCES, data.USER_RATES, data.MAP, RESULTS_TABLE, PARAMETERS_TABLE):
            (out / stale).unlink(missing_ok=True)
        for name, text in self._files.items():
            write_text(out / name, text)

        page = Page(f"cfbeam: {self._title or out.resolve().name}")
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

    @cached_property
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
        every_value = ([key, ", ".join(map(str, values))] for key in table.roles if (values := table.by(key)))
        page.table([["setting", "values"], *every_value], folded_under="Every setting that had an effect")
