"""Writing a file whole or not at all, and reading text however an editor saved it."""

import codecs
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from cfbeam.compute.lock import check_held

PARTIAL = ".*.partial"
"""The pattern of the names under which files are written."""


def partial_for(path: Path) -> Path:
    """A name beside `path` that no other writer has."""
    return path.with_name(PARTIAL.replace("*", f"{path.name}.{secrets.token_hex(4)}"))


@contextmanager
def atomic(path: Path) -> Iterator[IO[bytes]]:
    """A file that appears under `path` whole or not at all, and not after this process has lost its lock."""
    partial = partial_for(path)
    try:
        with partial.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        check_held(path)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def read_text(path: Path) -> str:
    """A user's text, from UTF-8, UTF-16, UTF-32 or Windows's Western encoding, with plain spaces and line ends."""
    data = path.read_bytes()
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    else:
        encoding = "utf-16-le" if data[1:2] == b"\0" else "utf-16-be" if data[:1] == b"\0" else "utf-8"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252", "replace")
    return text.replace("\r\n", "\n").translate({0x0D: "\n", 0xA0: " ", 0xFEFF: None, 0x200B: None, 0x1A: None})
