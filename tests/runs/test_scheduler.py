import os
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest
import torch
from helpers import rows_of

from cfbeam.compute.lock import locked

pytestmark = pytest.mark.slow  # Each submits a sweep.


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


SBATCH = """#!/bin/sh
# A queue of three jobs. The first is cancelled while it waits, and the others start only after that has been seen.
script=$1; [ -f "$script" ] || script=$2
cp "$script" queued.sh
(while [ ! -e asked ]; do sleep 0.2; done; sleep 2
 for task in 1 2; do
   SLURM_JOB_ID=7$task SLURM_ARRAY_JOB_ID=7 SLURM_ARRAY_TASK_ID=$task SLURM_NTASKS=1 SLURM_PROCID=0 SLURM_LOCALID=0 \\
   SLURM_JOB_NUM_NODES=1 SLURM_NODEID=0 SLURM_JOB_NODELIST=node bash queued.sh
 done) >queue.log 2>&1 &
echo "Submitted batch job 7"
"""
SLURM = {
    "sbatch": SBATCH,
    "sacct": "#!/bin/sh\ntouch asked\ncat accounts\n",
    "squeue": "#!/bin/sh\nprintf '7_1\\n7_2\\n'\n",
    "srun": '#!/bin/sh\nwhile [ ! -x "$1" ]; do shift; done\nexec "$@"\n',
}


@pytest.mark.parametrize(
    ("account", "state"), [("7_0|CANCELLED by 0|\n", "CANCELLED by 0"), ("7_[0-2]|PENDING|\n", "gone from the queue")]
)
def test_a_job_that_is_cancelled_in_the_queue_fails_like_any_other(command, monkeypatch, tmp_path, account, state):
    pytest.importorskip("hydra_plugins.hydra_submitit_launcher")
    (tmp_path / "accounts").write_text(f"JobID|State|NodeList\n{account}")
    monkeypatch.setattr("cfbeam.runs.scheduler.QUEUE_CHECK_S", 0.3)
    monkeypatch.setattr("submitit.SlurmJob.watcher", import_module("submitit.slurm.slurm").SlurmInfoWatcher())
    (tmp_path / "bin").mkdir()
    for name, text in SLURM.items():
        (tmp_path / "bin" / name).write_text(text)
        (tmp_path / "bin" / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setattr("submitit.Job._results_timeout_s", 0)
    run = command("-m hydra/launcher=submitit_slurm seed=0,1,2 realizations=2 algo=geometry", into="sweep", code=1)
    assert f"error: job 0: Slurm job 7_0 ended without a result ({state})" in run.err and "Traceback" not in run.err
    rows = rows_of(run.folder / "report.csv")
    assert [(row["run"], row["state"]) for row in rows] == [("1", "finished"), ("2", "finished"), ("0", "failed")]
    assert "seed=0" in rows[-1]["detail"]
    assert command("-m seed=0,1,2 realizations=2 algo=geometry", into="sweep").err.count("already finished") == 2
