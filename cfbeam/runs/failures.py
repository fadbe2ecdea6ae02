"""Every failure that a user can cause or mend, as one line and an exit code."""

import errno
import re
import signal
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from hydra.errors import HydraException, OverrideParseException
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from cfbeam.compute.memory import is_out_of_memory
from cfbeam.errors import InputError, suggestion
from cfbeam.runs.settings.schema import unknown_key
from cfbeam.runs.terminal import tell
from cfbeam.user_functions import OWN_FAULT

BAD_SETTINGS = (HydraException, OmegaConfBaseException, YAMLError)
LAUNCHER_EXTRAS = {"joblib": "joblib", "submitit_local": "slurm", "submitit_slurm": "slurm"}
REMEDIES = {
    "free some space or choose another folder": ("ENOSPC", "EDQUOT", "EFBIG"),
    "change its permissions, or choose a folder you can write to": ("EACCES", "EPERM", "EROFS"),
    "check that path": ("ENOENT", "ENOTDIR", "EISDIR", "EEXIST", "ENAMETOOLONG", "ELOOP"),
}


class Terminated(KeyboardInterrupt):
    """SIGTERM, handled as Ctrl-C is."""


def terminate(number: int, frame: FrameType | None) -> None:
    """The handler of SIGTERM."""
    raise Terminated


@contextmanager
def exiting_on_failure() -> Iterator[None]:
    """Exit with 2 for bad input, 1 for a lack of disk or memory, and 128 plus the number of a signal."""
    try:
        yield
    except KeyboardInterrupt as stop:
        tell("stopped", "; ".join(getattr(stop, "__notes__", [])[-1:]) or "no run had begun")
        sys.exit(128 + (signal.SIGTERM if isinstance(stop, Terminated) else signal.SIGINT))
    except Exception as error:
        if is_users_own(error):
            raise
        bad_input = isinstance(error, (InputError, *BAD_SETTINGS)) or bool(_undecodable_settings(error))
        if not (bad_input or isinstance(error, OSError) or is_out_of_memory(error)):
            raise  # A fault of ours, whose traceback is worth having.
        tell("error", describe(error))
        sys.exit(2 if bad_input else 1)


def is_users_own(error: BaseException) -> bool:
    """Whether an error comes from the user's own code, whose traceback they need."""
    return OWN_FAULT in getattr(error, "__notes__", [])


def describe(error: Exception) -> str:
    """One line, with the remedy where it is known."""
    text, notes = " ".join(str(error).split()), getattr(error, "__notes__", [])
    if is_users_own(error):
        return f"{type(error).__name__}: {text[:300]} ({OWN_FAULT})"
    if isinstance(error, InputError):
        return str(error)
    if name := _undecodable_settings(error):
        return f"the settings file {name} is not UTF-8; save it in that encoding"
    if isinstance(error, BAD_SETTINGS):
        return _describe_hydras(error, text)
    if isinstance(error, OSError):
        cause = f"{error.strerror or text}{f' ({error.filename})' if error.filename else ''}"
        remedies = [remedy for remedy, numbers in REMEDIES.items() if errno.errorcode.get(error.errno or 0) in numbers]
        return "; ".join([cause, *remedies, *notes])
    if is_out_of_memory(error):
        return "; ".join(["out of memory", "use a smaller network or fewer algo.inits", *notes])
    return f"{type(error).__name__}: {text[:300]}"


def _undecodable_settings(error: Exception) -> str | None:
    """The YAML file that Hydra failed to decode, if that is the error. Its message names none."""
    if isinstance(error, UnicodeDecodeError):
        for frame, _ in traceback.walk_tb(error.__traceback__):
            if frame.f_code.co_name == "load_config" and "config_path" in frame.f_locals:
                return str(frame.f_locals["config_path"])
    return None


def _describe_hydras(error: Exception, text: str) -> str:
    if found := re.search(r"Could not find '(.+)/([^/]+?)'(?:.*?options in '.*?':(.*?)Config search)?", text):
        group, option = found[1], found[2]
        if group == "network":
            return f"network={option} is not valid; give APs, users and antennas as in L3K2M8"
        if option in LAUNCHER_EXTRAS:
            return f'the {option} launcher is not installed; add it with pip install ".[{LAUNCHER_EXTRAS[option]}]"'
        if group == "method":
            remedy = suggestion(option, (found[3] or "").split())
            return f"method={option} is unknown; {remedy} (your own is DIR/method/NAME.yaml, with --config-dir DIR)"
        return f"{group}={option} is unknown; {suggestion(option, (found[3] or '').split())}"
    if isinstance(error, OverrideParseException):
        return f"{error.override} cannot be read; write key=value, and quote a value that has spaces or brackets"
    if found := re.search(r"No match in the defaults list.*use (\+\S+)", text):
        return f"{found[1][1:]} adds a group of your own; write {found[1]}"
    if found := re.search(r"Could not override '([\w.]+)'", text):
        return unknown_key(found[1])
    if found := re.search(r"Ambiguous value for argument '(.*?)'", text):
        return f"{found[1]} gives several values; add -m to sweep, or write a list as [a,b]"
    return f"{text[:300]}; --help lists the settings"
