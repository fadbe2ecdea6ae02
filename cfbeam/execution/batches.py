"""The loop over batches, for the library and the command alike.

On the CPU a batch is cut into pieces of a few realizations, and each thread takes a piece from channels to rates. A
user's function must see the whole batch on the user's thread, so then each stage cuts its own work into pieces.
"""

import time
from collections.abc import Callable, Collection, Hashable, Iterator
from typing import NamedTuple

import torch

from cfbeam.channels.batch import Channels
from cfbeam.compute.memory import is_out_of_memory
from cfbeam.compute.tensors import join
from cfbeam.compute.threads import alone, spread
from cfbeam.design import design
from cfbeam.errors import note
from cfbeam.execution.footprint import setup_for
from cfbeam.execution.pieces import send
from cfbeam.kernels import load_kernel
from cfbeam.methods.method import Method
from cfbeam.methods.setup import Setup
from cfbeam.methods.sizes import sizes_for
from cfbeam.search.engines import engine_on
from cfbeam.solution import Solution

REHEARSED_BLOCKS = 20

LONG_S = 5.0
"""Beside a batch that takes longer, the warm-up does not count."""

_warm = set[Hashable]()
"""The methods that this process has rehearsed, each with its sizes and its device."""


class Batch(NamedTuple):
    """Channels, their solution on the same device, and the seconds from the one to the other."""

    channels: Channels
    solution: Solution
    seconds: float


def in_batches(
    method: Method,
    read: Callable[[int, int], Channels],
    indices: range,
    size: int,
    device: torch.device,
    progress: Callable[[int], object] = lambda done: None,
    unwanted: Collection[str] = (),
    timed: bool = False,
) -> Iterator[Batch]:
    """Solve some realizations on a device, so many at a time. A lack of memory halves that `size`.

    `read` gives realizations from the first one's index and their count. `progress` is told how many are done, and the
    solutions lack the `unwanted` arrays. If the batches are `timed`, their seconds leave out the warm-up.
    """

    def show(share: float) -> None:
        progress(done + int(share * size))

    done = 0
    while done < len(indices):
        size = min(size, len(indices) - done)
        try:
            batch = run_batch(method, read(indices[done], size), device, show, unwanted, timed and not done)
        except (RuntimeError, MemoryError) as error:
            if size == 1 or not is_out_of_memory(error):
                raise
            size //= 2
            note(f"out of memory on {device}; going on with batch_size={size}")
        else:
            show(1)
            yield batch
            del batch
            done += size
            continue
        torch.cuda.empty_cache()  # Only here has the error let go of the batch's tensors.


@torch.inference_mode()
def run_batch(
    method: Method,
    channels: Channels,
    device: torch.device,
    progress: Callable[[float], object] = lambda share: None,
    unwanted: Collection[str] = (),
    timed: bool = False,
) -> Batch:
    """Solve one batch on a device. `progress` is told the share that is done.

    A method's first call in a process also loads libraries and touches fresh memory. If the batch is `timed`, a
    rehearsal on a part of it takes that on.
    """
    engine = _loaded_engine(method, channels, device)
    setup = setup_for(method, channels, device, engine, unwanted)
    if timed and (kind := _kind_of_batch(method, channels, device)) not in _warm:
        part = _to_rehearse(channels, setup)
        rehearsal = _solved(method, part, device, setup)
        _warm.add(kind)
        if part is channels and rehearsal.seconds > LONG_S:
            return rehearsal
    return _solved(method, channels, device, setup, progress)


def _kind_of_batch(method: Method, channels: Channels, device: torch.device) -> Hashable:
    """Batches of one kind run the same code on the same shapes, so one rehearsal serves them all."""
    return repr({**method.settings, "seed": None}), sizes_for(method, channels), device


def _to_rehearse(channels: Channels, setup: Setup) -> Channels:
    """A piece for each thread, or all of a small batch; and only the first blocks of each drop."""
    threads = torch.get_num_threads()
    few = min(len(channels) // 4, threads * (setup.piece or len(channels)))
    part = channels[:few] if few >= threads else channels
    return part.changed(blocks=REHEARSED_BLOCKS) if (part.blocks or 0) > REHEARSED_BLOCKS else part


def _solved(
    method: Method,
    channels: Channels,
    device: torch.device,
    setup: Setup,
    progress: Callable[[float], object] = lambda share: None,
) -> Batch:
    began, there, search = time.perf_counter(), channels.to(device), method.search

    # At best a few realizations go all the way from channels to rates while they are in the cache. Otherwise each stage
    # spreads its own work, and a user's function is called on the user's thread.
    if setup.piece and (search.kernel or search.piecewise) and not method.functions and len(channels) > 1:
        parts = spread(lambda part: design(there[part], method, setup, send), len(channels), setup.piece, progress)
        solution = alone(lambda: join(parts))
    else:
        solution = design(there, method, setup._replace(progress=progress), send)
    solution = solution.map_tensors(lambda values: values.to(channels.h.device))
    return Batch(channels, solution, time.perf_counter() - began)


def _loaded_engine(method: Method, channels: Channels, device: torch.device) -> str:
    """Load the kernels that the method needs on a device, and return the engine that will run."""
    engine = engine_on(device, method.settings["engine"])
    sizes = sizes_for(method, channels)
    kernels = method.search.kernel, *(name for one in method.designs for name in one.kernels(method.settings, sizes))
    return "tensor" if engine == "compiled" and not all(load_kernel(name) for name in kernels if name) else engine
