"""How every picture looks: no display, and lines that differ in colour, marker and dash at once."""

import hashlib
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
OWN_COLOURS = ("#882255", "#332288", "#117733", "#AA4499", "#999933", "#661100", "#44AA99", "#CC6677", "#444444")
"""Mostly from Tol's palettes, which are also safe for such readers."""

USUAL_LABELS = (
    ("Paper", "linear_ii_rate", "linear_ii_rate, ZF", "ZF"),
    ("Cooperative", "cooperative", "refine, cooperative"),
    ("User-centric", "refine", "refine, ZF"),
    ("Digital, local", "linear_ii_rate, cooperative", "L-MMSE", "linear_iis_rate"),
    ("Small cells", "disjoint_linear_dl", "disjoint_linear_dl, ZF", "MRT"),
    ("Local MMSE", "linear_ii_rate, MMSE", "MMSE", "linear_ii_dl"),
    ("Digital, central", "refine, MMSE", "P-MMSE", "exhaustive"),
    ("Disjoint", "disjoint_linear_dl, MMSE", "LP-MMSE", "semilinear_ii_rate"),
    ("Efficient", "efficient", "efficient, cooperative"),
    ("WMMSE", "wmmse", "refine, WMMSE"),
)
SUM_RATE = "Sum-rate (bit/s/Hz)"


def styled(points: int = 9) -> AbstractContextManager[None]:
    """The settings to draw and save under, with text of so many `points`. No label is read as mathematics."""
    return matplotlib.rc_context(
        {
            "text.parse_math": False,
            "font.size": points,
            "axes.formatter.use_mathtext": False,
            "axes.formatter.useoffset": False,
            "axes.grid": True,
            "axes.axisbelow": True,
            "axes.spines.top": False,
            "axes.spines.right": False,
            "axes.titlesize": points,
            "lines.linewidth": 1.2,
            "grid.color": "#e4e4e4",
            "legend.frameon": False,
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


def label_style(label: str) -> dict[str, Any]:
    """Keyword arguments for a label's line. They depend on the label alone, so they are the same in every report.

    The usual methods have filled markers, and any other has hollow ones.
    """
    for index, labels in enumerate(USUAL_LABELS):
        if label in labels:
            return line_style(index) | {"markersize": 4}
    code = int.from_bytes(hashlib.sha256(label.encode(errors="replace")).digest()[:8])
    looks = {"color": OWN_COLOURS, "marker": "osD^v<>p*hXP", "linestyle": (*DASHES, (0, (5, 1, 1, 1, 1, 1)))}
    chosen = {key: options[code // 1000**place % len(options)] for place, (key, options) in enumerate(looks.items())}
    return chosen | {"markersize": 5, "markerfacecolor": "white"}


def rendered(figure: Figure, kind: str = "png", dpi: int = 150) -> bytes:
    """The picture as a `png` or `pdf` file's bytes."""
    logging.getLogger("fontTools").setLevel(logging.WARNING)  # It would log every glyph of a PDF.
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, dpi=dpi, metadata={"CreationDate": None} if kind == "pdf" else None)
    return buffer.getvalue()
