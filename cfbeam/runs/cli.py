"""The command's entry: Hydra in, one task out, and one line for each kind of failure."""

import os
import signal
import sys
from pathlib import Path
from types import FrameType
from typing import Any

import hydra
from hydra.errors import HydraException
from hydra.experimental.callback import Callback
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from cfbeam.errors import InputError
from cfbeam.runs.arguments import explain, prepare_arguments
from cfbeam.runs.jobs import describe_failure, run_job
from cfbeam.runs.schema import CONF
from cfbeam.runs.terminal import tell


class SweepWatch(Callback):
    """Learns where a sweep's folder is, which Hydra tells only its callbacks."""

    folder: Path | None = None

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        SweepWatch.folder = Path(config.hydra.sweep.dir)


class Terminated(KeyboardInterrupt):
    """SIGTERM, handled as Ctrl-C is."""


def _terminate(number: int, frame: FrameType | None) -> None:
    raise Terminated


def main() -> None:
    """Run the command line in `sys.argv`."""
    signal.signal(signal.SIGTERM, _terminate)
    os.environ["HYDRA_FULL_ERROR"] = "1"  # Errors then reach the handlers below.
    try:
        _run()
    except KeyboardInterrupt as stop:
        advice = getattr(stop, "__notes__", [])
        if SweepWatch.folder is not None:
            advice = [f"to go on, run the same command with hydra.sweep.dir={SweepWatch.folder}"]
        tell("stopped", "; ".join(advice) or "nothing was written")
        sys.exit(128 + (signal.SIGTERM if isinstance(stop, Terminated) else signal.SIGINT))
    except (InputError, OSError, MemoryError) as error:
        tell("error", describe_failure(error))
        sys.exit(2 if isinstance(error, InputError) else 1)
    except (HydraException, OmegaConfBaseException, YAMLError) as error:
        tell("error", explain(error))
        sys.exit(2)


def _run() -> None:
    sys.argv[1:] = prepare_arguments(sys.argv[1:])
    SweepWatch.folder = None
    try:
        hydra.main(str(CONF), "config", version_base="1.3")(run_job)()
    except Exception as error:
        # A worker that is killed fails in the launcher. The other jobs still get their report.
        if SweepWatch.folder is None or not any(SweepWatch.folder.glob("*/settings.json")):
            raise
        tell("error", describe_failure(error))
        _report_sweep(SweepWatch.folder)
        sys.exit(1)
    if SweepWatch.folder is not None and not _report_sweep(SweepWatch.folder):
        sys.exit(1)


def _report_sweep(folder: Path) -> bool:
    """Write and print a sweep's report. Returns whether every job finished."""
    from cfbeam.runs.reports.report import write_report

    return not write_report(folder, folder).unfinished
