"""The command's entry: Hydra in, one task out."""

import os
import shlex
import signal
import sys
import textwrap

import hydra
from omegaconf import OmegaConf

from cfbeam.methods.files import CONF
from cfbeam.precoding.catalog import PRECODERS
from cfbeam.runs.failures import describe, exiting_on_failure, terminate
from cfbeam.runs.jobs import JobFailed, run_job
from cfbeam.runs.settings.arguments import prepare_arguments
from cfbeam.runs.settings.schema import options
from cfbeam.runs.store.summary import shown
from cfbeam.runs.sweeps import SweepWatch, finish_sweep
from cfbeam.runs.terminal import tell, tolerate_any_output


def _choices(group: str, default: str) -> str:
    """A group's choices for the help, in the column that it has for them."""
    names = PRECODERS if group == "precoder" else options(group)
    return ("\n" + 13 * " ").join(textwrap.wrap(", ".join(dict.fromkeys([default, *names])), 65))


def main() -> None:
    """Run the command line in `sys.argv`."""
    signal.signal(signal.SIGTERM, terminate)
    os.environ["HYDRA_FULL_ERROR"] = "1"  # Hydra then leaves errors to us.
    os.environ["MPLBACKEND"] = "agg"  # No window is opened, and a notebook's backend may not be installed here.
    tolerate_any_output()
    OmegaConf.register_new_resolver("choices", _choices, replace=True)
    SweepWatch.sweep = None
    with exiting_on_failure(), SweepWatch.held:
        sys.argv[1:] = prepare_arguments(sys.argv[1:])
        sound = _launch()
        if SweepWatch.sweep is not None and not finish_sweep(SweepWatch.sweep, sound):
            sys.exit(1)


def _launch() -> bool:
    """Let Hydra run the jobs. Returns false if one of a sweep's jobs failed, or its launcher after some had begun."""
    try:
        hydra.main(str(CONF), "config", version_base="1.3")(run_job)()
    except KeyboardInterrupt as stop:
        if SweepWatch.sweep is not None:
            again = f"hydra.sweep.dir={shlex.quote(shown(SweepWatch.sweep.folder))}"
            stop.__notes__ = [f"finished work is kept: to go on, run the same command with {again}"]
        raise
    except JobFailed:
        return False
    except Exception as error:
        # A worker that is killed fails in the launcher. The other jobs still get their report.
        if SweepWatch.sweep is None or not any(SweepWatch.sweep.scratch.glob("*.lock")):
            raise
        tell("error", describe(error))
        return False
    return True
