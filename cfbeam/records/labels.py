"""Whether a run is still the method that its label names."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cfbeam.errors import InputError
from cfbeam.methods.files import as_typed, method_files, method_with_bases, read_method
from cfbeam.records.options import OVERRIDDEN, settings_for
from cfbeam.settings import Role, Values


def method_as_written(path: Path) -> dict[str, Any]:
    """The settings of the method in a file, with those that it builds on, under the keys that users type."""
    try:
        return method_with_bases(path)
    except InputError:  # It builds on a preset that only Hydra can find.
        return as_typed(read_method(path)[0])


def _variants() -> dict[str, Any]:
    """The defaults of the options that make a stage another method, such as the cooperative precoder's objective."""
    known = settings_for("").items()
    return {key: item.default for key, item in known if item.role is Role.METHOD and not item.parts and key != "engine"}


def overridden(path: Path, values: Mapping[str, Any]) -> list[str]:
    """The settings that define the method in the file `path`, and that a run with these typed `values` has changed.

    A method is defined by what its file says, and by its choice and its variant for each stage. A label that the user
    gave in place of the file's already names the changed method.
    """
    own = method_as_written(path)
    if str(values.get("label")) != own.pop("label"):
        return []
    known = as_typed(settings_for(""))
    stages = {key: item.default for key, item in known.items() if item.parts and item.role is not Role.CONDITIONS}
    defined = {key: value for key, value in (stages | _variants() | own).items() if "${" not in str(value)}
    return [key for key, value in defined.items() if values.get(key, value) != value]


def changes_to_method(given: Values) -> list[str]:
    """Those of them that are among a run's `effective` values. A run without a label has only its variants."""
    values, variants = as_typed(given), _variants()
    if values["label"] is None:
        keys = [key for key, default in variants.items() if values.get(key, default) != default]
    else:  # Earlier releases recorded none of them, or not the variants.
        recorded, path = values.get(OVERRIDDEN), method_files([]).get(given["method"])
        anew = [] if path is None else overridden(path, values)
        keys = anew if recorded is None else recorded + [key for key in anew if key in variants and key not in recorded]
    known = as_typed(settings_for(given["channel.name"]))
    idle = (Role.COUNT, Role.OUTPUT, Role.MACHINE, Role.HOUSEKEEPING)
    return [key for key in keys if key in values and (key not in known or known[key].role not in idle)]
