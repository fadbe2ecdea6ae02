"""From the arguments of `compare` to a checked job for each method at each point."""

import inspect
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from cfbeam.api import solve
from cfbeam.channels.batch import Channels
from cfbeam.comparing.record import Names, of_channels, of_file, of_method
from cfbeam.errors import InputError, suggestion
from cfbeam.execution.calls import (
    OF_EVERY_BLOCK,
    check_type,
    check_values,
    checked_batch_size,
    method_keywords,
    warn_about_blocks,
)
from cfbeam.methods.files import find_method
from cfbeam.methods.keywords import check_shared, method_for, usual
from cfbeam.methods.method import Method
from cfbeam.records.labels import method_as_written
from cfbeam.records.options import ReportOptions
from cfbeam.reports.words import AUTHORS
from cfbeam.settings import Values
from cfbeam.user_functions import plain

OF_SOLVE = [name for name in inspect.signature(solve).parameters if name not in ("channels", "progress", "options")]
NOT_OF_THE_METHOD = ("method", "batch_size", "keep_blocks")


@dataclass(frozen=True, eq=False)
class Job:
    """A `method` on some `channels`, so many realizations at a time, with the `settings` that its run will record."""

    channels: Channels
    method: Method
    batch_size: int
    settings: Values


def jobs_for(channels: Any, methods: Any, shared: dict[str, Any], options: ReportOptions) -> list[Job]:
    """The jobs, method by method. `options.x` is the key of the points, if there is a curve."""
    points, entries, names, jobs = _points(channels), _entries(methods), Names(), []
    labels = [label for label, _ in entries]
    if options.baseline is not None and str(options.baseline) not in _names_of(entries):
        raise InputError(
            f"baseline={options.baseline} is no label of these methods; {suggestion(options.baseline, labels)}"
        )
    for some in points.values():
        check_values(some)
        warn_about_blocks(some)
    for label, own in entries:
        for point, some in points.items():
            method, batch_size = _checked(label, some, own, shared)
            given = shared | own
            settings = of_channels(some) | ({options.x: plain(point)} if options.x else {})
            settings |= of_method(method, given, names) | {"label": label}
            if given.get("method") is not None:
                settings |= of_file(given["method"], settings)
            jobs.append(Job(some, method, batch_size, settings))
    check_shared(_of_the_method(shared, jobs[0].channels), [job.method for job in jobs])
    return jobs


@contextmanager
def naming(label: str) -> Iterator[None]:
    """Let an `InputError` say which method it is about."""
    try:
        yield
    except InputError as error:
        error.args = (f"{label}: {error}",)
        raise


def _points(channels: Any) -> Mapping[Any, Channels]:
    if isinstance(channels, list | tuple):
        raise InputError("channels is a list; for a curve, give a dictionary from each point to its Channels")
    points = channels if isinstance(channels, Mapping) else {None: channels}
    if not points:
        raise InputError("the dictionary of channels is empty; give the Channels of at least one point")
    for some in points.values():
        check_type(some)
    return points


def _entries(methods: Any) -> list[tuple[str, dict[str, Any]]]:
    """Each method's label, and its own keywords of `solve`."""
    form = 'give a list such as ["small_cells", "user_centric"], or a dictionary such as {"Mine": dict(precoder=mine)}'
    methods = [methods] if isinstance(methods, str | os.PathLike) else methods
    if not isinstance(methods, Iterable) or isinstance(methods, set):
        raise InputError(f"methods is a {type(methods).__name__}; {form}")
    entries = []
    for label, entry in methods.items() if isinstance(methods, Mapping) else ((None, entry) for entry in methods):
        if isinstance(entry, str | os.PathLike):
            label = method_as_written(find_method(entry))["label"] if label is None else label
            entries.append((str(label), {"method": entry}))
        elif isinstance(entry, Mapping) and label is not None:
            entries.append((str(label), dict(entry)))
        else:
            raise InputError(f"{'a method' if label is None else label} is given as a {type(entry).__name__}; {form}")
    if not entries or not all(label.strip() for label, _ in entries):
        raise InputError(f"{'a label is empty' if entries else 'there are no methods'}; {form}")
    return entries


def _names_of(entries: list[tuple[str, dict[str, Any]]]) -> set[str]:
    """All that `baseline` may call the methods."""
    return {name for label, _ in entries for name in (label, AUTHORS.get(label, label))}


def _checked(label: str, channels: Channels, own: dict[str, Any], shared: dict[str, Any]) -> tuple[Method, int]:
    """The method and its batch size."""
    given, for_all = shared | own, _of_the_method(shared, channels)
    if given.get("keep_blocks"):
        raise InputError("compare keeps no blocks; leave keep_blocks out, and use solve for the precoders")
    with naming(label):
        method = method_for(channels, _of_the_method(own, channels), given.get("method"), for_all)
        return method, checked_batch_size(method, channels, given.get("batch_size"), OF_EVERY_BLOCK)


def _of_the_method(keywords: dict[str, Any], channels: Channels) -> dict[str, Any]:
    """Some keywords as `solve` would pass them on."""
    listed = {name: keywords.get(name, usual(name)) for name in OF_SOLVE}
    others = {name: value for name, value in keywords.items() if name not in listed}
    return method_keywords({"channels": channels, **listed, "options": others}, *NOT_OF_THE_METHOD)
