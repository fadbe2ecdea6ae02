import io
import json
import resource
import shutil
import signal
import time

import numpy as np
import pytest
import torch
from filelock import FileLock
from helpers import assert_same_results
from tqdm import tqdm

from cfbeam.execution import batches

LONG = "realizations=1500 batch_size=25"


def wait_for_batches(folder, count, child):
    deadline = time.monotonic() + 120
    while len(list(folder.glob("batches/*.npz"))) < count:
        assert child.poll() is None and time.monotonic() < deadline, child.communicate()
        time.sleep(0.002)


@pytest.mark.slow
def test_a_run_survives_real_signals(command, process, tmp_path):
    folder = tmp_path / "broken"
    for saved, number, code in [(3, signal.SIGINT, 130), (12, signal.SIGTERM, 143), (24, signal.SIGKILL, -9)]:
        child = process(
            f"{LONG} hydra.run.dir={folder}", preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
        )
        wait_for_batches(folder, saved, child)
        child.send_signal(number)
        err = child.communicate()[1]
        assert child.returncode == code and "Traceback" not in err and not (folder / "summary.json").exists()
        assert number == signal.SIGKILL or f"hydra.run.dir={folder}" in err
    assert "seed=0, not 1" in command(f"{LONG} seed=1", into="broken", code=2).err
    resumed, unbroken = command(LONG, into="broken"), command(LONG)
    assert "resuming after" in resumed.err and not (folder / "batches").exists()
    assert (folder / "results.npz").read_bytes() == (unbroken.folder / "results.npz").read_bytes()
    assert resumed.summary["sum_rate"] == unbroken.summary["sum_rate"]


@pytest.mark.slow
def test_a_run_survives_a_full_disk_and_a_damaged_batch(command, process, tmp_path):
    line = "realizations=1000 batch_size=100"
    child = process(
        f"{line} hydra.run.dir=full", preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (30000, 30000))
    )
    err = child.communicate()[1]
    assert child.returncode == 1 and err.count("\n") == 1 and "free some space" in err
    assert not (tmp_path / "full" / "results.npz").exists()
    batch = sorted(tmp_path.glob("full/batches/*.npz"))[7]
    batch.write_bytes(batch.read_bytes()[:-50])
    resumed = command("realizations=1000 batch_size=64", into="full")
    assert "resuming after 700" in resumed.err
    assert_same_results(resumed.results, command(line).results)


def test_a_finished_run_is_never_overwritten_silently(command):
    folder = command("realizations=5", into="done").folder
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert "already finished" in command("realizations=5", into="done").err
    assert "overwrite=true" in command("realizations=5 precoder=mmse", into="done", code=2).err
    command("realizations=5 algo.inits=0 overwrite=true", into="done", code=2)
    assert {path: path.read_bytes() for path in folder.iterdir()} == before
    assert command("realizations=6 overwrite=true", into="done").summary["realizations"] == 6


def test_files_that_are_no_runs_are_left_alone(command, tmp_path):
    (tmp_path / "mine" / "model").mkdir(parents=True)
    assert "move it" in command("overwrite=true", into="mine", code=2).err
    assert (tmp_path / "mine" / "model").exists()


def test_a_changed_channel_file_is_another_run(command, tmp_path):
    np.save(tmp_path / "h.npy", np.full((2, 1, 1, 2), 1e-5))
    command("channel=file channel.path=h.npy", into="run")
    shutil.move(tmp_path / "h.npy", tmp_path / "moved.npy")
    command("channel=file channel.path=moved.npy", into="run")
    np.save(tmp_path / "moved.npy", np.full((2, 1, 1, 2), 2e-5))
    assert "another channel file" in command("channel=file channel.path=moved.npy", into="run", code=2).err


def test_two_runs_cannot_share_a_folder(command, tmp_path):
    (tmp_path / "busy").mkdir()
    with FileLock(tmp_path / "busy" / ".lock"):
        assert "another run" in command("", into="busy", code=2).err


