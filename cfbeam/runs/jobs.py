"""One of Hydra's jobs: check the settings, and hand them to the task."""

import contextlib
import traceback
from importlib import import_module
from pathlib import Path

import torch
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from cfbeam.errors import InputError, check_choice, check_integer
from cfbeam.runs.failures import describe, exiting_on_failure
from cfbeam.runs.machine import keep_freed_memory, share_of_threads
from cfbeam.runs.settings.schema import Settings, check_keys
from cfbeam.runs.store.folder import FAILED, write_json
from cfbeam.runs.terminal import relay_library_notes, tell, tolerate_any_encoding

TASKS = {
    "simulate": "cfbeam.runs.tasks.simulate",
    "train": "cfbeam.runs.tasks.train",
    "reproduce": "cfbeam.runs.reproduction.reproduce",
    "report": "cfbeam.runs.reports.report",
}
"""The module of each task. It has `run(config, folder, typed)`, and is imported only when needed."""


def run_job(config: DictConfig) -> None:
    """Run one job. In a sweep, a failure is recorded and the other jobs go on."""
    tolerate_any_encoding()  # A launcher's workers start here.
    relay_library_notes()
    hydra = HydraConfig.get()
    folder = Path(hydra.runtime.output_dir)
    typed = [override for override in hydra.overrides.task if not override.startswith("~")]
    if hydra.mode != RunMode.MULTIRUN:
        try:
            with exiting_on_failure():
                _run_task(config, folder, typed)
        finally:
            with contextlib.suppress(OSError):
                folder.rmdir()  # Only if nothing was written.
        return
    try:
        (folder / FAILED).unlink(missing_ok=True)
        _run_task(config, folder, typed)
    except Exception as error:
        tell("error", f"job {hydra.job.num}: {describe(error)}")
        details = None if isinstance(error, InputError) else traceback.format_exc()
        write_json(
            folder / FAILED,
            {"format": 1, "overrides": typed, "error": describe(error), "traceback": details},
        )


def plain_settings(config: DictConfig) -> Settings:
    """Composed settings as plain containers, with every key checked."""
    settings: Settings = OmegaConf.to_container(config, resolve=True, throw_on_missing=True)  # type: ignore[assignment]
    check_keys(settings)
    check_choice("task", settings["task"], TASKS)
    return settings


def _run_task(config: DictConfig, folder: Path, typed: list[str]) -> None:
    settings, hydra = plain_settings(config), HydraConfig.get()
    threads = settings["threads"]
    if threads is None and hydra.mode == RunMode.MULTIRUN:
        from joblib import cpu_count

        threads = share_of_threads(hydra.launcher, cpu_count())
    if threads is not None:
        check_integer("threads", threads)
        torch.set_num_threads(threads)
    keep_freed_memory()
    keys = {override.lstrip("+").partition("=")[0] for override in typed}
    import_module(TASKS[settings["task"]]).run(settings, folder, keys)
