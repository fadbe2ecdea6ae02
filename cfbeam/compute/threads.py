"""Work on the CPU, in pieces that each take one thread.

torch would split every operation over the cores, which wait for each other after each one. That is slow for small
matrices, and very slow beside other busy processes. A piece stays in its core's cache and waits for nobody.

Ctrl-C can strike the calling thread between any two lines of Python, and so leave a lock of `concurrent.futures` or
`threading` held for ever. That thread therefore meets the workers only through `SimpleQueue`, whose calls are atomic.
"""

import atexit
import os
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial, wraps
from queue import Empty, SimpleQueue
from typing import ParamSpec, TypeVar

import torch
from torch import Tensor

Result = TypeVar("Result")
Arguments = ParamSpec("Arguments")
_worker = threading.local()
_IMPORTER = os.getpid()


class Cancelled(Exception):
    """Nobody waits for this piece any longer."""


def safe_after_fork(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Run `function` on one thread in a forked process, where OpenMP would wait for the parent's threads for ever."""

    @wraps(function)
    def guarded(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        if os.getpid() == _IMPORTER or (threads := torch.get_num_threads()) == 1:
            return function(*arguments, **keywords)
        torch.set_num_threads(1)
        try:
            return function(*arguments, **keywords)
        finally:
            torch.set_num_threads(threads)

    return guarded


def spread(
    work: Callable[[slice], Result],
    count: int,
    most: int | None,
    progress: Callable[[float], object] = lambda share: None,
) -> list[Result]:
    """`work` on consecutive pieces of `range(count)`, each of at most `most`, on as many threads as torch has.

    The outermost call takes the threads. Inside a piece, and where `most` is `None` as for a GPU, the caller does all
    the work at once. `progress` is told the share that the threads have done.
    """
    if most is None or hasattr(_worker, "stop"):
        return [work(slice(0, count))]
    threads = torch.get_num_threads()
    number = min(count, threads * -(-count // (threads * max(1, most))))
    pieces = [slice(count * index // number, count * (index + 1) // number) for index in range(number)]
    stop = torch.zeros(1, dtype=torch.long, device="cpu")
    results: dict[int, Result] = {}
    errors: dict[int, BaseException] = {}
    running: set[int] = set()
    ended: SimpleQueue[int] = SimpleQueue()

    def run(index: int) -> None:
        _worker.stop = stop
        running.add(index)
        try:
            check_stop()
            with torch.inference_mode():
                results[index] = work(pieces[index])
        except BaseException as error:
            errors[index] = error
        running.discard(index)
        ended.put(index)

    def wait() -> None:
        with suppress(Empty):
            ended.get(timeout=0.2)  # An endless wait can sleep through Ctrl-C.

    try:
        for index in range(number):
            _pool(threads, os.getpid()).put(partial(run, index))
        for index, piece in enumerate(pieces):
            while index not in results:
                if index in errors:
                    raise errors.pop(index)
                wait()
            progress(piece.stop / count)
    except BaseException:
        stop.numpy()[0] = 1
        while running:
            wait()
        raise
    return [results.pop(index) for index in range(number)]


def alone(work: Callable[[], Result], on_worker: bool = True) -> Result:
    """Do light `work` with torch on one thread. Its other threads are slow to wake, and then spin while ours work."""
    return spread(lambda part: work(), 1, 1 if on_worker else None)[0]


def stop_flag() -> Tensor:
    """[1], which turns to 1 when nobody waits for this piece any longer, as after Ctrl-C."""
    return getattr(_worker, "stop", torch.zeros(1, dtype=torch.long, device="cpu"))


def check_stop() -> None:
    """End this piece if nobody waits for it. Long loops call this."""
    if hasattr(_worker, "stop") and _worker.stop.numpy()[0]:
        raise Cancelled


@cache
def _pool(threads: int, process: int) -> SimpleQueue[Callable[[], None] | None]:
    """The tasks for workers in which torch has one thread. A forked `process` needs its own."""
    tasks: SimpleQueue[Callable[[], None] | None] = SimpleQueue()
    ready: SimpleQueue[None] = SimpleQueue()

    def serve() -> None:
        torch.get_num_threads()  # torch sets a thread up when it is first used there, which would undo the next line.
        torch.set_num_threads(1)
        ready.put(None)
        while (task := tasks.get()) is not None:
            task()
            del task  # It holds the batch.

    def dismiss() -> None:
        """A thread that is still inside torch when Python ends would abort the process."""
        _pool.cache_clear()
        for _ in workers:
            tasks.put(None)
        for worker in workers:
            worker.join()

    workers = [threading.Thread(target=serve, name=f"cfbeam_{index}", daemon=True) for index in range(threads)]
    try:
        for worker in workers:
            worker.start()
            ready.get()
    finally:
        torch.set_num_threads(threads)  # The workers have also changed what new threads begin with.
    atexit.register(dismiss)
    return tasks
