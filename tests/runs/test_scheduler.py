import errno
import fcntl
import os
import socket
import subprocess
import sys
from pathlib import Path

import pytest
import torch

from cfbeam.compute.lock import LEASE_S, Locked, locked


def test_a_job_that_the_lock_refuses_leaves_the_folder_alone(command, tmp_path):
    (tmp_path / "sweep/0").mkdir(parents=True)
    with locked(tmp_path / "sweep/0/.lock"):
        run = command("-m seed=0,1 realizations=5", into="sweep", code=1)
    assert "another run" in run.err and (tmp_path / "sweep/1/summary.json").exists()
    assert [path.name for path in (tmp_path / "sweep/0").iterdir()] == [".lock"]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("hydra/launcher=submitit_slurm precoder=zf,mmes", ["job 1", "did you mean mmse", "no job was submitted"]),
        ("hydra/launcher=submitit_slurm algo.itres=1,2", ["did you mean algo.iters"]),
        ("hydra/launcher=submitit_slurm task=train model.params.n_estimators=5,0", ["n_estimators"]),
        ("hydra/launcher=slurm_gpu seed=0,1", ["asks for a GPU", "CPU only", "submitit_slurm"]),
    ],
)
def test_every_job_is_checked_before_any_is_submitted(refused, monkeypatch, line, words):
    pytest.importorskip("hydra_plugins.hydra_submitit_launcher")
    monkeypatch.setattr(torch.version, "cuda", None)
    refused(f"-m {line}", *words)


def test_the_scheduler_sees_a_failed_job_while_the_others_go_on(process, tmp_path):
    pytest.importorskip("hydra_plugins.hydra_submitit_launcher")
    (tmp_path / "mine.py").write_text(
        "import torch\ngood = lambda c: torch.zeros(c.stream_snr.shape)\nbad = lambda c: 1 / 0"
    )
    child = process(
        "-m hydra/launcher=submitit_local algo=custom algo.function=mine.bad,mine.good hydra.sweep.dir=sweep"
    )
    out, err = child.communicate(timeout=240)
    assert child.returncode == 1 and "failed: 0" in out and (tmp_path / "sweep/1/summary.json").exists(), err
    assert "results and logs will be in sweep" in err
    logs = sorted(
        ("Job failed" in text, "successful" in text) for text in map(Path.read_text, tmp_path.rglob("*_log.out"))
    )
    assert logs == [(False, True), (True, False)]


def test_a_failed_job_ends_with_exit_code_1():
    script = "from cfbeam.runs.scheduler import fail_in_the_scheduler as fail; fail(); print('stored')"
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (ended.returncode, ended.stdout) == (1, "stored\n")


@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_file_system_without_flock(command, monkeypatch, tmp_path, number):
    def unsupported(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(fcntl, "flock", unsupported)
    folder = command("realizations=5", into="run").folder
    lease, lock = folder / ".lock.lease", folder / ".lock"
    with locked(lock), pytest.raises(Locked), locked(lock):
        pass
    assert not lease.exists()

    holder = f"""
import fcntl, os, pathlib
from cfbeam.compute.lock import locked
def unsupported(*_):
    raise OSError({number}, "")
fcntl.flock = unsupported
with locked(pathlib.Path({str(lock)!r})):
    os._exit(0)
"""
    subprocess.run([sys.executable, "-c", holder], check=True)
    left = lease.read_text()
    command("realizations=5", into="run")
    assert socket.gethostname() in left
    for marker in (left.replace(socket.gethostname(), "another-host"), "another-host 1 as-release-0.3-wrote-it"):
        lease.write_text(marker)
        assert "another run" in command("realizations=5", into="run", code=2).err
        os.utime(lease, (lease.stat().st_mtime - LEASE_S - 5,) * 2)
        command("realizations=5", into="run")
