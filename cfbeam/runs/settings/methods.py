"""Named methods: `method/NAME.yaml` files, written as a person would, and turned into what Hydra composes."""

import re
from collections.abc import Iterable
from pathlib import Path

import yaml
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from cfbeam.compute.files import read_text
from cfbeam.errors import InputError
from cfbeam.runs.settings.options import Settings, flatten, nest
from cfbeam.runs.settings.schema import CONF, GROUPS, IMPLIED


def method_files(folders: Iterable[Path]) -> dict[str, Path]:
    """The project's methods and those in the user's folders, which win, by name."""
    files = (path for folder in [CONF, *folders] for path in sorted((folder / "method").glob("*")))
    return {path.stem: path for path in files if path.suffix.lower() in (".yaml", ".yml") and path.is_file()}


def read_method(path: Path) -> Settings:
    """A method as a node of Hydra's."""
    text = re.sub(r"^[ \t]+", lambda indent: indent[0].expandtabs(4), read_text(path), flags=re.MULTILINE).replace(
        "\t", " "
    )
    try:
        as_text = yaml.load(text, yaml.BaseLoader) or {}
        if not isinstance(as_text, dict):
            raise InputError(f"{path} holds no settings; write one on each line, as in `algo: refine`, with the space")
        given: Settings = OmegaConf.to_container(OmegaConf.create(text))  # type: ignore[assignment]
    except (yaml.YAMLError, OmegaConfBaseException) as error:
        mark = getattr(error, "problem_mark", None)
        where, cause = f"line {mark.line + 1} of " if mark else "", getattr(error, "problem", None) or error
        raise InputError(
            f"{where}{path} cannot be read ({cause}); write `key: value`, and quote text with : or #"
        ) from None
    entries = given.pop("defaults", [])
    label = as_text["label"] if isinstance(as_text.get("label"), str) and given["label"] is not None else path.stem
    values = dict(flatten(given)) | {"method": path.stem, "label": label}
    for group in GROUPS:
        implied = (kind for (where, key), kind in IMPLIED.items() if where == group and f"{group}.{key}" in values)
        if (choice := values.pop(group, None) or values.pop(f"{group}.name", None) or next(implied, None)) is not None:
            entries.append({f"override /{group}": str(choice)})
    try:
        return {"defaults": entries, **nest(values)} if entries else nest(values)
    except (TypeError, AttributeError):
        raise InputError(f"{path} gives a section both a value and settings of its own; keep the settings") from None
