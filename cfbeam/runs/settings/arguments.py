"""Between the user's command line and Hydra's."""

import os
import re

from hydra.core.config_store import ConfigStore
from hydra.core.override_parser.types import Quote, QuotedString

from cfbeam.network import NAME
from cfbeam.runs.settings.schema import CONF, GROUPS, OPEN_SECTIONS, options, read_yaml

DEFAULT_REALIZATIONS = 1000
FOLDERS = ("hydra.run.dir", "hydra.sweep.dir")
TEXT = (
    "channel.path",
    "channel.variable",
    "codebook.path",
    "codebook.variable",
    "algo.model",
    "path",
    *FOLDERS,
)
OVERRIDE = re.compile(r"(\+{0,2})([\w.]+)=(.*)", re.DOTALL)
FLAGS_WITH_VALUES = {
    "--cfg",
    "-c",
    "--package",
    "-p",
    "--config-path",
    "-cp",
    "--config-name",
    "-cn",
    "--config-dir",
    "-cd",
    "--info",
    "-i",
}


def prepare_arguments(arguments: list[str]) -> list[str]:
    """The command line as Hydra needs it: all overrides together, then the flags."""
    sweep = bool({"-m", "--multirun", "hydra.mode=MULTIRUN"} & set(arguments))
    flags, overrides = [], []
    for previous, argument in zip(["", *arguments], arguments, strict=False):
        if argument.startswith("-") or (previous in FLAGS_WITH_VALUES and "=" not in argument):
            flags.append(argument)
        else:
            overrides.append(prepare_override(argument, sweep))
    if sweep:
        overrides.append("+hydra.callbacks.sweep._target_=cfbeam.runs.cli.SweepWatch")
    elif "task=reproduce" in overrides and not any(item.startswith("hydra.run.dir=") for item in overrides):
        # A fixed folder, so that the same command goes on where it stopped.
        quick = "quick=true" in map(str.lower, overrides)
        overrides.append("hydra.run.dir=outputs/reproduction" + "-quick" * quick)
    return overrides + flags


def prepare_override(override: str, sweep: bool = False) -> str:
    """Make `+key=` and `key=` mean the same, any `LxKyMz` a network, and any path a literal."""
    match = OVERRIDE.fullmatch(override)
    if match is None:
        return override
    plus, key, value = match.groups()
    if key == "network":
        for name in NAME.finditer(value):
            _offer_network(name)
    if key in TEXT and value != "null" and not value.startswith(("'", '"')):
        parts = value.split(",") if sweep and key not in FOLDERS else [value]
        value = ",".join(QuotedString(os.path.expanduser(part), Quote.single).with_quotes() for part in parts)
    if key == "channel.axes" and not sweep:
        value = value.replace(",", "")
    if key in (*GROUPS, *FOLDERS, "task", "quick"):
        plus = ""
    elif key.startswith(OPEN_SECTIONS) or (plus and "." in key) or (plus and _is_setting(key)):
        plus = "++"
    return f"{plus}{key}={value}"


def _is_setting(key: str) -> bool:
    """Whether a key is one of ours, and not a config group of the user's own."""
    return key in read_yaml(CONF / "config.yaml")


def _offer_network(name: re.Match[str]) -> None:
    if name[0] not in options("network"):
        sizes = dict(zip(("aps", "users", "antennas"), map(int, name.groups()), strict=True))
        ConfigStore.instance().store(name[0], sizes | {"realizations": DEFAULT_REALIZATIONS}, group="network")
