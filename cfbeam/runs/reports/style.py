"""How every picture looks: no display, and lines that differ in colour, marker and dash at once."""

import io
import logging
from contextlib import AbstractContextManager
from typing import Any

import matplotlib
from matplotlib.figure import Figure

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
"""Okabe and Ito's palette for colour-blind readers, without its yellow."""

MARKERS = "osD^vPX<>"
DASHES = ("-", "--", "-.", ":")
HATCHES = ("", "///", "...", "\\\\\\", "xxx")
SUM_RATE = "Sum-rate (bit/s/Hz)"


def styled() -> AbstractContextManager[None]:
    """The settings to draw and save under. Users' names are never read as mathematics."""
    return matplotlib.rc_context(
        {
            "text.parse_math": False,
            "font.size": 9,
            "axes.formatter.use_mathtext": False,
            "axes.formatter.useoffset": False,
            "axes.grid": True,
            "axes.axisbelow": True,
            "axes.spines.top": False,
            "axes.spines.right": False,
            "axes.titlesize": 10,
            "grid.color": "#e4e4e4",
            "legend.frameon": False,
            "legend.fontsize": 9,
            "errorbar.capsize": 2,
            "figure.constrained_layout.use": True,
            "pdf.fonttype": 42,
        }
    )


def line_style(index: int) -> dict[str, Any]:
    """Keyword arguments for line number `index`."""
    return {
        "color": COLOURS[index % len(COLOURS)],
        "marker": MARKERS[index % len(MARKERS)],
        "linestyle": DASHES[index % len(DASHES)],
        "markersize": 5,
    }


def rendered(figure: Figure, kind: str = "png") -> bytes:
    """The picture as a `png` or `pdf` file's bytes."""
    logging.getLogger("fontTools").setLevel(logging.WARNING)  # It would log every glyph of a PDF.
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, dpi=150, metadata={"CreationDate": None} if kind == "pdf" else None)
    return buffer.getvalue()
