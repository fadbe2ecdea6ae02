"""The results and the simulation's parameters as booktabs tables."""

from collections.abc import Sequence
from pathlib import Path

from cfbeam.records.files import write_text
from cfbeam.reports.text import for_latex

Lines = Sequence[Sequence[str]]

LAST_LATIN = "\u017f"
"""pdfLaTeX knows the letters up to this one."""


def write_tabular(path: Path, columns: str, caption: str, *sections: Lines) -> list[str]:
    """Write a `tabular` with a rule between its `sections`, and with the `caption` as a comment. Returns any notes."""
    rows = ("".join(" & ".join(map(for_latex, line)) + " \\\\\n" for line in lines) for lines in sections if lines)
    body = "\\midrule\n".join(rows)
    top = f"% {caption}\n% It goes inside a table, and needs the package booktabs; some formulas also need amssymb.\n"
    write_text(path, f"{top}\\begin{{tabular}}{{{columns}}}\n\\toprule\n{body}\\bottomrule\n\\end{{tabular}}\n")
    foreign = " ".join(sign for sign in dict.fromkeys(body) if sign > LAST_LATIN)
    return [f"pdfLaTeX has no glyph for {foreign} in the LaTeX tables; use XeLaTeX or LuaLaTeX"] * bool(foreign)
