"""How the model is run: in what batches, on which threads, and with which kernels. Nothing here changes a result."""

from collections.abc import Callable, Collection

import torch

from cfbeam.channels.batch import Channels
from cfbeam.channels.network import Network
from cfbeam.compute.tensors import join
from cfbeam.compute.threads import spread
from cfbeam.design import Setup, design
from cfbeam.footprint import at_once
from cfbeam.method import Method
from cfbeam.search.engines import engine_on, inverts_by_kernel, load_kernel
from cfbeam.solution import Solution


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
    device, network, search = channels.h.device, channels.network, method.search
    codebook, engine = method.codebook_for(network, channels.array, device), prepare(method, network, device)
    setup = Setup(codebook, engine, *at_once(method, method.sizes(network, channels.band.shape[1]), device, engine))

    def solve(channels: Channels, setup: Setup) -> Solution:
        return design(channels, method, setup).changed(**dict.fromkeys(unwanted))

    # At best a few realizations go all the way from channels to rates while they are in the cache. Otherwise each stage
    # spreads its own work, and a user's function is called on the user's thread.
    if setup.piece and (search.kernel or search.piecewise) and not method.functions and len(channels) > 1:
        return join(spread(lambda part: solve(channels[part], setup), len(channels), setup.piece, progress))
    return solve(channels, setup._replace(progress=progress))
