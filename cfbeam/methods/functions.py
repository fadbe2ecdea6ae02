"""Finding the user's own functions."""

import hashlib
import importlib
import os
import sys
from collections.abc import Callable, Iterable
from importlib.util import module_from_spec
from pathlib import Path
from types import ModuleType
from typing import Any
from weakref import WeakKeyDictionary

from cfbeam.errors import InputError, suggestion
from cfbeam.user_functions import OWN_FAULT

_checksums: WeakKeyDictionary[ModuleType, str] = WeakKeyDictionary()
"""Of the file that each of the user's modules was run from."""


def look_in(folders: Iterable[Path]) -> None:
    """Let modules be found in the user's folders of presets too, after everywhere else."""
    sys.path += [name for folder in folders if (name := str(folder.resolve())) not in sys.path]


def find_function(key: str, setting: object) -> tuple[Callable[..., Any], str | None]:
    """The function `MODULE.NAME`, from the current folder or the installed packages, and its file's SHA-256."""
    module_name, _, name = str(setting).rpartition(".")
    if not all(part.isidentifier() for part in str(setting).split(".")) or not module_name or name == "py":
        raise InputError(
            f"{key}={setting} is not valid; give MODULE.NAME, as in mine.idea for the function idea in mine.py"
        )
    if os.getcwd() not in sys.path:
        sys.path.insert(0, os.getcwd())
    importlib.invalidate_caches()
    try:
        module, checksum = _imported(module_name)
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and f"{module_name}.".startswith(f"{error.name}."):
            raise InputError(
                f"{key}={setting} names a module that is not found; put {module_name.replace('.', '/')}.py "
                "in the current folder or that of --config-dir, or install it"
            ) from None
        error.add_note(OWN_FAULT)
        raise
    if not callable(getattr(module, name, None)):
        if getattr(module, "__file__", None) is None:
            raise InputError(f"{key}={setting} names a folder; put {module_name}.py beside it or in it")
        functions = [other for other, value in vars(module).items() if callable(value) and not other.startswith("_")]
        remedy = suggestion(name, functions) if functions else "add it"
        raise InputError(f"{module_name} has no function {name}; {remedy}")
    return getattr(module, name), checksum


def _imported(name: str) -> tuple[ModuleType, str | None]:
    """A module as its file now stands, and that file's SHA-256. Python itself would keep an earlier job's import."""
    module = importlib.import_module(name)
    source = Path(getattr(module, "__file__", None) or "")
    if not source.is_file():
        return module, _checksums.get(module)
    data = source.read_bytes()
    checksum = hashlib.sha256(data).hexdigest()
    if _checksums.setdefault(module, checksum) != checksum and source.suffix == ".py" and module.__spec__:
        # Not `importlib.reload`: it keeps deleted names, and its cached bytecode misses an edit within one second.
        module = module_from_spec(module.__spec__)
        exec(compile(data, source, "exec"), vars(module))
        sys.modules[name], _checksums[module] = module, checksum
    return module, _checksums[module]
