"""The methods in a report. Each keeps its name, colour and marker in all of its plots."""

from collections import defaultdict
from dataclasses import dataclass
from itertools import count
from typing import Any

from cfbeam.runs.reports.collect import Run
from cfbeam.runs.reports.compare import METHOD, Comparison
from cfbeam.runs.reports.style import line_style

USUAL_STYLES = {
    ("linear_ii_rate", "zf"): 0,
    ("refine", "cooperative"): 1,
    ("refine", "zf"): 2,
    ("linear_ii_rate", "cooperative"): 3,
    ("disjoint_linear_dl", "zf"): 4,
    ("linear_ii_rate", "mmse"): 5,
}
"""These look the same in every report, too."""


@dataclass(frozen=True)
class Line:
    """The runs that differ in the swept setting alone."""

    label: str
    runs: list[Run]
    style: dict[str, Any]


def legend_label(comparison: Comparison, run: Run, keys: list[str]) -> str:
    """A run in the words of some settings, as a figure's legend has them."""
    words = []
    for key in sorted(keys, key=lambda key: key not in METHOD):
        value = comparison.value(run, key)
        if key == "precoder":
            words.append(value if value == "cooperative" else value.upper())
        elif value is not None:
            shown = (
                f"{value:g}" if isinstance(value, float) else str(value).lower() if isinstance(value, bool) else value
            )
            words.append(str(value) if key == "algo" else f"{key.removeprefix('cooperative.')}={shown}")
    return ", ".join(words)


def method_lines(comparison: Comparison) -> list[Line]:
    """A line for each method. Where only the method varies, every run is its own."""
    swept = comparison.swept()
    keys = [key for key in comparison.varied if key != swept or key in METHOD]
    groups: dict[str, list[Run]] = defaultdict(list)
    for run in comparison.runs:
        groups[legend_label(comparison, run, keys) or legend_label(comparison, run, ["algo", "precoder"])].append(run)
    styles: dict[str, int] = {}
    for label, (run, *_) in groups.items():
        usual = USUAL_STYLES.get((run.settings["algo"]["name"], run.settings["precoder"]))
        if usual is not None and usual not in styles.values():
            styles[label] = usual
    free = (index for index in count() if index not in styles.values())
    return [
        Line(label, runs, line_style(styles[label] if label in styles else next(free)))
        for label, runs in groups.items()
    ]
