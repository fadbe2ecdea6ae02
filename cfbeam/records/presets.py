"""The values that the choice for a group brings with it, such as those of `channel=umi`."""

import copy
from collections.abc import Collection
from functools import cache
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf

from cfbeam.methods.files import CONF
from cfbeam.records.options import CHANNELS, Settings, settings_for
from cfbeam.settings import declared, flatten, nest, values_of

DECLARED_GROUPS: dict[str, Collection[str]] = {"channel": CHANNELS} | {
    key.removesuffix(".name"): item.parts
    for key, item in settings_for("").items()
    if item.parts and key.endswith(".name")
}
"""The groups whose choices the code declares. Those of the others are files in `conf/`."""


def read_yaml(path: Path) -> Settings:
    """A file of `conf/`, or one that Hydra wrote."""
    return OmegaConf.to_container(OmegaConf.load(path), resolve=False)  # type: ignore[return-value]


read_once = cache(read_yaml)


def preset(group: str, option: str) -> Settings:
    """One of a group's choices. Its `kind` outlives a user's preset that builds on it and renames it."""
    if group not in DECLARED_GROUPS:
        return copy.deepcopy(read_once(CONF / group / f"{option}.yaml"))
    named = {"name": option, "kind": option}
    if group != "channel":
        return named
    values, known = values_of(CHANNELS[option]), declared(type(CHANNELS[option]))
    offered = {
        key: value
        for key, value in values.items()
        if known[key].when(values | {"channel.name": option, "subcarriers": 2, "channel.paths": 2})
    }
    return named | nest(offered)["channel"]


def usual_values(group: str, option: str) -> dict[str, Any]:
    """The same by their dotted keys."""
    return dict(flatten({group: preset(group, option)}))
