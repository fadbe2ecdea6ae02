"""What the command prints. Results go to standard output, and all else to standard error."""

import codecs
import hashlib
import io
import logging
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

from tqdm import tqdm

from cfbeam.errors import InputWarning
from cfbeam.reports.page import in_columns

REMARKS = ("note", "warning", "positions", "channels")
PLAIN = {"±": "+/-", "µ": "u", "°": " deg", "–": "-", "−": "-"}


class _Unread:
    """A stream whose reader may leave, as `head` does. What is written after that is dropped."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with self._tolerating():
            self._stream.write(text)
        return len(text)

    def flush(self) -> None:
        with self._tolerating():
            self._stream.flush()

    @contextmanager
    def _tolerating(self) -> Iterator[None]:
        try:
            yield
        except BrokenPipeError:
            with open(os.devnull, "w") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())


def tolerate_any_output() -> None:
    """Let no run fail on what it prints: spell out what the encoding lacks, and go on if a pipe's reader has left."""

    def spell(error: UnicodeError) -> tuple[str, int]:
        assert isinstance(error, UnicodeEncodeError)
        return "".join(PLAIN.get(sign, "?") for sign in error.object[error.start : error.end]), error.end

    codecs.register_error("cfbeam", spell)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="cfbeam")
    for name in ("stdout", "stderr"):
        if (stream := getattr(sys, name)) is getattr(sys, f"__{name}__") and stream is not None:
            setattr(sys, name, _Unread(stream))


_memories: list[tuple[set[str], Path | None]] = []


def tell(kind: str, message: str) -> None:
    """One line, such as a `note`, a `warning` or an `error`."""
    line = f"{kind}: {' '.join(message.splitlines())}"
    if kind not in REMARKS or all(_is_new(line, *memory) for memory in _memories):
        tqdm.write(line, file=sys.stderr)


@contextmanager
def each_once(folder: Path | None = None) -> Iterator[None]:
    """Print no remark twice. Processes that share the `folder` do not repeat each other either."""
    _memories.append((set(), folder))
    try:
        yield
    finally:
        _memories.pop()


def repeat_remarks(folder: Path) -> None:
    """Print those that other processes have made under `each_once(folder)`."""
    for path in sorted(folder.glob("*.said"), key=os.path.getmtime):
        tell(*path.read_text(encoding="utf-8").partition(": ")[::2])


def _is_new(line: str, said: set[str], folder: Path | None) -> bool:
    if line in said:
        return False
    said.add(line)
    if folder is not None:
        data = line.encode(errors="replace")
        try:
            with (folder / f"{hashlib.sha256(data).hexdigest()[:16]}.said").open("xb") as file:
                file.write(data)
        except OSError as error:
            return not isinstance(error, FileExistsError)
    return True


class _Notes(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        tell("note", record.getMessage())


@contextmanager
def relaying_library_notes() -> Iterator[None]:
    """Print what the library logs as the command's own notes, and likewise its warnings. Each comes once."""
    logger, usual = logging.getLogger("cfbeam"), warnings.showwarning
    logger.handlers, logger.propagate = [_Notes()], False

    def show(message: Any, category: type[Warning], *where: Any, **more: Any) -> None:
        if not issubclass(category, InputWarning):
            usual(message, category, *where, **more)
        else:
            tell("warning", str(message))

    with warnings.catch_warnings(action="always", category=InputWarning), each_once():
        warnings.showwarning = show
        yield


def progress_bar(label: str, total: int, unit: str, done: int = 0) -> "tqdm[Any]":
    """A bar that shows on a terminal only, and leaves no trace."""
    return tqdm(
        desc=label,
        total=total,
        initial=done,
        unit=f" {unit}",
        miniters=0,
        disable=None,
        leave=False,
        dynamic_ncols=True,
    )


def print_table(rows: Sequence[Sequence[str]]) -> None:
    """Rows in aligned columns."""
    print("\n".join(in_columns(rows)), flush=True)
