"""HTML pages that need no other file, CSV files and plain tables. Whatever came from a user stays text in them."""

import base64
import csv
import io
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

from cfbeam.records.files import write_text

STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff; max-width: 64rem;
       margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word; }
h2 { margin-top: 2.5rem; border-top: 1px solid #ddd; padding-top: 1rem; }
img { max-width: 100%; height: auto; vertical-align: top; margin: 0 0.6rem 1.5rem 0; }
summary { cursor: pointer; color: #0072b2; }
.table { overflow-x: auto; }
table { border-collapse: collapse; font-size: 14px; font-variant-numeric: tabular-nums; margin: 0.5rem 0; }
th, td { padding: 0.25rem 0.7rem; text-align: left; border-bottom: 1px solid #e4e4e4; }
td.short { white-space: nowrap; }
th { border-bottom: 2px solid #888; vertical-align: bottom; }
"""


class Page:
    """A page that is built from top to bottom."""

    def __init__(self, title: str = "") -> None:
        self.title, self.parts = escape(title), list[str]()

    def heading(self, text: str) -> None:
        """Begin a section."""
        self.parts.append(f"<h2>{escape(text)}</h2>")

    def text(self, text: str, lead: str = "") -> None:
        """A paragraph, after a `lead` in bold."""
        self.parts.append(f"<p>{f'<strong>{escape(lead)}</strong> ' if lead else ''}{escape(text)}</p>")

    def table(self, rows: Sequence[Sequence[str]], folded_under: str = "") -> None:
        """A table whose first row is its head."""
        lines = [
            "<tr>" + "".join(_cell(tag, cell) for cell in row) + "</tr>"
            for tag, row in zip(["th"] + ["td"] * (len(rows) - 1), rows, strict=True)
        ]
        table = "\n".join(['<div class="table"><table>', *lines, "</table></div>"])
        self.parts.append(
            f"<details><summary>{escape(folded_under)}</summary>{table}</details>" if folded_under else table
        )

    def picture(self, png: bytes, description: str, width: float | None = None) -> None:
        """An embedded picture, so many pixels wide."""
        size, data = f' width="{width:.0f}"' if width else "", base64.b64encode(png).decode()
        self.parts.append(f'<img alt="{escape(description)}"{size} src="data:image/png;base64,{data}">')

    def write(self, path: Path) -> None:
        """Save the page."""
        head = '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
        top = f'<!doctype html>\n<html lang="en"><head>{head}<title>{self.title}</title><style>{STYLE}</style></head>'
        write_text(path, "\n".join([top, "<body>", f"<h1>{self.title}</h1>", *self.parts, "</body></html>\n"]))


def as_cell(value: object) -> object:
    """A value as a CSV file holds it. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    if not isinstance(value, str):
        return value
    return "'" * value.lstrip().startswith(("=", "+", "-", "@")) + value.encode(errors="replace").decode()


def as_csv(rows: Iterable[Iterable[object]]) -> str:
    """The text of a CSV file."""
    buffer = io.StringIO()
    csv.writer(buffer).writerows([map(as_cell, row) for row in rows])
    return buffer.getvalue()


def in_columns(rows: Sequence[Sequence[str]]) -> list[str]:
    """Rows as lines of plain text, in aligned columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def _cell(tag: str, text: str) -> str:
    return f"<{tag}{' class=short' if len(text) < 20 else ''}>{escape(text)}</{tag}>"
