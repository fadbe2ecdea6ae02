"""The results and the simulation's parameters as booktabs tables."""

from collections.abc import Sequence
from pathlib import Path

from cfbeam.records.files import write_text
from cfbeam.reports.parameters import parameters
from cfbeam.reports.tables import missing_intervals, results_in_words
from cfbeam.reports.text import for_latex
from cfbeam.reports.tidy import Table

Lines = Sequence[Sequence[str]]

RESULTS_TABLE, PARAMETERS_TABLE = "report_table.tex", "report_parameters.tex"
TWO_COLUMNS = r"p{0.42\linewidth}p{0.48\linewidth}"

LAST_LATIN = "\u017f"
"""pdfLaTeX knows the letters up to this one."""


def write_tables(table: Table, mbps: bool, out: Path) -> list[str]:
    """Write both into the folder `out`. Returns any notes."""
    columns, head, lines = results_in_words(table, mbps)
    caption = " ".join(["Means, with the half-widths of 95% intervals.", *missing_intervals(table)])
    notes = _write_tabular(out / RESULTS_TABLE, columns, caption, head, lines)
    return notes + _write_tabular(
        out / PARAMETERS_TABLE, TWO_COLUMNS, "The simulation's parameters.", *parameters(table)
    )


def _write_tabular(path: Path, columns: str, caption: str, *sections: Lines) -> list[str]:
    """Write a `tabular` with a rule between its `sections`, and with the `caption` as a comment. Returns any notes."""
    rows = ("".join(" & ".join(map(for_latex, line)) + " \\\\\n" for line in lines) for lines in sections if lines)
    body = "\\midrule\n".join(rows)
    top = f"% {caption}\n% It goes inside a table, and needs the package booktabs; some formulas also need amssymb.\n"
    write_text(path, f"{top}\\begin{{tabular}}{{{columns}}}\n\\toprule\n{body}\\bottomrule\n\\end{{tabular}}\n")
    foreign = " ".join(sign for sign in dict.fromkeys(body) if sign > LAST_LATIN)
    return [f"pdfLaTeX has no glyph for {foreign} in the LaTeX tables; use XeLaTeX or LuaLaTeX"] * bool(foreign)
