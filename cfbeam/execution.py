"""How the model is run: in what batches, on which threads, and with which kernels. Nothing here changes a result."""

from collections.abc import Callable, Collection

import torch

from cfbeam.channels.batch import Channels
from cfbeam.channels.network import Network
from cfbeam.compute.memory import PIECE_BYTES, batch_budget, check_fits
from cfbeam.compute.tensors import join
from cfbeam.compute.threads import on_threads, spread
from cfbeam.design import design
from cfbeam.method import Method
from cfbeam.search.engines import engine_on, inverts_by_kernel, load_kernel
from cfbeam.solution import Solution

MAX_BATCH = 32768


def prepare(method: Method, network: Network, device: torch.device) -> str:
    """Load the kernels that the method needs on a device, and return the engine that will run."""
    engine = engine_on(device, method.settings["engine"])
    kernels = method.search.kernel, inverts_by_kernel(engine, method.precoder.score, network.users) and "inverse"
    return "tensor" if engine == "compiled" and not all(load_kernel(name) for name in kernels if name) else engine


@torch.inference_mode()
def run_batch(
    method: Method,
    channels: Channels,
    progress: Callable[[float], object] = lambda share: None,
    unwanted: Collection[str] = (),
) -> Solution:
    """Solve one batch on its device, less the `unwanted` arrays. `progress` is told the share that is done."""
    device, search = channels.h.device, method.search
    codebook, engine = (
        method.codebook_for(channels.network, channels.array, device),
        prepare(method, channels.network, device),
    )

    def solve(part: slice, progress: Callable[[float], object] = lambda share: None) -> Solution:
        return design(channels[part], method, codebook, engine, progress).changed(**dict.fromkeys(unwanted))

    # A user's function is called on the user's thread.
    if engine == "compiled" and (search.kernel or search.piecewise) and not method.functions and len(channels) > 1:
        # A few realizations at a time go all the way from channels to rates, while they are in the cache.
        most = PIECE_BYTES // bytes_each(method, channels.network, channels.band.shape[1], device)
        return join(spread(solve, len(channels), most, progress))
    with on_threads(engine == "compiled"):
        return solve(slice(None), progress)


def batch_size(method: Method, network: Network, subcarriers: int, device: torch.device) -> int:
    """How many realizations fit the device's memory budget. It refuses sizes at which even one cannot fit."""
    each = bytes_each(method, network, subcarriers, device)
    culprits = {
        "fewer subcarriers": subcarriers > 1,
        "a smaller codebook or codebook.oversampling": method.sizes(network, 1).beams > 4 * network.antennas,
        "fewer algo.inits or algo.iters": method.settings.get("algo.inits", 1) * method.settings.get("algo.iters", 1)
        > 4,
    }
    remedy = ", ".join(words for words, applies in culprits.items() if applies)
    what = f"one realization of {network}" + (f" on {subcarriers:,} subcarriers" if subcarriers > 1 else "")
    check_fits(each, what, f"use {remedy + ', ' if remedy else ''}a smaller network or a cheaper algo")
    return max(1, min(MAX_BATCH, batch_budget(device) // each))


def bytes_each(method: Method, network: Network, subcarriers: int, device: torch.device) -> int:
    """An estimate of the memory that one realization of a batch takes."""
    search, sizes, engine = (
        method.search,
        method.sizes(network, subcarriers),
        engine_on(device, method.settings["engine"]),
    )
    aps, users, antennas, beams = sizes[:4]
    slots, score = max(users, sizes.chains), method.precoder.score
    # In complex numbers: what each trial holds, then the channels, their gains and estimates, and the precoders.
    trial = aps * slots * (method.settings.get("algo.iters", 2) + 4)
    if search.scored and not (engine == "compiled" and search.kernel and not (score.in_basis and beams > antennas)):
        candidates = 16 * beams * users * slots if engine == "direct" else 24 * (beams + slots) * (slots + antennas)
        trial += subcarriers * (2 * aps * users**2 + candidates)
    if search.candidates is not None:
        trial += 2 * search.candidates(sizes) + 12 * subcarriers * aps * beams * users * slots
    numbers = trial * method.settings.get("algo.inits", 1) * (aps if search.rotates else 1)
    numbers += subcarriers * aps * users * (antennas * (1 if method.ideal else 5) + 2 * beams + slots)
    return 16 * (numbers + search.numbers(sizes) + method.precoder.all_numbers(sizes))
