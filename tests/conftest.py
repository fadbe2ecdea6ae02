import gc
import json
import os
import signal
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import quick_hydra
import torch
from threadpoolctl import threadpool_limits

from cfbeam.kernels import load_kernel, pointers
from cfbeam.kernels.loading import ENTRIES
from cfbeam.runs import cli
from cfbeam.runs.machine import keep_freed_memory
from cfbeam.runs.store.results import SavedBatches

ROOT = Path(__file__).resolve().parents[1]

# Every Python process that a test starts, and any that those start, gets a time limit from there.
os.environ["PYTHONPATH"] = os.pathsep.join(filter(None, [str(ROOT / "tests/time_limit"), os.environ.get("PYTHONPATH")]))
signal.alarm(0)  # pytest's own workers have inherited it too, and run for longer.

if "PYTEST_XDIST_WORKER" in os.environ:
    # The workers fill the cores, so idle threads, here and in child processes, must not spin.
    torch.set_num_threads(1)
    threadpool_limits(1, "blas")
    os.environ["OMP_WAIT_POLICY"] = "PASSIVE"

quick_hydra.install()
keep_freed_memory()
gc.set_threshold(100_000)  # Each full collection walks through all that torch has imported.


@dataclass
class Outcome:
    code: int
    out: str
    err: str
    folder: Path

    @property
    def summary(self):
        return json.loads((self.folder / "summary.json").read_text())

    @property
    def results(self):
        with np.load(self.folder / "results.npz", allow_pickle=False) as file:
            return dict(file)


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Run the command line in this process, in a folder of its own, and require its exit code."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HYDRA_FULL_ERROR", "1")
    handler, threads, calls = signal.getsignal(signal.SIGTERM), torch.get_num_threads(), []

    def run(line="", *more, into=None, code=0):
        calls.append(line)
        arguments = [*line.split(), *map(str, more)]
        folder = tmp_path / (into or f"run{len(calls)}")
        key = "hydra.sweep.dir" if "-m" in arguments else "hydra.run.dir"
        monkeypatch.setattr(sys, "argv", ["cfbeam", *arguments, f"{key}={folder}"])
        capsys.readouterr()
        try:
            cli.main()
            status = 0
        except SystemExit as stop:
            status = stop.code
        outcome = Outcome(status, *capsys.readouterr(), folder)
        assert status == code, outcome.err
        return outcome

    yield run
    signal.signal(signal.SIGTERM, handler)
    torch.set_num_threads(threads)


@pytest.fixture
def refused(command):
    """Require one line of error with all these words, and no files."""

    def run(line, *words):
        outcome = command(line, code=2)
        assert outcome.err.count("\n") == 1 and outcome.err.startswith("error: "), outcome.err
        assert all(word in outcome.err for word in words), outcome.err
        assert not outcome.folder.exists()

    return run


@pytest.fixture
def stop_after_a_batch(command, monkeypatch):
    """Run a command whose disk is full once it has saved its first batch."""

    def add_and_stop(*arguments, add=SavedBatches.add):
        add(*arguments)
        raise OSError(28, "No space left on device")

    def run(line, into):
        with monkeypatch.context() as patch:
            patch.setattr(SavedBatches, "add", add_and_stop)
            command(line, into=into, code=1)

    return run


@pytest.fixture(autouse=True)
def undrawn(request, monkeypatch):
    """Reports write their script, but leave the drawing to `figures_of`, which saves no files and is far quicker."""
    if request.node.get_closest_marker("drawn") is None:
        monkeypatch.setattr("cfbeam.reports.drawing._run", lambda *_: ())


@pytest.fixture
def process(tmp_path):
    """Start the command line as a real process."""
    started = []

    def start(line, **options):
        arguments = [sys.executable, "-m", "cfbeam", *line.split()]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "encoding": "utf-8"}
        started.append(subprocess.Popen(arguments, cwd=tmp_path, env=dict(os.environ), **pipes, **options))
        return started[-1]

    yield start
    for child in started:
        child.kill()
        child.wait()
        print("" if child.stderr.closed else child.communicate()[1])  # A failed test shows it.


@pytest.fixture
def threads():
    """Set torch's number of threads for one test."""
    before = torch.get_num_threads()
    yield torch.set_num_threads
    torch.set_num_threads(before)


@pytest.fixture
def reference():
    folder = ROOT.parent / "shared" / "reference"
    if not folder.is_dir():
        pytest.skip("the reference channels, which are not part of the project, are not in ../shared/reference")
    return folder


@pytest.fixture(scope="session", autouse=True)
def kernels():
    """Compile first, so that no test meets the note about it, and guard the kernels' memory."""
    pointers.guard_words = 64
    names = list(ENTRIES)
    # Two workers start from opposite ends, and each then finds the other's kernels in the cache.
    for kernel in names[::-1] if os.environ.get("PYTEST_XDIST_WORKER") == "gw1" else names:
        assert load_kernel(kernel)
