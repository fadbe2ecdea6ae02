"""Settings and figures of merit in the field's words and in units, for axes, legends and tables."""

import re
from pathlib import PurePath
from typing import Any

from cfbeam.records.metrics import RATE, Metric
from cfbeam.records.options import POINT
from cfbeam.reports.cells import NULL, in_figures, is_number, precoder_name
from cfbeam.reports.tidy import Row, Table
from cfbeam.reports.vocabulary import BRIEF, CHOICES, OTHER_TITLES, TITLES, UNITS

SPECTRAL_EFFICIENCIES = {
    "sum_rate": "Sum SE",
    "user_rate_5th_percentile": "95%-likely SE",
    "worst_user_rate": "Worst user's SE",
}
USERS_OWN = ("params.", POINT)
AUTHORS = {"Paper": "Yetis et al."}
"""Labels that would mislead in a publication, and what figures and LaTeX tables say in their place."""


def title_of(key: str) -> str:
    """What a setting is called."""
    if key.startswith(POINT):
        return TITLES.get(key.removeprefix(POINT), key.removeprefix(POINT))
    if key.endswith("sha256"):
        return f"Checksum of the {key[: -len('.sha256')]} file"
    words = re.sub(r"[._]", " ", key.removeprefix("params."))
    return (TITLES | OTHER_TITLES).get(key, words if key.startswith("params.") else words[:1].upper() + words[1:])


def unit_of(key: str) -> tuple[str, float]:
    """A setting's unit, and the factor that turns its values into that. A user's own parameter has none."""
    key = key.removeprefix(POINT) if key.removeprefix(POINT) in TITLES else key
    endings = () if key.startswith(USERS_OWN) else UNITS
    return next((UNITS[ending] for ending in endings if key.endswith(ending)), ("", 1))


def value_of(table: Table, key: str, value: Any, with_unit: bool = True) -> str:
    """A setting's value in words."""
    unit, factor = unit_of(key)
    if is_number(value) or str(value).startswith("["):
        number = in_figures(float(value * factor)) if is_number(value) else value.replace(",", ", ")
        return f"{number} {unit * with_unit}".strip()
    if key.endswith((".path", ".model")) and value != NULL:
        names = [PurePath(str(other)).stem for other in table.by(key)]
        return PurePath(value).stem if len(set(names)) == len(names) else value
    if key in ("precoder", "algo.score") and value != NULL:
        return precoder_name(value)
    usual: dict[Any, str] = {True: "yes", False: "no", NULL: "none"}
    return value[:8] if key.endswith("sha256") else (usual | CHOICES.get(key, {})).get(value, str(value))


def phrase(table: Table, key: str, *values: Any) -> str:
    """A setting with its values, for the middle of a sentence."""
    return f"{_in_a_sentence(key)}: {', '.join(value_of(table, key, value) for value in values)}"


def briefly(table: Table, key: str, value: Any) -> str:
    """The same for a legend, such as `4 APs` or `no line of sight`."""
    if isinstance(value, bool):
        return _in_a_sentence(key) if value else f"no {_in_a_sentence(key)}"
    return BRIEF[key].format(value_of(table, key, value)) if key in BRIEF else phrase(table, key, value)


def _in_a_sentence(key: str) -> str:
    title = title_of(key)
    is_plain_word = not key.startswith(USERS_OWN) and title[1:2].islower()
    return title[0].lower() + title[1:] if is_plain_word else title


def method_of(table: Table, row: Row, more: list[str] | None = None) -> str:
    """A run's label, with what has been overridden in it, and with `more` of its settings."""
    name = ", ".join(briefly(table, key, row.get(key)) for key in row.named_by) or AUTHORS.get(row.label, row.label)
    details = ", ".join(briefly(table, key, row.get(key)) for key in [*row.changes, *(more or [])])
    return name + (f" ({details})" if details else "")


def combiner_of(row: Row) -> str:
    """What combines in a run of the uplink, which is not always what its `precoder` says."""
    if row.get("precoder") in ("wmmse", "cooperative"):
        return "centralized MMSE" + " or L-MMSE" * ("lsfd" in row.settings)
    return precoder_name("lp_mmse" if row.get("precoder") == "mmse" else row.get("precoder"))


def name_and_unit(metric: Metric, mbps: bool) -> tuple[str, str]:
    """What a figure of merit is called, and the unit in which it is shown."""
    name = metric.title[0].upper() + metric.title[1:]
    if mbps and metric.unit == RATE:
        return name, "Mbit/s"
    return SPECTRAL_EFFICIENCIES.get(metric.name, name), metric.unit


def heading(name: str, unit: str) -> str:
    """For an axis or a column."""
    return f"{name} ({unit})" if unit else name
