"""One writer at a time, on any file system. A lock never outlives its holder for long.

A writer takes `flock` where there is one, and always a *lease*: a file that it keeps touching. The lease is what other
hosts see where `flock` is missing, or locks one node only.
"""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import SoftFileLease, Timeout, lock_descriptor, unlock_descriptor

from cfbeam.errors import note_once

HEARTBEAT_S, LEASE_S = 5.0, 60.0
"""The holder touches its lease this often, and loses it when another has seen it untouched for that long."""

OVERDUE_BEATS = 3
"""A lease that has missed so many heartbeats is worth waiting for."""

_held: dict[Path, SoftFileLease] = {}
"""This process's leases, by their locks."""

if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_held.clear)


class Locked(Exception):
    """Another process holds the lock."""


class LockLost(OSError):
    """Another process has taken the lock over, so this one must write no more."""


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Hold the lock that the file `path` stands for, or raise `Locked`."""
    with path.open("ab") as file, ExitStack() as stack:
        has_flock = False
        with suppress(OSError):
            if not (has_flock := lock_descriptor(file.fileno(), blocking=False)):
                raise Locked
            stack.callback(unlock_descriptor, file.fileno())
        lease = _held[path.absolute()] = _lease(path.absolute(), has_flock)
        stack.callback(lease.release)
        stack.callback(_held.pop, path.absolute(), None)
        yield


def check_held(target: Path) -> None:
    """Raise `LockLost` if this process has lost a lock in a folder that holds the `target`."""
    for path, lease in list(_held.items()):
        # Another thread may have let go of its lock meanwhile.
        if target.absolute().is_relative_to(path.parent) and not _is_ours(lease) and _held.get(path) is lease:
            raise LockLost(
                f"another process has taken over {path.parent}, as happens when this one stands still for a minute; "
                "let that one finish"
            )


def _is_ours(lease: SoftFileLease) -> bool:
    """The heartbeat reports a loss only at its next beats, so the file is read as well."""
    owner = lease.owner
    return lease.compromise is None and owner is not None and owner.token == lease.token


def _lease(path: Path, has_flock: bool) -> SoftFileLease:
    """filelock takes a lease over at once from a dead process on this host, and from any other after watching it."""
    marker = path.with_name(f"{path.name}.lease")
    if has_flock and _age_s(marker, path) > LEASE_S:
        marker.unlink(missing_ok=True)  # flock keeps other contenders out, and a cancelled sweep leaves many leases.
    lease = SoftFileLease(marker, lease_duration=LEASE_S, heartbeat_interval=HEARTBEAT_S, thread_local=False)
    for _ in range(2):  # The first try may only clear a dead process's lease away.
        with suppress(Timeout):
            lease.acquire(blocking=False)
            return lease
    for _ in range(round(LEASE_S / HEARTBEAT_S) + 2):
        if _age_s(marker, path) <= OVERDUE_BEATS * HEARTBEAT_S:
            break
        note_once(f"the process that held {path} seems to have been killed; waiting up to {LEASE_S:g} s to be sure")
        with suppress(Timeout):
            lease.acquire(timeout=HEARTBEAT_S, poll_interval=HEARTBEAT_S / 10)
            return lease
    raise Locked


def _age_s(marker: Path, path: Path) -> float:
    """The seconds since a lease was touched; 0 if there is none."""
    try:
        touched = marker.stat().st_mtime
    except FileNotFoundError:
        return 0
    path.touch()  # The file server's clock is the only one that all hosts share.
    return path.stat().st_mtime - touched
