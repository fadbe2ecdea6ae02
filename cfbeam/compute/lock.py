"""One writer at a time, on any file system. A lock never outlives its holder for long."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import SoftFileLease, Timeout, lock_descriptor, unlock_descriptor

HEARTBEAT_S, LEASE_S = 5.0, 60.0
"""Without `flock`, the holder touches a file this often, and loses it when it has not for that long."""


class Locked(Exception):
    """Another process holds the lock."""


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Hold the lock that the file `path` stands for, or raise `Locked`."""
    with path.open("ab") as file, ExitStack() as stack:
        try:
            if not lock_descriptor(file.fileno(), blocking=False):
                raise Locked
        except OSError:
            stack.callback(_lease(path).release)
        else:
            stack.callback(unlock_descriptor, file.fileno())
        yield


def _lease(path: Path) -> SoftFileLease:
    marker = path.with_name(f"{path.name}.lease")
    # filelock takes over from another host only after it has watched the lease for that long, and we do not wait.
    with suppress(FileNotFoundError):
        path.touch()  # The file server's clock is the only one that all hosts share.
        if path.stat().st_mtime - marker.stat().st_mtime > LEASE_S:
            marker.unlink()
    lease = SoftFileLease(marker, lease_duration=LEASE_S, heartbeat_interval=HEARTBEAT_S)
    for _ in range(2):  # The first try may only clear away the lease of a process that has died on this host.
        with suppress(Timeout):
            lease.acquire(blocking=False)
            return lease
    raise Locked
