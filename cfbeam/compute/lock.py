"""One writer at a time, on any file system. A lock never outlives its holder for long."""

import contextlib
import errno
import os
import socket
import threading
import uuid
from collections.abc import Iterator
from pathlib import Path

try:
    import fcntl
except ImportError:  # Windows
    fcntl = None  # type: ignore[assignment]

HEARTBEAT_S, LEASE_S = 5.0, 60.0
"""Without `flock`, the holder touches a file this often, and loses it when it has not for that long."""


class Locked(Exception):
    """Another process holds the lock."""


@contextlib.contextmanager
def locked(path: Path) -> Iterator[None]:
    """Hold the lock that the file `path` stands for, or raise `Locked`."""
    with path.open("ab") as file:
        try:
            if fcntl is None:
                raise OSError(errno.ENOSYS, "no flock")
            fcntl.flock(file.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
            lease: contextlib.AbstractContextManager[None] = contextlib.nullcontext()
        except (BlockingIOError, PermissionError):
            raise Locked from None
        except OSError:
            lease = _leased(path)
        with lease:
            yield


@contextlib.contextmanager
def _leased(path: Path) -> Iterator[None]:
    lease, mine = path.with_name(f"{path.name}.lease"), f"{socket.gethostname()} {os.getpid()} {uuid.uuid4().hex}"
    with contextlib.suppress(FileNotFoundError):
        holder = lease.read_text()
        path.touch()  # The file server's clock is the only one that all hosts share.
        expired = path.stat().st_mtime - lease.stat().st_mtime > LEASE_S
        if (expired or _has_died(holder)) and lease.read_text() == holder:
            lease.unlink()
    try:
        with lease.open("x") as file:
            file.write(mine)
    except FileExistsError:
        raise Locked from None

    def beat() -> None:
        while not done.wait(HEARTBEAT_S):
            with contextlib.suppress(OSError):
                os.utime(lease)

    done = threading.Event()
    threading.Thread(target=beat, daemon=True).start()
    try:
        yield
    finally:
        done.set()
        with contextlib.suppress(OSError):
            if lease.read_text() == mine:
                lease.unlink()


def _has_died(holder: str) -> bool:
    """Whether the holder was a process of this host that is gone."""
    host, process, *_ = [*holder.split(), "", ""]
    if host != socket.gethostname() or not process.isdecimal() or os.name != "posix":
        return False
    try:
        os.kill(int(process), 0)
    except OSError as error:
        return error.errno == errno.ESRCH
    return False
