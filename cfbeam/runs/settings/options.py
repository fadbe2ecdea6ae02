"""The settings that only the command has, and what follows from all declarations: effect, record and identity."""

import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from cfbeam.channels.array import DIRECTIONS, Array
from cfbeam.channels.drawing import PRESETS
from cfbeam.channels.files.layouts import Layout
from cfbeam.channels.radio import Radio
from cfbeam.errors import InputError
from cfbeam.method import Method, in_effect
from cfbeam.settings import Options, Setting, Values, choice, declared, flag, integer, number, optional, setting

Settings = dict[str, Any]
"""Settings as nested dictionaries, as Hydra composes them and the result files record them."""

MAX_REALIZATIONS = 10**9
TASKS = ("simulate", "train", "reproduce", "report")
ORDER = (
    "task",
    "network",
    "channel",
    "subcarriers",
    "radio",
    "array",
    "codebook",
    "csi",
    "phase_error_deg",
    "algo",
    "rf",
)
"""Records and tables have these first: the world before the method."""

CHANNELS: dict[str, Options] = {**PRESETS, "file": Layout()}


def _task(*names: str) -> Any:
    return lambda values: values["task"] in names


def _check_device(name: str, value: object) -> None:
    if not re.fullmatch(r"auto|cpu|cuda(:(0|[1-9]\d?))?", str(value)):
        raise InputError(f"{name}={value} is unknown; choose from auto, cpu, cuda, cuda:1")


def _dft(values: Values) -> bool:
    return values["codebook.path"] is None and values["rf.name"] != "digital"


def _shaped(values: Values) -> bool:
    """Whether anything reads the array's shape: the DFT, the estimator, or a search from the angles."""
    by_angles = values["algo.name"] in ("geometry", "learned") and values["channel.name"] == "file"
    return values["codebook.path"] is None or values["csi.name"] == "pilots" or by_angles


@dataclass(frozen=True)
class CodebookOptions(Options):
    """The beams. `rows`, `polarizations` and `first` are those of `array`, unless they are given."""

    section = "codebook"
    rows: int = setting(1, integer(), when=_shaped)
    first: str | None = setting(
        None, optional(choice(DIRECTIONS)), when=lambda values: _shaped(values) and values["codebook.rows"] > 1
    )
    oversampling: int = setting(1, integer(), when=_dft)
    polarizations: int = setting(1, integer(1, 2), when=_shaped)
    path: str | None = setting(
        None, when=lambda values: values["codebook.path"] is not None and values["rf.name"] != "digital", decides=False
    )
    variable: Any = setting(
        None, when=lambda values: values["codebook.path"] is not None and values["rf.name"] != "digital"
    )


@dataclass(frozen=True)
class ReportOptions(Options):
    """The label that the others are compared with, the figures' width in inches, and whether rates are in Mbit/s.

    They are also read by the report that ends a sweep.
    """

    section = "report"
    baseline: str | None = setting(None, when=_task("report"), decides=False)
    width_in: float = setting(3.5, number(2, 30), when=_task("report"), decides=False)
    mbps: bool = setting(False, flag, when=_task("report"), decides=False)


@dataclass(frozen=True)
class RunOptions(Options):
    """What a job does, where, and what it saves. docs/settings.md explains them."""

    task: str = setting("simulate", choice(TASKS))
    method: str | None = setting(None, decides=False)
    label: str | None = setting(None, decides=False)
    realizations: int | None = setting(None, optional(integer(1, MAX_REALIZATIONS)), when=_task("simulate"))
    subcarriers: int = setting(1, integer())
    shard: int = setting(0, integer(0), when=_task("simulate"))
    shards: int = setting(1, integer(), when=_task("simulate"))
    device: str = setting("auto", _check_device, decides=False)
    batch_size: int | None = setting(None, optional(integer()), decides=False)
    threads: int | None = setting(None, optional(integer(1, 4096)), decides=False)
    save_channels: bool = setting(False, flag)
    save_precoders: bool = setting(False, flag)
    save_mat: bool = setting(False, flag, decides=False)
    overwrite: bool = setting(False, flag, decides=False)
    train_size: int | None = setting(None, optional(integer(1, 10**8)), key="train.size", when=_task("train"))
    test_size: int | None = setting(None, optional(integer(1, 10**8)), key="test.size", when=_task("train"))
    figures: Any = setting(tuple(range(4, 12)), when=_task("reproduce"), decides=False)
    quick: bool = setting(False, flag, when=_task("reproduce"))
    path: str | None = setting(None, when=_task("report"), decides=False)
    radio: Radio = field(default_factory=Radio)
    array: Array = field(default_factory=Array)
    codebook: CodebookOptions = field(default_factory=CodebookOptions)
    report: ReportOptions = field(default_factory=ReportOptions)


def settings_for(channel: str) -> dict[str, Setting]:
    """Every declared setting of a run on that kind of channel, by key."""
    return declared(RunOptions) | (declared(type(CHANNELS[channel])) if channel in CHANNELS else {}) | declared(Method)


def effective(values: Values) -> dict[str, Any]:
    """Those of a run's values that have an effect. The ones that it lacks are as in older runs."""
    known = settings_for(values["channel.name"])
    whole = {key: item.older for key, item in known.items()} | dict(values)
    counted = in_effect(known, whole)
    keys = sorted(whole, key=lambda key: ORDER.index(head) if (head := key.partition(".")[0]) in ORDER else len(ORDER))
    return {key: whole[key] for key in keys if key in counted or key not in known}


def identity(settings: Settings) -> dict[str, Any]:
    """The recorded settings that decide a run's results, by key, less those that are as in older runs."""
    values = dict(flatten(json.loads(json.dumps(settings))))
    known = settings_for(values.get("channel.name", ""))
    return {
        key: value
        for key, value in values.items()
        if key not in known or (known[key].decides and value != json.loads(json.dumps(known[key].older)))
    }


def flatten(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Dotted keys and their values."""
    for key, value in settings.items():
        if isinstance(value, Mapping):
            yield from flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def nest(values: Values) -> Settings:
    """The reverse."""
    settings: Settings = {}
    for key, value in values.items():
        *sections, name = key.split(".")
        inner = settings
        for section in sections:
            inner = inner.setdefault(section, {})
        inner[name] = list(value) if isinstance(value, tuple) else value
    return settings
