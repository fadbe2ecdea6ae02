"""Between the user's command line and Hydra's."""

import json
import os
import re
import secrets
from itertools import pairwise
from pathlib import Path

from hydra.core.override_parser.types import Quote, QuotedString

from cfbeam.methods.functions import look_in
from cfbeam.runs.settings.given import settled_by_choices, typed_in, written
from cfbeam.runs.settings.offer import offer
from cfbeam.runs.settings.schema import GROUPS, defaults

FOLDERS = ("hydra.run.dir", "hydra.sweep.dir")
TEXT = (
    "channel.path",
    "channel.variable",
    "codebook.path",
    "codebook.variable",
    "algo.model",
    "algo.function",
    "channel.cache",
    "channel.ap_positions",
    "channel.user_positions",
    "label",
    "report.baseline",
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
    flags, overrides = list[str](), list[str]()
    for previous, argument in zip(["", *arguments], arguments, strict=False):
        is_flag = argument.startswith("-") or (previous in FLAGS_WITH_VALUES and "=" not in argument)
        (flags if is_flag else overrides).append(argument)
    words = list(pairwise(word for flag in flags for word in flag.split("=", 1)))
    folders = [Path(folder) for flag, folder in words if flag in ("--config-dir", "-cd", "--config-path", "-cp")]
    look_in(folders)
    offer(folders)
    typed = typed_in(overrides)
    files = {group: written(group, option, folders) for group, option in typed.items()}
    modes = [values.get("hydra.mode") for values in (typed, *files.values())]
    sweep = bool({"-m", "--multirun"} & set(flags)) or next(filter(None, modes), None) == "MULTIRUN"
    if any(flag in ("--cfg", "-c") for flag, _ in words):  # No job will run, so this is the last chance.
        settled = settled_by_choices(typed, files, folders, typed.get("method"))
        overrides += [f"{key}={json.dumps(value)}" for key, value in settled.items()]
    overrides = [prepare_override(override, sweep) for override in overrides]
    # It acts only in a sweep, which any of the user's files may ask for.
    overrides.append("++hydra.callbacks.sweep._target_=cfbeam.runs.sweeps.SweepWatch")
    overrides.append(f"++hydra.callbacks.sweep.name=sweep-{secrets.token_hex(4)}")
    if "task=reproduce" in overrides and "hydra.run.dir" not in typed:
        # A fixed folder, so that the same command goes on where it stopped.
        quick = "quick=true" in map(str.lower, overrides)
        overrides.append("hydra.run.dir=outputs/reproduction" + "-quick" * quick)
    return overrides + flags


def prepare_override(override: str, sweep: bool = False) -> str:
    """Make `+key=` and `key=` mean the same, and any path or label a literal."""
    match = OVERRIDE.fullmatch(override)
    if match is None:
        return override
    plus, key, value = match.groups()
    is_list = key.endswith("_positions") and value.startswith("[")
    if key in TEXT and not value.startswith(("'", '"')) and not is_list:
        parts = re.split(r",(?![^\[]*\])", value) if sweep and key not in (*FOLDERS, "report.baseline") else [value]
        quoted = (QuotedString(os.path.expanduser(part), Quote.single).with_quotes() for part in parts)
        value = ",".join(part if part == "null" else text for part, text in zip(parts, quoted, strict=True))
    if key == "channel.axes" and not sweep:
        value = value.replace(",", "")
    if key in (*GROUPS, *FOLDERS, "method", "task", "quick"):
        plus = ""
    elif isinstance(defaults().get(key), dict) and re.match("[A-Za-z_]", value):
        plus = "+"  # A preset of the user's own, for a section that has none of ours.
    elif key in defaults() or ("." in key and (plus or not key.startswith("hydra."))):
        plus = "++"  # A preset may have left the key out. `check_keys` refuses those that are unknown.
    return f"{plus}{key}={value}"
