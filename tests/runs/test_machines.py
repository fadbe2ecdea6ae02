"""Machines unlike the one that runs the tests, and sizes past the limits."""

import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest
import torch
from helpers import assert_same_results

from cfbeam.compute import memory
from cfbeam.kernels import load_kernel
from cfbeam.kernels.entries import entry
from cfbeam.runs.tasks import simulate


def test_overwrite_keeps_the_progress_of_a_job_that_is_queued_again(command, monkeypatch):
    line = "realizations=8 batch_size=4 overwrite=true"
    monkeypatch.setenv("SLURM_JOB_ID", "7")
    command(f"{line} seed=1", into="job")
    with monkeypatch.context() as patch:
        patch.setattr(simulate, "join_results", lambda *arguments: sys.exit(143))
        command(line, into="job", code=143)
    monkeypatch.setenv("SLURM_RESTART_COUNT", "1")
    assert "resuming after 8 of 8" in command(line, into="job").err


def test_a_gpu_that_torch_counts_but_cannot_use(command, refused, monkeypatch):
    ones = torch.ones

    def without_kernels(*sizes, **options):
        if "cuda" in str(options.get("device")):
            raise RuntimeError("CUDA error: no kernel image is available for execution on the device")
        return ones(*sizes, **options)

    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    monkeypatch.setattr(torch, "ones", without_kernels)
    run = command("realizations=2")
    assert "runs on the CPU" in run.err and run.summary["device"] == "cpu"
    refused("device=cuda", "no kernel image", "device=cpu")


def test_kernels_that_cannot_be_built(command, monkeypatch):
    wanted = command("network=L2K8M8 realizations=2 engine=tensor").results
    monkeypatch.setattr(numba.config, "DISABLE_JIT", True)
    monkeypatch.setattr("cfbeam.execution.batches.load_kernel", load_kernel.__wrapped__)
    monkeypatch.setattr("cfbeam.kernels.entries.entry", entry.__wrapped__)
    run = command("network=L2K8M8 realizations=2")
    assert "engine=tensor runs" in run.err
    assert_same_results(run.results, wanted)


@pytest.mark.slow
def test_a_notebooks_backend_is_inherited(process, monkeypatch, tmp_path):
    pytest.importorskip("sionna")
    monkeypatch.setenv("MPLBACKEND", "module://matplotlib_inline.backend_inline")
    child = process("-m channel=umi algo=disjoint_linear_dl realizations=2 hydra.sweep.dir=sweep")
    assert child.wait(300) == 0, child.stderr.read()
    assert (tmp_path / "sweep/report_map.pdf").exists()


FORK = """
import multiprocessing, torch, cfbeam
def rate(seed):
    return cfbeam.solve(cfbeam.draw_channels("L4K4M8", 3000, seed=seed), "disjoint_linear_dl").sum_rate.sum().item()
torch.set_num_threads(2)
own = rate(0), torch.ones(10**6).sum()
with multiprocessing.get_context("fork").Pool(1) as pool:
    assert abs(pool.apply_async(rate, [0]).get(60) / own[0] - 1) < 1e-12
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
def test_a_forked_worker():
    subprocess.run([sys.executable, "-c", FORK], check=True, timeout=200)


@pytest.mark.skipif(not shutil.which("make"), reason="needs make")
def test_make_names_the_remedy_for_an_old_python_and_leaves_nothing_behind(tmp_path):
    for name in ("Makefile", "pyproject.toml", "constraints.txt"):
        shutil.copy(Path(__file__).parents[2] / name, tmp_path)
    done = subprocess.run(["make", "run", "PYTHON=false"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode and "PYTHON=python3" in done.stderr and not (tmp_path / ".venv").exists()


def test_the_memory_limits_of_a_container_and_of_slurm(refused, monkeypatch, tmp_path):
    (tmp_path / "memory.max").write_text(f"{2**31}\n")
    monkeypatch.setattr(memory, "CGROUPS", tmp_path)
    refused("network=L25K20M32 subcarriers=2048", "this container allows 2.0", "fewer subcarriers")
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "1024")
    refused("network=L25K20M32 subcarriers=2048", "this Slurm job was given 1.0")


@pytest.mark.parametrize(
    ("line", "culprit"),
    [
        ("codebook.oversampling=2000", "codebook.oversampling"),
        ("algo=exhaustive network=L3000K100M128", "algo.max_candidates"),
        ("realizations=1000000000000000", "realizations"),
        (f"csi=pilots csi.length={10**30}", "csi.length"),
        ("channel=umi network=L40000K1000M64", "one drop"),
    ],
)
def test_sizes_past_the_limits(refused, line, culprit):
    refused(line, culprit)
