"""Which settings the user has given, and where: on the command line, or in YAML files of their own."""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from omegaconf import DictConfig, OmegaConf
from yaml import YAMLError

from cfbeam.channels.network import NAME
from cfbeam.compute.files import read_text
from cfbeam.methods.files import CONF, method_files, read_method
from cfbeam.runs.settings.options import Settings
from cfbeam.runs.settings.schema import GROUPS, options, read_yaml
from cfbeam.settings import flatten

Given = Mapping[str, str]
"""The keys that the user gave, each with the name of its file, or `TYPED`."""

TYPED = ""


def typed_in(overrides: Iterable[str]) -> dict[str, str]:
    """The keys that these overrides set, and their values as text."""
    return dict(override.lstrip("+").partition("=")[::2] for override in overrides if not override.startswith("~"))


def own_folders(hydra: Any) -> list[Path]:
    """The user's folders of presets, from Hydra's own settings."""
    paths = (Path(source.path) for source in hydra.runtime.config_sources if source.schema == "file")
    return [path for path in paths if path.resolve() != CONF]


def given_keys(config: DictConfig, hydra: Any) -> Given:
    """For a job that Hydra has composed as `config`, with its own settings `hydra`."""
    # The radio's power and bandwidth have no value until the user gives one, in whatever file.
    keys = ("radio.tx_power_dbm", "radio.bandwidth_hz")
    given = {key: "your settings" for key in keys if OmegaConf.select(config, key) is not None}
    folders = own_folders(hydra)
    for group, option in hydra.runtime.choices.items():
        given |= dict.fromkeys(written(group, str(option), folders), f"{group}/{option}.yaml")
    return given | dict.fromkeys(typed_in(hydra.overrides.task), TYPED)


def settled_by_choices(overrides: Sequence[str], folders: list[Path]) -> Settings:
    """What the presets that are typed for a section say, by key.

    Hydra composes a method after them, so these must be put back for the command line to win.
    """
    typed, settled = typed_in(overrides), dict[str, Any]()
    for group, option in typed.items():
        own = written(group, option, folders)
        if group == "network" and not own and (sizes := NAME.fullmatch(option)):
            own = dict(zip(("network.aps", "network.users", "network.antennas"), map(int, sizes.groups()), strict=True))
        settled |= {key: value for key, value in own.items() if key.startswith(f"{group}.") and key not in typed}
    return settled


def written(group: str, option: str, folders: list[Path]) -> Settings:
    """The values in the user's own file for a choice, by key; none if there is no such file."""
    if group == "method":
        path = method_files(folders).get(option)
        node, defaults = ({}, []) if path is None or path.parent.parent == CONF else read_method(path)
        node, package = {key.removesuffix(".name"): value for key, value in node.items()} | {"defaults": defaults}, ""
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
