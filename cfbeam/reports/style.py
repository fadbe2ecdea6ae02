"""How pictures look: a colour and a marker for each method, and a dash for each value of a second setting."""

import hashlib
import io
import logging
from collections.abc import Iterable
from contextlib import AbstractContextManager
from itertools import product
from typing import Any

import matplotlib
from matplotlib.figure import Figure

COLOURS = (
    *("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"),
    *("#999933", "#882255", "#332288", "#8C510A"),
)
"""Okabe and Ito's palette without its yellow, three of Tol's, and one of Brewer's. All suit colour-blind readers."""

OWN_COLOURS = ("#8844EE", "#225522", "#EE3377", "#777777", "#661100", "#AA4499")

MARKERS, OWN_MARKERS = "osD^vPX<>hp", "osD^v<>p*hXP"
DASHES = ("-", "--", ":", "-.")
HATCHES = ("", "///", "...", "\\\\\\", "xxx")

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
    ("Fair", "fair"),
)
SUM_RATE = "Sum-rate (bit/s/Hz)"


def styled() -> AbstractContextManager[None]:
    """The settings to draw and save under; a report's script has its own. No label is read as mathematics."""
    return matplotlib.rc_context(
        {
            "text.parse_math": False,
            "text.usetex": False,
            "font.size": 9,
            "axes.formatter.use_mathtext": False,
            "axes.formatter.useoffset": False,
            "axes.grid": True,
            "axes.axisbelow": True,
            "axes.spines.top": False,
            "axes.spines.right": False,
            "axes.titlesize": 9,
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
    """The colour and the marker that a label would like, which are the same in every report.

    The usual methods have filled markers, and any other has hollow ones, through which those below it show.
    """
    for index, labels in enumerate(USUAL_LABELS):
        if label in labels:
            return {"color": COLOURS[index], "marker": MARKERS[index]}
    code = int.from_bytes(hashlib.sha256(label.encode(errors="replace")).digest()[:8])
    colour, marker = OWN_COLOURS[code % len(OWN_COLOURS)], OWN_MARKERS[code // 1000 % len(OWN_MARKERS)]
    return {"color": colour, "marker": marker, "mfc": "none", "ms": 5}


def method_styles(labels: Iterable[str]) -> list[dict[str, Any]]:
    """The same for methods in one picture. Where two would share a colour or a marker, the later one gives way."""
    styles, taken = list(map(label_style, labels)), list[dict[str, Any]]()
    for style in sorted(styles, key=lambda style: "mfc" in style):

        def clashes(look: tuple[str, str]) -> tuple[int, ...]:
            same = [(other["color"] == look[0], other["marker"] == look[1]) for other in taken]
            return same.count((True, True)), sum(colour for colour, _ in same), sum(marker for _, marker in same)

        looks = product((style["color"], *OWN_COLOURS, *COLOURS), (style["marker"], *OWN_MARKERS))
        style["color"], style["marker"] = min(looks, key=clashes)
        taken.append(style)
    return styles


def dash(index: int) -> Any:
    """A line style that no other `index` has: after the usual four, a long dash and ever more dots."""
    return DASHES[index] if index < len(DASHES) else (0, (8, 1.5, *(1, 1.5) * (index - len(DASHES))))


def rendered(figure: Figure, kind: str = "png", dpi: int = 150) -> bytes:
    """The picture as a `png` or `pdf` file's bytes."""
    logging.getLogger("fontTools").setLevel(logging.WARNING)  # It would log every glyph of a PDF.
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, dpi=dpi, metadata={"CreationDate": None} if kind == "pdf" else None)
    return buffer.getvalue()
