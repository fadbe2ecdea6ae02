"""What Hydra composed for a job, and which of it the user gave: on the command line, or in YAML files of their own."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from hydra import compose
from omegaconf import DictConfig, OmegaConf
from yaml import YAMLError

from cfbeam.channels.network import sizes_in
from cfbeam.compute.files import read_text
from cfbeam.methods.files import CONF, as_typed, method_files, read_method
from cfbeam.records.labels import method_as_written, overridden
from cfbeam.records.options import OVERRIDDEN, Settings
from cfbeam.records.presets import read_yaml, usual_values
from cfbeam.runs.settings.presets import completed
from cfbeam.runs.settings.schema import GROUPS, options
from cfbeam.runs.terminal import tell
from cfbeam.settings import flatten

Given = Mapping[str, str]
"""The keys that the user gave, each with the name of its file, or `TYPED`."""

TYPED = ""

PRESET_GROUPS = ("channel", "model")
"""Those whose built-in choices bring values with them, beside `network`."""


def plain_settings(config: DictConfig, hydra: Any) -> tuple[Settings, Given]:
    """A job's complete settings as plain containers, and those that the user gave. `hydra` are Hydra's own."""
    typed, folders, choices = typed_in(hydra.overrides.task), own_folders(hydra), hydra.runtime.choices
    files = {group: written(group, str(option), folders) for group, option in choices.items()}
    config = OmegaConf.create({key: value for key, value in _plain(config).items() if key != "hydra"})
    for key, value in settled_by_choices(typed, files, folders, choices.get("method")).items():
        OmegaConf.update(config, key, value)
    if any(Path(source.path).resolve() == CONF for source in hydra.runtime.config_sources if source.schema == "file"):
        _point_out_shadowed(choices, folders)
    settings = _plain(config, resolve=True, throw_on_missing=True)

    # The radio's power and bandwidth have no value until the user gives one, in whatever file.
    values = dict(flatten(settings))
    given = {
        key: "your settings" for key in ("radio.tx_power_dbm", "radio.bandwidth_hz") if values.get(key) is not None
    }
    given |= {key: f"{group}/{choices[group]}.yaml" for group, own in files.items() for key in own}
    settings = completed(settings, choices)
    if (method := method_files(folders).get(choices.get("method"))) is not None:
        presets = {
            group: choices[group] for group in GROUPS if group in choices and choices[group] not in options(group)
        }
        settings[OVERRIDDEN] = overridden(method, as_typed(dict(flatten(settings))) | presets)
    return settings, given | dict.fromkeys(typed, TYPED)


def composed(overrides: list[str]) -> tuple[Settings, Given]:
    """The same for a command line other than this job's own."""
    config = compose("config", overrides, return_hydra_config=True)
    return plain_settings(config, config.hydra)


def _plain(config: DictConfig, **how: bool) -> Any:
    return OmegaConf.to_container(config, **how)  # type: ignore[arg-type]


def typed_in(overrides: Iterable[str]) -> dict[str, str]:
    """The keys that these overrides set, and their values as text."""
    return dict(override.lstrip("+").partition("=")[::2] for override in overrides if not override.startswith("~"))


def own_folders(hydra: Any) -> list[Path]:
    """The user's folders of presets, from Hydra's own settings."""
    paths = (Path(source.path) for source in hydra.runtime.config_sources if source.schema == "file")
    return [path for path in paths if path.resolve() != CONF]


def settled_by_choices(
    typed: Mapping[str, str], files: Mapping[str, Settings], folders: list[Path], method: str | None
) -> Settings:
    """What the choices that are `typed` for a section say, by key. `files` has what is `written` for each group.

    Hydra composes the `method` after them, so these must be put back for the command line to win.
    """
    said = {"network": {f"network.{size}": count for size, count in sizes_in(typed.get("network")).items()}}
    said |= {group: own for group, own in files.items() if own and group in typed}
    if (path := method_files(folders).get(method or "")) is not None:
        said |= {group: _overruled(path, group, typed) for group in PRESET_GROUPS if typed.get(group) in options(group)}
    return {
        key: value
        for group, own in said.items()
        for key, value in own.items()
        if key.startswith(f"{group}.") and key not in typed
    }


def _overruled(path: Path, group: str, typed: Mapping[str, str]) -> Settings:
    """A typed built-in preset's values for the keys that the method in `path` sets, unless that is its own choice."""
    own, choice = method_as_written(path), typed[group]
    usual = {} if own.get(group) == choice else usual_values(group, choice)
    found = {key: value for key, value in usual.items() if value is not None and own.get(key, value) != value}
    for key in found.keys() - typed.keys():
        tell("note", f"{key} in method/{path.name} gives way to {group}={choice}; type it as well to keep it")
    return found


def _point_out_shadowed(choices: Mapping[str, str], folders: list[Path]) -> None:
    """Warn of a user's preset that is not read, because a built-in choice has its name."""
    for group in (group for group in GROUPS if choices.get(group) in options(group)):
        choice = choices[group]
        for path in filter(Path.is_file, (folder / group / f"{choice}.yaml" for folder in folders)):
            tell(
                "warning",
                f"{path} is not used, since {group}={choice} is built in; give the file another name, and write "
                f"`defaults: [{choice}]` in it to build on that",
            )


def written(group: str, option: str, folders: list[Path]) -> Settings:
    """The values in the user's own file for a choice, by key; none if there is no such file."""
    if group == "method":
        path = method_files(folders).get(option)
        node, defaults = ({}, []) if path is None or path.parent.parent == CONF else read_method(path)
        node, package = as_typed(node) | {"defaults": defaults}, ""
    else:
        files = (folder / group / f"{option}.yaml" for folder in folders if re.fullmatch(r"[\w./+-]{1,200}", option))
        path = next(filter(Path.is_file, files), None)
        if path is None or (group in GROUPS and option in options(group)):
            return {}
        header = re.search(r"^\s*#\s*@package\s+(\S+)", read_text(path), re.MULTILINE)
        package = f"{header[1] if header else group.replace('/', '.')}.".removeprefix("_global_.")
        try:
            node = dict(read_yaml(path))
        except (YAMLError, ValueError, TypeError, OSError):
            return {}  # Hydra says what is wrong with it.
    entries = (item for entry in node.pop("defaults", None) or [] if isinstance(entry, dict) for item in entry.items())
    values = {name: choice for key, choice in entries if (name := key.rpartition("/")[2]) in GROUPS}
    values |= dict(flatten(node, package))
    return {key: value for key, value in values.items() if value is not None and not key.endswith((".name", ".kind"))}
