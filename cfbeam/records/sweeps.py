"""The jobs that a sweep's record lists. Outside `runs/`, only this module knows Hydra."""

from itertools import product
from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException
from yaml import YAMLError

from cfbeam.records.presets import read_yaml

NUMBERED = "${hydra.job.num}"
"""The `hydra.sweep.subdir` with which a job's folder is named by its number."""


def jobs_of(hydra: Any) -> list[list[str]]:
    """Each job's overrides, from a sweep's own settings; none if another sweeper chooses them as it goes."""
    if "BasicSweeper" not in hydra["sweeper"]["_target_"]:
        return []
    lines = [f"{key}={value}" for key, value in (hydra["sweeper"].get("params") or {}).items()]
    values = {
        item.get_key_element(): item.sweep_string_iterator()
        if item.is_sweep_override()
        else [item.get_value_element_as_str()]
        for item in OverridesParser.create().parse_overrides([*lines, *hydra["overrides"]["task"]])
    }
    return [[f"{key}={value}" for key, value in zip(values, job, strict=True)] for job in product(*values.values())]


def planned_jobs(path: Path) -> int:
    """How many numbered jobs a sweep set out to run, from its `multirun.yaml`; 0 if that cannot be told."""
    try:
        hydra = read_yaml(path)["hydra"]
        return len(jobs_of(hydra)) if hydra["sweep"]["subdir"] == NUMBERED else 0
    except (HydraException, YAMLError, OSError, ValueError, KeyError, TypeError):
        return 0
