"""One writer at a time: with flock, without it, and where only some hosts have it."""

import errno
import fcntl
import os
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from helpers import assert_same_results

from cfbeam.compute import lock
from cfbeam.compute.files import atomic
from cfbeam.compute.lock import Locked, LockLost, locked
from cfbeam.runs.store.results import SavedBatches

LEASE_S = 2.0


@pytest.fixture(autouse=True)
def short_leases(monkeypatch):
    monkeypatch.setattr(lock, "LEASE_S", LEASE_S)
    monkeypatch.setattr(lock, "HEARTBEAT_S", LEASE_S / 4)


def without_flock(patch, number=errno.ENOSYS):
    def unsupported(*_):
        raise OSError(number, os.strerror(number))

    patch.setattr(fcntl, "flock", unsupported)


def left_by_a_killed_process(path):
    script = f"""
import os, pathlib
from cfbeam.compute import lock
lock.LEASE_S, lock.HEARTBEAT_S = {LEASE_S}, {LEASE_S / 4}
with lock.locked(pathlib.Path({str(path)!r})):
    os._exit(0)
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def on_another_host(path):
    """The text of a lease on that lock."""
    with locked(path):
        text = path.with_name(f"{path.name}.lease").read_text()
    assert socket.gethostname() in text
    return text.replace(socket.gethostname(), "another-host")


def touched_at(path, seconds_from_now):
    os.utime(path, (time.time() + seconds_from_now,) * 2)


@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_file_system_without_flock(command, monkeypatch, number):
    without_flock(monkeypatch, number)
    folder = command("realizations=5", into="run").folder
    with locked(folder / ".lock"), pytest.raises(Locked), locked(folder / ".lock"):
        pass
    assert not (folder / ".lock.lease").exists()


@pytest.mark.slow
@pytest.mark.parametrize("has_flock", [True, False])
def test_the_lease_of_a_killed_run_is_taken_over(command, monkeypatch, has_flock):
    if not has_flock:
        without_flock(monkeypatch)
    folder = command("realizations=5", into="run").folder
    left_by_a_killed_process(folder / ".lock")
    (folder / ".results.npz.0a1b2c3d.partial").touch()
    assert "waiting" not in command("realizations=5", into="run").err and not list(folder.glob(".*.partial"))
    for text in (on_another_host(folder / ".lock"), "another-host 1 as-release-0.3-wrote-it"):
        (folder / ".lock.lease").write_text(text)
        touched_at(folder / ".lock.lease", 100)  # However slow the machine, it is fresh.
        assert "another run" in command("realizations=5", into="run", code=2).err
        touched_at(folder / ".lock.lease", -100)
        command("realizations=5", into="run")


@pytest.mark.parametrize("holder_has_flock", [True, False])
def test_hosts_with_and_without_flock_see_each_other(tmp_path, holder_has_flock):
    with pytest.MonkeyPatch.context() as patch:
        if not holder_has_flock:
            without_flock(patch)
        with locked(tmp_path / ".lock"):
            without_flock(patch) if holder_has_flock else patch.undo()
            with pytest.raises(Locked), locked(tmp_path / ".lock"):
                pass
            patch.undo()


def test_of_many_who_find_one_stale_lease_only_one_wins(monkeypatch, tmp_path):
    without_flock(monkeypatch)
    (tmp_path / ".lock.lease").write_text(on_another_host(tmp_path / ".lock"))
    touched_at(tmp_path / ".lock.lease", -100)
    # All have judged it stale before any acts on that, and the winner holds on until the others have given up.
    judged, ended, age_s, seen = threading.Barrier(4), threading.Barrier(4), lock._age_s, threading.local()

    def in_step(*paths):
        found = age_s(*paths)
        if not vars(seen):
            seen.once = judged.wait(60)
        return found

    def contend(_):
        try:
            with locked(tmp_path / ".lock"):
                ended.wait(60)
                return "won"
        except Locked:
            ended.wait(60)
            return "refused"

    monkeypatch.setattr(lock, "_age_s", in_step)
    with ThreadPoolExecutor(4) as pool:
        assert sorted(pool.map(contend, range(4))) == ["refused"] * 3 + ["won"]


def test_a_run_that_has_lost_its_lease_writes_no_more(command, monkeypatch, tmp_path):
    theirs, add, lease = on_another_host(tmp_path / "other"), SavedBatches.add, tmp_path / "run/.lock.lease"

    def then_lose_it(*arguments):
        add(*arguments)
        lease.unlink()
        lease.write_text(theirs)

    with monkeypatch.context() as patch:
        patch.setattr(SavedBatches, "add", then_lose_it)
        run = command("realizations=6 batch_size=2", into="run", code=1)
    assert "another process has taken over" in run.err and lease.read_text() == theirs
    assert [path.name for path in (run.folder / "batches").iterdir()] == ["0000000000.npz"]
    lease.unlink()
    assert_same_results(command("realizations=6", into="run").results, command("realizations=6").results)


def test_a_loss_that_filelock_reports_holds_even_if_the_file_is_back(tmp_path):
    with locked(tmp_path / ".lock"):
        (tmp_path / ".lock.lease").rename(tmp_path / "away")
        deadline = time.monotonic() + 60
        while lock._held[tmp_path / ".lock"].compromise is None and time.monotonic() < deadline:
            time.sleep(0.05)
        (tmp_path / "away").rename(tmp_path / ".lock.lease")
        with pytest.raises(LockLost), atomic(tmp_path / "file"):
            pass
    assert not (tmp_path / "file").exists()


def test_two_writers_of_one_file_do_not_share_a_temporary_one(tmp_path):
    with atomic(tmp_path / "file") as first:
        with atomic(tmp_path / "file") as second:
            second.write(b"the second writer's")
        first.write(b"first")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"first"]