@pytest.mark.parametrize(
    "error",
    [
        torch.cuda.OutOfMemoryError("CUDA out of memory"),
        RuntimeError("CUDA error: CUBLAS_STATUS_ALLOC_FAILED when calling `cublasCreate(handle)`"),
        RuntimeError("cusolver error: CUSOLVER_STATUS_INTERNAL_ERROR, when calling `cusolverDnCreate(handle)`"),
        MemoryError(),
    ],
)
def test_running_out_of_memory_halves_the_batch(command, monkeypatch, error):
    expected, apply, sizes, room = command("realizations=40").results, batches.run_batch, [], [12]

    def limited(method, channels, *more):
        sizes.append(len(channels))
        if len(channels) > room[0]:
            raise error
        return apply(method, channels, *more)

    monkeypatch.setattr(batches, "run_batch", limited)
    assert_same_results(command("realizations=40").results, expected)
    assert sizes == [40, 20, 10, 10, 10, 10]
    room[0] = 0
    assert "error: out of memory" in command("realizations=40", code=1).err


def test_the_bar_moves_within_a_batch(command, monkeypatch):
    counts = []

    class Bar(tqdm):
        def update(self, n):
            super().update(n)
            counts.append(self.n)

    monkeypatch.setattr("cfbeam.runs.tasks.simulate.progress_bar", lambda *_: Bar(file=io.StringIO()))
    command("+network=L2K2M4 realizations=12 batch_size=8 engine=tensor")
    assert list(dict.fromkeys(counts)) == [2, 4, 6, 8, 9, 10, 11, 12]


def test_shards_merge_into_the_unsharded_run(command, tmp_path):
    line = "+network=L4K4M8 realizations=100 save_channels=true save_precoders=true"
    whole = command(line)
    for shard in (0, 2):
        command(f"{line} shards=3 shard={shard}", into=f"parts/{shard}")
    incomplete = command("task=report path=parts", code=2)
    assert "shard 1 of 3 is missing" in incomplete.err and not (incomplete.folder / "results.npz").exists()
    assert "shard 1 of 3 is missing" in (incomplete.folder / "report.html").read_text()

    command(f"{line} shards=3 shard=1 batch_size=7", into="parts/1")
    merged = command("task=report path=parts")
    assert (merged.folder / "results.npz").read_bytes() == (whole.folder / "results.npz").read_bytes()
    for key in ("realizations", "sum_rate", "upper_bound", "bcc_violations", "rf_chains_on", "settings"):
        assert merged.summary[key] == whole.summary[key]

    shutil.copytree(tmp_path / "parts/2", tmp_path / "parts/copy")
    assert "shard 2 of 3 is doubled, in 2 and copy" in command("task=report path=parts", code=2).err


@pytest.mark.slow
@pytest.mark.parametrize("launcher", ["joblib hydra.launcher.n_jobs=-1", "submitit_local"])
def test_a_sharded_sweep_through_a_launcher(command, process, tmp_path, launcher):
    pytest.importorskip(f"hydra_plugins.hydra_{launcher.split()[0].removesuffix('_local')}_launcher")
    line = "+network=L2K3M4 realizations=30"
    child = process(f"-m hydra/launcher={launcher} {line} precoder=zf,mmse shards=2 shard=0,1 hydra.sweep.dir=sweep")
    out, err = child.communicate(timeout=240)
    assert child.returncode == 0 and "2 shards from" in out, err
    for job in range(4):
        assert json.loads((tmp_path / f"sweep/{job}/summary.json").read_text())["threads"] == 1
    for number, precoder in enumerate(["zf", "mmse"]):
        assert_same_results(
            dict(np.load(tmp_path / f"sweep/merged/{number}/results.npz")),
            command(f"{line} precoder={precoder}").results,
        )
    assert command("task=report path=sweep").out.count("shards from") == 2


def test_the_slurm_preset_asks_for_one_gpu(command):
    pytest.importorskip("hydra_plugins.hydra_submitit_launcher")
    text = command("hydra/launcher=slurm_gpu --cfg hydra -p hydra.launcher").out
    assert "SlurmLauncher" in text and "gres: gpu:1" in text
