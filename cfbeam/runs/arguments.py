"""Between the user's command line and Hydra's."""

import os
import re

from hydra.core.config_store import ConfigStore
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import MissingConfigException, OverrideParseException

from cfbeam.errors import suggestion
from cfbeam.network import NAME
from cfbeam.runs.schema import CONF, GROUPS, OPEN_SECTIONS, options, read_yaml, unknown_key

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
EXTRAS = {"joblib": "joblib", "submitit": "slurm", "slurm": "slurm"}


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


def explain(error: Exception) -> str:
    """One of Hydra's errors as one line with a remedy."""
    text = " ".join(str(error).split())
    if isinstance(error, MissingConfigException) and error.missing_cfg_file and "/" in error.missing_cfg_file:
        group, _, option = error.missing_cfg_file.rpartition("/")
        if group == "network":
            return f"network={option} is not valid; give APs, users and antennas as in L3K2M8"
        extra = EXTRAS.get(option.partition("_")[0]) if group == "hydra/launcher" else None
        if extra and option not in (error.options or []):
            return f"{group}={option} is not installed; install cfbeam with its extra, as in pip install '.[{extra}]'"
        return f"{group}={option} is unknown; {suggestion(option, error.options or [])}"
    if isinstance(error, OverrideParseException):
        return f"{error.override} cannot be read; write key=value, with quotes around a value that has spaces or brackets"
    if found := re.search(r"Could not override '([\w.]+)'", text):
        return unknown_key(found[1])
    if found := re.search(r"Ambiguous value for argument '(.*?)'", text):
        return f"{found[1]} gives several values; add -m to sweep over them, or write a list as [a,b]"
    return f"{text[:300]}; --help lists the settings"
