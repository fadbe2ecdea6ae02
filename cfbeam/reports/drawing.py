"""A report's figures. `figures.py` is written into its folder with its labels and curves filled in, and then run."""

import hashlib
import logging
import re
import shutil
import warnings
from collections.abc import Iterator
from itertools import count
from pathlib import Path
from typing import Any

import matplotlib

from cfbeam.compute.files import atomic
from cfbeam.records.files import write_text
from cfbeam.records.metrics import METRICS
from cfbeam.records.options import ReportOptions
from cfbeam.reports.cells import is_number
from cfbeam.reports.data import column_of
from cfbeam.reports.page import as_cell
from cfbeam.reports.style import DASHES, dash, method_styles
from cfbeam.reports.text import for_matplotlib, missing_glyphs
from cfbeam.reports.tidy import CURVE, METHOD, Table
from cfbeam.reports.words import briefly, heading, method_of, name_and_unit, title_of, unit_of, value_of

MAX_CURVES = 24
MAX_CDFS = 6
"""With no more runs than this, the CDF shows all of them."""

HALF_FILLED = {"fillstyle": "bottom", "mfcalt": "white", "mew": 0.5, "ms": 6}

FLAGS = {True: "with", False: "without"}
KINDS = ("pdf", "png")
OTHER_FIGURES = ("user_rates", "tradeoff", "map", "differences", "search_ms")
SEAL = "# This checksum tells a later report whether the script was edited: "


def draw_figures(table: Table, options: ReportOptions, out: Path) -> tuple[dict[str, bytes], list[str]]:
    """Write the script and its figures into `out`, where the data are. Returns each one's PNG file, and any notes."""
    notes = list[str]()
    top = constants(table, options, notes)
    source = filled(top)
    script = _save(source, out, notes)
    if matplotlib.rcParams["text.usetex"]:
        remedy = f"set LATEX = True in {script.name}" if shutil.which("latex") else "it is not installed"
        notes.append(f"your matplotlibrc asks for LaTeX, but the figures were drawn without it; {remedy}")
    shown = [top["X_LABEL"], *top["X_NAMES"].values(), *(look["label"] for look in top["CURVES"].values())]
    if lacking := missing_glyphs("".join(shown)):
        notes.append(f"the figures' font has no glyph for {lacking}; change the label, or font.family in {script.name}")
    return dict(_run(source, script)), notes


def constants(table: Table, options: ReportOptions, notes: list[str]) -> dict[str, Any]:
    """Those at the top of the script, by name. `notes` gains what the user should know of them."""
    return _curves(table, notes) | _x_axis(table, notes) | _labels(table, options)


def remove_figures(out: Path) -> None:
    """Remove those of an earlier report, which the new one may not have."""
    for name in (*METRICS, *OTHER_FIGURES):
        for kind in KINDS:
            (out / f"report_{name}.{kind}").unlink(missing_ok=True)


def _curves(table: Table, notes: list[str]) -> dict[str, Any]:
    """Colour and marker follow the method, and the dash follows the second settings. The uplink is half filled."""
    every = [rows[0] for rows in table.groups(CURVE)]
    rows = every[:MAX_CURVES]
    titles = [value_of(table, key, rows[0].get(key)).capitalize() for key in table.stated]
    if len(every) > len(rows):
        titles.append(f"The first {len(rows)} of {len(every)} curves")
        notes.append(f"the figures show {titles[-1].lower()}; report.csv has all, and CURVES in figures.py takes more")
    methods, curves = table.groups(METHOD, among=rows), {}
    seconds = {row: set(row.typed(key for key in table.qualifiers(row) if key in table.seconds)) for row in rows}
    whole = [own for own in seconds.values() if not any(own < other for other in seconds.values())]
    variants = [own for index, own in enumerate(whole) if own not in whole[:index]]
    for kin, style in zip(methods, method_styles(kin[0].label for kin in methods), strict=True):
        used = list[int]()
        layer = 4 if kin[0].is_own else 3 if "mfc" in style else 2  # The usual methods lie lowest.
        for row in kin:
            first = next(index for index, variant in enumerate(variants) if seconds[row] <= variant)
            used.append(next(index for index in count(first) if index not in used))
            label = for_matplotlib(method_of(table, row, table.qualifiers(row)), notes)
            curves[as_cell(table.curve(row))] = {"label": label, **style, "ls": dash(used[-1]), "zorder": layer}
            if "direction=uplink" in seconds[row]:  # A lone point shows no dash.
                curves[as_cell(table.curve(row))] |= HALF_FILLED | {"mfc": style["color"]}
    return {"CURVES": curves, "TITLE": ". ".join(titles)}


