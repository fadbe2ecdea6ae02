"""Named methods: `method/NAME.yaml` files, written as a person would."""

import os
import re
from collections.abc import Iterable
from copy import deepcopy
from functools import lru_cache
from pathlib import Path
from typing import Any

import yaml
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from cfbeam.compute.files import read_text
from cfbeam.errors import InputError, suggestion
from cfbeam.settings import Values, flatten

_PACKAGE = Path(__file__).resolve().parents[1]
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"
"""Inside the package in a wheel, and beside it in a checkout."""

IMPLIED = {("channel", "path"): "file", ("algo", "function"): "custom", ("algo", "model"): "learned"}
"""A file that makes no choice for a group, but has this setting of it, means that choice."""


def method_files(folders: Iterable[Path]) -> dict[str, Path]:
    """The project's methods and those in the user's folders, which win, by name."""
    files = (path for folder in [CONF, *folders] for path in sorted((folder / "method").glob("*")))
    return {path.stem: path for path in files if path.suffix.lower() in (".yaml", ".yml") and path.is_file()}


def find_method(named: str | os.PathLike[str], folders: Iterable[Path] = ()) -> Path:
    """The file of a method with that name, or else the file with that path."""
    known = method_files(folders)
    if isinstance(named, str) and named in known:
        return known[named]
    if not isinstance(named, str | os.PathLike) or not os.path.isfile(os.path.expanduser(named)):
        raise InputError(
            f"method={named} is unknown; {suggestion(named, known)} (your own is the path of its YAML file)"
        )
    return Path(named).expanduser().absolute()


def method_with_bases(path: Path, within: tuple[Path, ...] = ()) -> dict[str, Any]:
    """A method's settings, on top of the methods and choices in its `defaults` list, as Hydra would compose them."""
    if path in within:
        raise InputError(f"{path} builds on itself; take it out of the defaults list")
    (own, entries), values = read_method(path), dict[str, Any]()
    for entry in [*entries, *["_self_"] * ("_self_" not in entries)]:
        if entry == "_self_":
            values |= as_typed(own)
        elif isinstance(entry, dict):
            values |= {re.sub(r"^(override )?/?", "", group): choice for group, choice in entry.items()}
        else:
            values |= method_with_bases(find_method(entry, [path.parent.parent]), (*within, path))
    return values


def as_typed(values: Values) -> dict[str, Any]:
    """The values under the keys that users type, such as `rf` for `rf.name`."""
    return {key.removesuffix(".name"): value for key, value in values.items()}


@lru_cache(64)
def _parsed(text: str) -> tuple[Any, Any]:
    """A file with all values as text, and with their types if it holds settings. Each `solve` reads it anew."""
    as_text = yaml.load(text, yaml.BaseLoader) or {}
    return as_text, OmegaConf.to_container(OmegaConf.create(text)) if isinstance(as_text, dict) else None


def read_method(path: Path) -> tuple[dict[str, Any], list[Any]]:
    """A method's settings under the keys that users type, with its `label`; and its `defaults` list."""
    text = re.sub(r"(?m)^[ \t]+", lambda indent: indent[0].expandtabs(4), read_text(path)).replace("\t", " ")
    try:
        as_text, given = deepcopy(_parsed(text))
        if not isinstance(as_text, dict):
            raise InputError(f"{path} holds no settings; write one on each line, as in `algo: refine`, with the space")
    except (yaml.YAMLError, OmegaConfBaseException) as error:
        mark = getattr(error, "problem_mark", None)
        where, cause = f"line {mark.line + 1} of " if mark else "", getattr(error, "problem", None) or error
        raise InputError(
            f"{where}{path} cannot be read ({cause}); write `key: value`, and quote text with : or #"
        ) from None
    if not isinstance(entries := given.pop("defaults", None) or [], list):
        raise InputError(f"defaults in {path} is no list; write it as in `defaults: [user_centric]`")
    if not (entries or dict(flatten(given))):
        raise InputError(f"{path} holds no settings; save your method in it, one on each line, as in `algo: refine`")
    label = as_text["label"] if isinstance(as_text.get("label"), str) and given["label"] is not None else path.stem
    values = dict(flatten(given)) | {"label": label}
    for (group, key), kind in IMPLIED.items():
        if f"{group}.{key}" in values and not (values.get(group) or values.get(f"{group}.name")):
            values[group] = kind
    return values, entries
