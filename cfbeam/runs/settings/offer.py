"""Offering Hydra what no file of its kind holds: the declared settings and choices, any network, and the methods."""

import json
from pathlib import Path
from typing import ClassVar

from hydra.core.config_search_path import ConfigSearchPath
from hydra.core.object_type import ObjectType
from hydra.core.plugins import Plugins
from hydra.plugins.config_source import ConfigResult, ConfigSource
from hydra.plugins.search_path_plugin import SearchPathPlugin
from omegaconf import OmegaConf

from cfbeam.channels.network import sizes_in
from cfbeam.errors import InputError
from cfbeam.methods.files import method_files, read_method
from cfbeam.records.options import Settings
from cfbeam.records.presets import DECLARED_GROUPS, preset
from cfbeam.runs.settings.presets import DEFAULT_REALIZATIONS, OF_FUNCTIONS
from cfbeam.runs.settings.schema import GROUPS, defaults, options
from cfbeam.settings import nest


def offer(folders: list[Path]) -> None:
    """Put `Offered` first among Hydra's sources, with the user's `folders` of presets."""
    _First.folders = [str(folder.resolve()) for folder in folders]
    for plugin in (Offered, _First):
        Plugins.instance().register(plugin)


class _First(SearchPathPlugin):
    folders: ClassVar[list[str]] = []

    def manipulate_search_path(self, search_path: ConfigSearchPath) -> None:
        search_path.prepend("cfbeam", f"{Offered.scheme()}://{json.dumps(self.folders)}")


class Offered(ConfigSource):
    """A source of Hydra's. Its path lists the user's folders, so that a launcher's workers know them too."""

    @staticmethod
    def scheme() -> str:
        return "cfbeam"

    def available(self) -> bool:
        return True

    def is_group(self, config_path: str) -> bool:
        return config_path in ("", "method", *DECLARED_GROUPS)

    def is_config(self, config_path: str) -> bool:
        group, name = _split(config_path)
        return name in self._methods() if group == "method" else self._node(group, name) is not None

    def load_config(self, config_path: str) -> ConfigResult:
        group, name = _split(config_path)
        node = _method_node(self._methods()[name]) if group == "method" else self._node(group, name)
        header = {"package": "_global_" if group in ("", "method") else None}
        return ConfigResult(self.provider, f"{self.scheme()}://", OmegaConf.create(node), header)

    def list(self, config_path: str, results_filter: ObjectType | None) -> list[str]:
        if results_filter is ObjectType.GROUP:
            return [] if config_path else ["method", *DECLARED_GROUPS]
        return sorted(self._methods() if config_path == "method" else DECLARED_GROUPS.get(config_path, ()))

    def _methods(self) -> dict[str, Path]:
        return method_files(map(Path, json.loads(self.path)))

    def _node(self, group: str, name: str) -> Settings | None:
        if (group, name) == ("", "declared"):
            return defaults()
        if name in DECLARED_GROUPS.get(group, ()):
            return preset(group, name)
        if any(Path(folder, group, f"{name}.yaml").is_file() for folder in json.loads(self.path)):
            return None
        if group == "network" and name not in options(group) and (sizes := sizes_in(name)):
            return sizes | {"realizations": DEFAULT_REALIZATIONS}
        if group in ("algo", *OF_FUNCTIONS) and "." in name:  # The user's function, as MODULE.NAME.
            return preset(group, "custom") | {"function": name} if group == "algo" else {"name": name}
        return None


def _method_node(path: Path) -> Settings:
    """A method's file, with its choices as Hydra's overrides of the groups."""
    values, entries = read_method(path)
    for group in GROUPS:
        if (choice := values.pop(group, None) or values.pop(f"{group}.name", None)) is not None:
            entries.append({f"override /{group}": str(choice)})
    try:
        return {"defaults": entries, **nest(values), "method": path.stem}
    except (TypeError, AttributeError):
        raise InputError(f"{path} gives a section both a value and settings of its own; keep the settings") from None


def _split(config_path: str) -> tuple[str, str]:
    group, _, name = config_path.removesuffix(".yaml").rpartition("/")
    return group, name
