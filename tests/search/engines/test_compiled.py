"""The compiled engine's threads and cache."""

import logging
import signal
import subprocess
import sys
import threading

import numba
import pytest
import torch

from cfbeam import draw_channels, solve
from cfbeam.compute.threads import check_stop, spread
from cfbeam.kernels import entries, loading, pointers


@pytest.mark.parametrize("settings", [{}, {"bcc": "init"}, {"precoder": "mmse"}, {"algo": "refine"}])
def test_neither_threads_nor_batches_change_a_bit_even_where_rounding_decides(threads, settings):
    channels, solutions = draw_channels("L4K20M32", 7, "wide"), []
    for count, size in [(1, 7), (3, 7), (2, 3), (2, 1)]:
        threads(count)
        solutions.append(solve(channels, batch_size=size, **settings))
        assert torch.get_num_threads() == count
    for other in solutions[1:]:
        assert torch.equal(other.beams, solutions[0].beams) and torch.equal(other.rates, solutions[0].rates)


@pytest.mark.parametrize("count", [1, 3])
def test_pieces_run_on_as_many_threads_as_torch_has(threads, count):
    threads(count)
    together = threading.Barrier(count, timeout=60)

    def work(piece):
        together.wait()
        return piece, threading.get_ident(), torch.get_num_threads()

    pieces, workers, inner = zip(*spread(work, 20, 4), strict=True)
    assert [index for piece in pieces for index in range(20)[piece]] == list(range(20))
    assert len(set(workers)) == count and set(inner) == {1}


def test_an_interrupt_ends_the_pieces_that_are_running():
    def endless(piece):
        signal.pthread_kill(threading.main_thread().ident, signal.SIGUSR1)
        while True:
            check_stop()

    before = signal.signal(signal.SIGUSR1, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            spread(endless, 1, 1)
    finally:
        signal.signal(signal.SIGUSR1, before)


INTERRUPTS = """
import sys, torch
from cfbeam.compute.threads import spread
torch.set_num_threads(2)
def strike(frame, event, argument):
    global left
    if (left := left - 1) == 0:
        raise KeyboardInterrupt
    frame.f_trace_opcodes = True
    return strike
spread(lambda piece: None, 2, 1)
interrupted = 0
for left in range(1, 1500):
    try:
        sys.settrace(strike)
        spread(lambda piece: None, 4, 1)
        sys.settrace(None)
    except KeyboardInterrupt:
        interrupted += 1
    assert spread(lambda piece: piece.start, 2, 1) == [0, 1]
assert 100 < interrupted < 1499
"""


@pytest.mark.slow
def test_an_interrupt_between_any_two_instructions_leaves_the_workers_usable():
    subprocess.run([sys.executable, "-c", INTERRUPTS], check=True)


def test_a_child_that_hangs_prints_its_stack_and_ends():
    assert signal.getitimer(signal.ITIMER_REAL)[0] == 0  # pytest's own workers must outlive that limit.
    script = "import signal, time\ndef stuck():\n    assert signal.alarm(1) > 0\n    time.sleep(60)\nstuck()"
    child = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert child.returncode == -signal.SIGALRM and "in stuck" in child.stderr


def double(value):
    return 2 * value


def test_a_kernel_is_compiled_once_and_says_so(monkeypatch, tmp_path):
    said = []
    monkeypatch.setattr(logging.getLogger("cfbeam"), "warning", said.append)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setitem(loading.ENTRIES, "double", double)
    assert [loading.load("double", (1,))(4) for _ in range(2)] == [8, 8]
    assert len(said) == 1 and "later runs reuse it" in said[0]

    for file in tmp_path.rglob("*.nbi"):
        file.write_bytes(b"damaged")
    assert [loading.load("double", (1,))(4) for _ in range(2)] == [8, 8]
    assert len(said) == 2 and "later runs reuse it" in said[1]  # The second found the cache repaired.

    monkeypatch.setattr("numba.core.caching.CacheImpl._locator_classes", [])  # No folder may be written to.
    assert loading.load("double", (1,))(4) == 8 and "NUMBA_CACHE_DIR" in said[-1]


@pytest.mark.parametrize("size", [1, 3, 4, 9, 20])
def test_the_compiled_inverse(size):
    matrices = torch.randn(5, size, size, dtype=torch.complex128, generator=torch.Generator().manual_seed(0))
    matrices[0, 0], matrices[1, 0, 0] = 0, 0 if size > 1 else 1
    found = entries.inverse(matrices)
    assert not found[0].isfinite().all()
    torch.testing.assert_close(found[1:], torch.linalg.inv(matrices[1:]), rtol=1e-10, atol=1e-12)


def test_the_guard_finds_a_kernel_that_writes_outside_its_array(monkeypatch):
    lay_out = entries.lay_out

    def with_a_short_array(*arguments, **keywords):
        trial, site = lay_out(*arguments, **keywords)
        return trial, pointers.Record(site.values._replace(allowed=pointers.Zeros(7, torch.int64)))

    monkeypatch.setattr(entries, "lay_out", with_a_short_array)
    with pytest.raises(IndexError, match="outside its array allowed"):
        solve(draw_channels("L3K2M8", 2))
