"""Whether a run is still the method that its label names."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cfbeam.errors import InputError
from cfbeam.methods.files import as_typed, method_files, method_with_bases, read_method
from cfbeam.runs.settings.options import OVERRIDDEN, settings_for
from cfbeam.settings import Role, Values


def overridden(path: Path, values: Mapping[str, Any]) -> list[str]:
    """The settings that define the method in the file `path`, and that a run with these typed `values` has changed.

    A method is defined by what its file says, and by its choice for each stage. A label that the user gave in place of
    the file's already names the changed method.
    """
    try:
        own = as_typed(method_with_bases(path))
    except InputError:  # It builds on a preset that only Hydra can find.
        own = as_typed(read_method(path)[0])
    if str(values.get("label")) != own.pop("label"):
        return []
    known = as_typed(settings_for(""))
    stages = {key: item.default for key, item in known.items() if item.parts and item.role is not Role.CONDITIONS}
    defined = {key: value for key, value in (stages | own).items() if "${" not in str(value)}
    return [key for key, value in defined.items() if values.get(key, value) != value]


def changes_to_method(given: Values) -> list[str]:
    """Those of them that are among a run's `effective` values. Earlier releases did not record them."""
    values = as_typed(given)
    if (keys := values.get(OVERRIDDEN)) is None:
        path = method_files([]).get(values["method"])
        keys = [] if path is None else overridden(path, values)
    known = as_typed(settings_for(given["channel.name"]))
    idle = (Role.COUNT, Role.OUTPUT, Role.MACHINE, Role.HOUSEKEEPING)
    return [key for key in keys if key in values and (key not in known or known[key].role not in idle)]
