"""The error and the warning that bad input raises, and the checks that raise it."""

import difflib
import logging
import math
import sys
import warnings
from collections.abc import Iterable, Sequence
from functools import cache
from numbers import Integral, Real


class InputError(ValueError):
    """A setting or a file is wrong. The message is one line that names the cause and the remedy."""


class InputWarning(UserWarning):
    """Input that can be used, but probably does not mean what it was taken to mean. The message names the remedy."""


def warn(doubt: str) -> None:
    """Issue an `InputWarning`, as from the first line outside this package that led to it."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_globals.get("__name__", "").startswith(("cfbeam.", "torch.")):
        frame, level = frame.f_back, level + 1
    warnings.warn(doubt, InputWarning, stacklevel=level)


def note(message: str) -> None:
    """Log what a user should know, but need not mend. The command prints it as a note."""
    logging.getLogger("cfbeam").warning(message)


note_once = cache(note)
"""The same, once in a process."""


def suggestion(word: object, choices: Iterable[str]) -> str:
    """A remedy for a word that is none of `choices`: the nearest one, or else all of them."""
    options = list(choices)
    close = difflib.get_close_matches(str(word), options, n=1, cutoff=0.7)
    return f"did you mean {close[0]}?" if close else f"choose from {', '.join(options)}"


def first_few(names: Sequence[str], most: int, between: str = ", ") -> str:
    """A list for a message, cut short after the `most` names."""
    return between.join([*names[:most], "..."] if len(names) > most else names)


def check_choice(name: str, value: object, choices: Iterable[str]) -> None:
    """Require one of `choices`."""
    options = list(choices)
    if not isinstance(value, str) or value not in options:
        raise InputError(f"{name}={value} is unknown; {suggestion(value, options)}")


def check_integer(name: str, value: object, minimum: int = 1, maximum: float = math.inf) -> None:
    """Require a whole number from `minimum` to `maximum`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise InputError(f"{name}={_shown(value)} is not valid; give a whole number of at least {minimum}")
    if int(value) > maximum:
        raise InputError(f"{name}={value} is past the limit; give at most {maximum:,}")


def check_number(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> None:
    """Require a finite number from `low` to `high`."""
    try:
        number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    except OverflowError:
        number = math.inf
    if not (math.isfinite(number) and low <= number <= high):
        limits = f" from {low:g} to {high:g}" if math.isfinite(high) else f" of at least {low:g}"
        raise InputError(f"{name}={_shown(value)} is not valid; give a number{limits if math.isfinite(low) else ''}")


def check_flag(name: str, value: object) -> None:
    """Require true or false."""
    if not isinstance(value, bool):
        raise InputError(f"{name}={_shown(value)} is not valid; give true or false")


def _shown(value: object) -> str:
    """Text keeps its quotes, or "2" would look like the number that was asked for."""
    return f'"{value}"' if isinstance(value, str) else str(value)
