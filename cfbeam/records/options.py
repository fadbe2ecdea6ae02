"""The settings that only the command has, and what follows from all declarations: effect, record and identity."""

import json
import re
from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any

from cfbeam.channels.array import Array
from cfbeam.channels.fading import check_blocks
from cfbeam.channels.files.layouts import Layout
from cfbeam.channels.models.drawing import PRESETS
from cfbeam.channels.radio import Radio
from cfbeam.errors import InputError
from cfbeam.methods.codebook import CodebookOptions
from cfbeam.methods.loading import PARAMETER_DEFAULTS
from cfbeam.methods.options import STAGES, MethodOptions
from cfbeam.precoding.own.arguments import READS
from cfbeam.settings import (
    Options,
    Role,
    Setting,
    Values,
    choice,
    declared,
    flag,
    flatten,
    in_effect,
    integer,
    number,
    optional,
    setting,
    settled,
)

Settings = dict[str, Any]
"""Settings as nested dictionaries, as Hydra composes them and the result files record them."""

MAX_REALIZATIONS = 10**9
_SET_SIZE = optional(integer(1, 10**8))
TASKS = ("simulate", "train", "reproduce", "report")
ORDER = (
    "task",
    "network",
    "channel",
    "direction",
    "subcarriers",
    "blocks",
    "radio",
    "array",
    "codebook",
    "csi",
    "phase_error_deg",
    "rate",
    "power_control",
    "scaling",
    "algo",
    "rf",
)
"""Records and tables have these first: the world before the method."""

OVERRIDDEN = "overridden"
"""The key under which a run records the settings that define its named method, and that the user has changed."""

UNUSED = "unused"
"""Likewise for the settings that the arrays of its channel file take the place of."""

POINT = "x."
"""Before the name that a user gives to the x axis in `compare`. It is the key of a run's place on that axis."""

REMARKS = (OVERRIDDEN, UNUSED, PARAMETER_DEFAULTS, READS)
"""These are for reports, and no part of a run's identity."""

CHANNELS: dict[str, Options] = {**PRESETS, "file": Layout()}


def _task(*names: str) -> Any:
    return lambda values: values["task"] in names


def _check_device(name: str, value: object) -> None:
    if not re.fullmatch(r"auto|cpu|cuda(:(0|[1-9]\d?))?", str(value)):
        raise InputError(f"{name}={value} is unknown; choose from auto, cpu, cuda, cuda:1")


@dataclass(frozen=True)
class ReportOptions(Options):
    """The settings of a report, and of the one that ends a sweep.

    Attributes:
        baseline: The label that the others are compared with.
        x: The setting on the x axis.
        width_in: The figures' width in inches.
        mbps: Whether rates are shown in Mbit/s.
    """

    section, role = "report", Role.HOUSEKEEPING
    baseline: str | None = setting(None, when=_task("report"))
    x: str | None = setting(None, when=_task("report"))
    width_in: float = setting(3.5, number(2, 30), when=_task("report"))
    mbps: bool = setting(False, flag, when=_task("report"))


