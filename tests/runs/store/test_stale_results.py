"""Results are never reused or mixed in silence when a function, its weights or a channel file have changed."""

import hashlib
import sys

import numpy as np
import pytest
from helpers import assert_same_results

from cfbeam import draw_channels
from cfbeam.runs.store.results import SavedBatches
from cfbeam.runs.tasks import simulate

SMALL = "network=L3K3M4 realizations=40"
MODULE = """
import numpy, torch
weight = lambda: float(numpy.load("weights.npy"))
def precoder(channels, beams, effective):
    gram = effective.mH @ effective * channels.stream_snr[:, :, :1, None]
    return torch.linalg.solve(gram + weight() * 1e0 * torch.eye(3), effective.mH)
def search(channels):
    return (torch.arange(3).expand(len(channels), 3, 3) + (weight() > 1)) % 4
def clusters(channels):
    return channels.mean_gain() > channels.mean_gain().amax(1, keepdim=True) / (1 + weight())
def power(channels):
    return channels.stream_snr * torch.tensor([1, 1, 1 / weight()])
def random(channels):
    return channels.stream_snr * (1 - torch.rand(channels.stream_snr.shape) / 9) / weight() ** 0.5
def whole_batch(channels):
    return channels.stream_snr * (channels.mean_gain() / channels.mean_gain().max()) ** 0.1 / weight() ** 0.5
"""


@pytest.fixture(autouse=True)
def module(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "learnt.py").write_text(MODULE)
    np.save(tmp_path / "weights", 1.0)
    yield
    sys.modules.pop("learnt", None)


@pytest.fixture
def after_a_batch(monkeypatch):
    """Do something once, when the next batch has been saved."""
    add, waiting = SavedBatches.add, []
    monkeypatch.setattr(SavedBatches, "add", lambda *arguments: (add(*arguments), waiting and waiting.pop()()))
    return waiting.append


@pytest.mark.slow
@pytest.mark.parametrize(
    "function",
    [
        "precoder=learnt.precoder",
        "algo=learnt.search",
        "clusters=learnt.clusters",
        "power=learnt.power",
        "power=learnt.random",
        "power=learnt.whole_batch",
    ],
)
def test_a_finished_run_is_reused_until_the_weights_change(command, function):
    line = f"{SMALL} {function} shards=2 shard=1"
    first = command(line, into="run").results
    reused = command(line, into="run")
    assert "already finished" in reused.err and ("only in the mean" in reused.err) == ("random" in function)
    np.save("weights", 1e3)
    assert "no longer hold" in command(line, into="run", code=2).err
    assert_same_results(reused.results, first)
    assert not np.allclose(command(f"{line} overwrite=true", into="run").results["rates"], first["rates"])


def test_a_stopped_run_goes_on_only_with_its_own_weights(command, after_a_batch):
    line = f"{SMALL} precoder=learnt.precoder batch_size=10"
    after_a_batch(lambda: sys.exit(143))
    command(line, into="run", code=143)
    np.save("weights", 1e3)
    assert "no longer hold" in command(line, into="run", code=2).err
    np.save("weights", 1.0)
    resumed = command(line, into="run")
    assert "resuming after 10" in resumed.err and "warning" not in resumed.err
    assert_same_results(resumed.results, command(line).results)


def test_weights_that_change_during_a_run(command, after_a_batch):
    after_a_batch(lambda: np.save("weights", 1e3))
    assert "changed during this run" in command(f"{SMALL} precoder=learnt.precoder batch_size=20").err


def test_a_model_is_reused_until_its_teacher_changes(command):
    line = "task=train network=L3K3M4 algo=learnt.search model=beamnet model.steps=1 train.size=9 test.size=9"
    command(line, into="run")
    assert "already finished" in command(line, into="run").err
    np.save("weights", 1e3)
    assert "no longer hold" in command(line, into="run", code=2).err


def test_a_module_that_is_edited_during_a_sweep(command, tmp_path, after_a_batch):
    edited = MODULE.replace("1e0", "1e3")
    after_a_batch(lambda: (tmp_path / "learnt.py").write_text(edited))
    sweep = command(f"-m {SMALL} precoder=learnt.precoder seed=0,1")
    assert "learnt.precoder was changed between these runs" in sweep.err
    checksum = hashlib.sha256(edited.encode()).hexdigest()
    assert checksum in (sweep.folder / "1/summary.json").read_text()
    assert checksum not in (sweep.folder / "0/summary.json").read_text()
    (tmp_path / "learnt.py").write_text(MODULE)
    np.save("weights", 1e3)
    wanted = command(f"{SMALL} precoder=learnt.precoder seed=1").results["rates"]
    np.testing.assert_allclose(np.load(sweep.folder / "1/results.npz")["rates"], wanted)


@pytest.mark.parametrize("count", [6, 2])
def test_a_channel_file_that_is_saved_anew_during_a_run(command, after_a_batch, count):
    old, new = (draw_channels("L2K2M4", 6, seed=seed).h.numpy() for seed in (0, 1))
    line = "channel=file channel.path=h.npy batch_size=2"
    np.save("h", old)
    after_a_batch(lambda: np.save("h", new[:count]))
    assert "h.npy was changed" in command(line, into="run", code=2).err
    np.save("h", old)
    resumed = command(line, into="run")
    assert "resuming after 2" in resumed.err
    assert_same_results(resumed.results, command(line).results)


def test_a_finished_run_without_functions_is_not_computed_again(command, monkeypatch):
    command(SMALL, into="run")
    monkeypatch.setattr("cfbeam.runs.tasks.recheck.solve_batch", None)
    monkeypatch.setattr(simulate, "solve_batches", None)
    assert "already finished" in command(SMALL, into="run").err


@pytest.mark.slow
@pytest.mark.parametrize(
    "function", ["precoder=learnt.precoder", "algo=learnt.search", "power=learnt.random", "power=learnt.whole_batch"]
)
def test_shards_with_other_weights_are_not_merged(command, tmp_path, function):
    for shard in (0, 1):
        command(f"{SMALL} {function} shards=2 shard={shard}", into=f"parts/{shard}")
    assert "warning" not in command("task=report path=parts").err
    np.save("weights", 1e3)
    command(f"{SMALL} {function} shards=2 shard=1 overwrite=true", into="parts/1")
    report = command("task=report path=parts", code=2)
    assert "differs between 0 and 1" in report.err and not (report.folder / "results.npz").exists()
    (tmp_path / "parts/1/probe.npz").unlink()  # As an earlier release left it.
    assert "merged unchecked" in command("task=report path=parts").err
