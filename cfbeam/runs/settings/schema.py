"""Which settings exist: those that the files in `conf/` name."""

import copy
import difflib
from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf

from cfbeam.errors import InputError

_PACKAGE = Path(__file__).resolve().parents[2]
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"
"""Inside the package in a wheel, and beside it in a checkout."""

GROUPS = ("network", "channel", "algo", "rf", "csi", "model")
OPEN_SECTIONS = ("model.params.", "model.grid.")
"""scikit-learn checks the keys of these."""

Settings = dict[str, Any]


def flatten(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Dotted keys and their values."""
    for key, value in settings.items():
        if isinstance(value, Mapping):
            yield from flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def read_yaml(path: Path) -> Settings:
    """A file of `conf/`, or one that Hydra wrote."""
    return OmegaConf.to_container(OmegaConf.load(path), resolve=False)  # type: ignore[return-value]


def preset(group: str = "", option: str = "config") -> Settings:
    """A copy of one of a group's choices, or of the main file."""
    return copy.deepcopy(_read_once(CONF / group / f"{option}.yaml"))


_read_once = cache(read_yaml)


@cache
def options(group: str) -> list[str]:
    """The choices that `conf/` has for a group."""
    return sorted(path.stem for path in (CONF / group).glob("*.yaml"))


@cache
def _keys(group: str = "", option: str = "config") -> frozenset[str]:
    keys = (key for key, _ in flatten(preset(group, option), f"{group}." if group else ""))
    return frozenset(key for key in keys if not key.startswith(("defaults", "hydra.")) and not key.endswith(".kind"))


def check_keys(config: Settings) -> None:
    """Refuse a key that nothing reads, or a missing one. Hydra lets both through after `+` or `~`."""
    known = set(_keys()) | _keys("network", "L3K2M8")
    for group in GROUPS:
        if group != "network":
            known |= _keys(group, config[group]["name"])
    given = {key for key, _ in flatten(config)}
    for key in sorted(given - known):
        if not key.startswith(OPEN_SECTIONS) or not any(other.startswith(OPEN_SECTIONS) for other in known):
            raise InputError(unknown_key(key))
    for key in sorted(known - given):
        if not key.startswith(OPEN_SECTIONS):
            raise InputError(f"{key} has no value; give it one, or leave it at its default")


def unknown_key(key: str) -> str:
    """The message for a key that the chosen configuration lacks."""
    homes = {
        known: f"{group}={option}"
        for group in GROUPS
        for option in options(group)[::-1]
        for known in _keys(group, option)
    }
    if key in homes:
        return f"{key} is not a setting here; it belongs to others, such as {homes[key]}"
    every = sorted({*homes, *_keys(), *GROUPS})
    inside = [known for known in every if known.startswith(f"{key}.")]
    if inside:
        return f"{key} takes no value itself; set {', '.join(inside)}"
    close = [known for known in every if known.endswith(f".{key}")] or difflib.get_close_matches(key, every, 1)
    return f"{key} is not a setting; " + (f"did you mean {close[0]}?" if close else "--help lists them")