@dataclass(frozen=True)
class RunOptions(Options):
    """What a job does, where, and what it saves. docs/settings.md explains them."""

    role = Role.OUTPUT
    task: str = setting("simulate", choice(TASKS))
    method: str | None = setting(None, role=Role.NAME)
    label: str | None = setting(None, role=Role.NAME)
    realizations: int | None = setting(
        None, optional(integer(1, MAX_REALIZATIONS)), role=Role.COUNT, when=_task("simulate")
    )
    subcarriers: int = setting(1, integer(), role=Role.CONDITIONS)
    blocks: int | str | None = setting(None, check_blocks, role=Role.CONDITIONS)
    shard: int = setting(0, integer(0), role=Role.CHANNELS, when=_task("simulate"))
    shards: int = setting(1, integer(), role=Role.COUNT, when=_task("simulate"))
    device: str = setting("auto", _check_device, role=Role.MACHINE)
    batch_size: int | None = setting(None, optional(integer()), role=Role.MACHINE)
    threads: int | None = setting(None, optional(integer(1, 4096)), role=Role.MACHINE)
    save_channels: bool = setting(False, flag)
    save_precoders: bool = setting(False, flag)
    save_mat: bool = setting(False, flag, role=Role.HOUSEKEEPING)
    overwrite: bool = setting(False, flag, role=Role.HOUSEKEEPING)
    train_size: int | None = setting(None, _SET_SIZE, key="train.size", role=Role.PARAMETER, when=_task("train"))
    test_size: int | None = setting(None, _SET_SIZE, key="test.size", role=Role.COUNT, when=_task("train"))
    figures: Any = setting(tuple(range(4, 12)), role=Role.HOUSEKEEPING, when=_task("reproduce"))
    quick: bool = setting(False, flag, when=_task("reproduce"))
    path: str | None = setting(None, role=Role.HOUSEKEEPING, when=_task("report"))
    radio: Radio = field(default_factory=Radio)
    array: Array = field(default_factory=Array)
    codebook: CodebookOptions = field(default_factory=CodebookOptions)
    report: ReportOptions = field(default_factory=ReportOptions)

    @property
    def unsaved(self) -> list[str]:
        """The arrays of a solution that the run does not want."""
        return ["precoders"] * (not self.save_precoders) + ["h", "h_estimate"] * (not self.save_channels)


def _kinds_for(channel: str) -> list[type[Options]]:
    return [RunOptions, *([type(CHANNELS[channel])] if channel in CHANNELS else []), MethodOptions]


def settings_for(channel: str) -> dict[str, Setting]:
    """Every declared setting of a run on that kind of channel, by key."""
    return {key: item for kind in _kinds_for(channel) for key, item in declared(kind).items()}


def roles(values: Values) -> dict[str, Role]:
    """The role of each of a run's values. Those that are not declared, such as checksums, follow their section."""
    known = settings_for(values.get("channel.name", ""))
    stated = {key: item.role for key, item in known.items()}
    stated |= {key: Role.NAME for key in values if key.partition(".")[0] in REMARKS}
    stated |= {key: Role.CONDITIONS for key in values if key.startswith(POINT)}
    return {
        key: stated.get(key, Role.CHANNELS if key.startswith(("network.", "channel.")) else Role.PARAMETER)
        for key in values
    }


def effective(values: Values) -> dict[str, Any]:
    """Those of a run's values that have an effect. The ones that it lacks are as in older runs."""
    known = settings_for(values["channel.name"])
    whole = settled(known, {key: item.older for key, item in known.items()} | dict(values))
    counted = in_effect(_kinds_for(values["channel.name"]), STAGES, whole)
    keys = sorted(whole, key=lambda key: ORDER.index(head) if (head := key.partition(".")[0]) in ORDER else len(ORDER))
    return {key: whole[key] for key in keys if key in counted or key not in known}


def fingerprint(settings: Settings, also: Collection[str] = ()) -> str:
    """A run's identity as text. It tells apart ways of doing the work only where their keys are in `also`."""

    def plain(value: Any) -> Any:
        if isinstance(value, list):
            return list(map(plain, value))
        return int(value) if isinstance(value, float) and value.is_integer() else value

    values = dict(flatten(settings))
    machine = {key: values[key] for key, role in roles(values).items() if role is Role.MACHINE and key in also}
    return json.dumps({key: plain(value) for key, value in (identity(settings) | machine).items()}, sort_keys=True)


def identity(settings: Settings) -> dict[str, Any]:
    """The recorded settings that decide a run's results, by key, less those that are as in older runs.

    An earlier release may have recorded one that has no effect, which is left out too.
    """
    values = dict(flatten(json.loads(json.dumps(settings))))
    if "channel.name" in values:
        values = {key: values[key] for key in effective(values) if key in values}
    known = settings_for(values.get("channel.name", ""))
    return {
        key: values[key]
        for key, role in roles(values).items()
        if role.decides and (key not in known or values[key] != json.loads(json.dumps(known[key].older)))
    }
