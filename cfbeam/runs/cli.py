"""The command's entry: Hydra in, one task out."""

import os
import shlex
import signal
import sys
import textwrap
from pathlib import Path
from typing import Any

import hydra
from hydra.experimental.callback import Callback
from omegaconf import DictConfig, OmegaConf

from cfbeam.runs.failures import describe, exiting_on_failure, terminate
from cfbeam.runs.jobs import run_job
from cfbeam.runs.settings.arguments import prepare_arguments
from cfbeam.runs.settings.schema import CONF, options
from cfbeam.runs.terminal import tell, tolerate_any_encoding


class SweepWatch(Callback):
    """Learns where a sweep's folder is, which Hydra tells only its callbacks."""

    folder: Path | None = None

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        SweepWatch.folder = Path(config.hydra.sweep.dir)


def _choices(group: str, default: str) -> str:
    """A group's choices for the help, in the column that it has for them."""
    return ("\n" + 13 * " ").join(textwrap.wrap(", ".join(dict.fromkeys([default, *options(group)])), 65))


def main() -> None:
    """Run the command line in `sys.argv`."""
    signal.signal(signal.SIGTERM, terminate)
    os.environ["HYDRA_FULL_ERROR"] = "1"  # Hydra then leaves errors to us.
    tolerate_any_encoding()
    OmegaConf.register_new_resolver("choices", _choices, replace=True)
    SweepWatch.folder = None
    with exiting_on_failure():
        sys.argv[1:] = prepare_arguments(sys.argv[1:])
        sound = _launch()
        if SweepWatch.folder is not None and not (_report_sweep(SweepWatch.folder) and sound):
            sys.exit(1)


def _launch() -> bool:
    """Let Hydra run the jobs. Returns false if a sweep's launcher failed after some had begun."""
    try:
        hydra.main(str(CONF), "config", version_base="1.3")(run_job)()
    except KeyboardInterrupt as stop:
        if SweepWatch.folder is not None:
            again = f"hydra.sweep.dir={shlex.quote(str(SweepWatch.folder))}"
            stop.__notes__ = [f"finished work is kept: to go on, run the same command with {again}"]
        raise
    except Exception as error:
        # A worker that is killed fails in the launcher. The other jobs still get their report.
        if SweepWatch.folder is None or not any(SweepWatch.folder.glob("*/settings.json")):
            raise
        tell("error", describe(error))
        return False
    return True


def _report_sweep(folder: Path) -> bool:
    """Write and print a sweep's report. Returns whether every job finished."""
    from cfbeam.runs.reports.report import write_report

    return not write_report(folder, folder).unfinished