def _x_axis(table: Table, notes: list[str]) -> dict[str, Any]:
    key, values = table.x or "", list(table.by(table.x))
    numeric, (unit, factor) = all(map(is_number, values)), unit_of(key)
    cells = [str(as_cell(value)) for value in values]
    words = (FLAGS[one] if isinstance(one, bool) else value_of(table, key, one, with_unit=False) for one in values)
    names = (for_matplotlib(word, notes) for word in words)
    wide = numeric and len(values) > 2 and 0 < 30 * values[0] <= values[-1] and not unit.startswith("dB")
    dashed = any(set(table.qualifiers(row)) & set(table.seconds) for row in table.rows)
    rows = table.distinct()
    all_fit = not dashed and len(rows) <= MAX_CDFS and len(values) <= len(DASHES)
    fullest = max(reversed(values), key=[row.get(key) for row in rows].count, default=None)
    return {
        "X": as_cell(column_of(key)),
        "X_LABEL": for_matplotlib(heading(title_of(key), unit), notes),
        "X_FACTOR": factor,
        "X_SCALE": "log" if wide else "linear",
        "X_NAMES": {} if numeric else dict(zip(cells, names, strict=True)),
        "X_WORDS": {
            cell: for_matplotlib(briefly(table, key, value), notes) for cell, value in zip(cells, values, strict=True)
        },
        "AT": cells if all_fit or not values else [cells[values.index(fullest)]],
    }


def _labels(table: Table, options: ReportOptions) -> dict[str, Any]:
    named = {name: heading(*name_and_unit(metric, options.mbps)) for name, metric in METRICS.items()}
    total, unit = name_and_unit(METRICS["sum_rate"], options.mbps)
    labels = {
        **{name: named[name] for name in ("sum_rate", "energy_efficiency")},
        "user_rate": heading("Rate per user" if options.mbps else "Spectral efficiency per user", unit),
        "difference": heading(f"{total} difference", unit),
        "upper_bound": "Upper bound" + " for both directions" * ("direction" in table.seconds),
    }
    plots = {name: named[name] for name, metric in METRICS.items() if metric.plotted}
    return {
        "WIDTH_IN": options.width_in,
        "MBPS": options.mbps,
        "RATES": (
            *(name for name in plots if METRICS[name].unit == METRICS["sum_rate"].unit),
            "upper_bound",
            "difference",
        ),
        "PLOTS": plots | {"search_ms": "Run time per realization (ms)"},
        "LABELS": labels,
    }


def filled(top: dict[str, Any]) -> str:
    """The script with these constants. Each is written by `repr`, so no label can become code."""

    def assignment(line: re.Match[str]) -> str:
        if (value := top.get(line["name"])) is None:
            return line[0]
        text = repr(value)
        if isinstance(value, dict) and value:
            text = "".join(["{\n", *(f"    {key!r}: {item!r},\n" for key, item in value.items()), "}"])
        return f"{line['name']} = {text}{line['comment'] or ''}"

    template = Path(__file__).with_name("figures.py").read_text(encoding="utf-8")
    return re.sub(r"(?m)^(?P<name>[A-Z_]+)(: .+?)? = .+?(?P<comment>  #.*)?$", assignment, template)


def _sealed(source: str) -> str:
    return f"{source}{SEAL}{hashlib.sha256(source.encode(errors='replace')).hexdigest()[:16]}\n"


def _is_edited(path: Path) -> bool:
    text = path.read_text(encoding="utf-8-sig", errors="replace")
    return text != _sealed(text.rpartition(SEAL)[0])


def _save(source: str, out: Path, notes: list[str]) -> Path:
    """Write the script under the first name that holds none of the user's work."""
    for spare in out.glob("figures_*.py"):
        if not _is_edited(spare):
            spare.unlink()
    paths = (out / ("figures.py" if number == 1 else f"figures_{number}.py") for number in count(1))
    path = next(path for path in paths if not (path.exists() and _is_edited(path)))
    write_text(path, _sealed(source))
    if path.name != "figures.py":
        notes.append(
            f"you have edited figures.py, so it stays as it is, and {path.name} drew these figures; "
            "run python figures.py in that folder to draw yours from the new results"
        )
    return path


def loaded(source: str, script: Path) -> dict[str, Any]:
    """The functions and the constants of a script that was just made, by name."""
    program: dict[str, Any] = {"__file__": str(script), "__name__": script.stem}
    exec(compile(source, script, "exec"), program)
    return program


def _run(source: str, script: Path) -> Iterator[tuple[str, bytes]]:
    """Run the text that was just made. A script that the user has edited is never run."""
    program = loaded(source, script)
    logging.getLogger("matplotlib.mathtext").setLevel(logging.ERROR)
    logging.getLogger("fontTools").setLevel(logging.WARNING)  # It would log every glyph of a PDF.
    with matplotlib.rc_context(program["style"]()), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")  # A note says so.
        for name, figure in program["figures"]():
            pictures = program["pictures"](figure)
            for kind in KINDS:
                with atomic(script.with_name(f"report_{name}.{kind}")) as file:
                    file.write(pictures[kind])
            yield name, pictures["png"]
