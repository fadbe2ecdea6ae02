"""What the tensor engine would ask of a GPU, counted on the CPU."""

from collections import Counter

import pytest
import torch
from helpers import PAPER_SEARCHES, with_blocked_links
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from cfbeam import CSI, dft_codebook, draw_channels, solve
from cfbeam.compute.memory import batch_budget

WAITS = {"nonzero", "_local_scalar_dense", "item", "is_nonzero", "equal", "masked_select", "_linalg_check_errors"}
LOOPS = ("svd", "eigh", "pinv", "_qr", "unique")
NO_BOOLEANS = {"sort", "topk", "kthvalue", "median", "argmax", "argmin", "mm", "bmm", "addmm", "baddbmm"}
"""In some of the versions of torch that we allow."""


class Count(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.launches, self.bytes, self.waits = 0, 0, Counter()

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        name = func.overloadpacket.__name__
        # In inference mode, composite operations arrive whole.
        with self:
            if (parts := func.decompose(*args, **kwargs or {})) is not NotImplemented:
                return parts
        masks = name.startswith("index") and isinstance(args[1], list | tuple)
        masks = masks and any(index is not None and index.dtype == torch.bool for index in args[1])
        assert not (name in NO_BOOLEANS and args[0].dtype == torch.bool), f"CUDA has no {name} for booleans"
        if name in WAITS or masks or any(part in name for part in LOOPS):
            self.waits[name] += 1
        result = func(*args, **kwargs or {})
        if not (func.is_view or "empty" in name or name == "_unsafe_view"):
            self.launches += 1
            self.bytes += sum(item.nbytes for item in tree_leaves((args, kwargs, result)) if torch.is_tensor(item))
        return result


def test_the_counter_sees_waits():
    with Count() as count, torch.inference_mode():
        values = torch.ones(3, 3)
        assert values[values > 0].sum().item() == 9
        torch.linalg.inv(values + torch.eye(3))
    assert set(count.waits) == {"index", "_local_scalar_dense", "_linalg_check_errors"}
    assert count.bytes > 9 * 4 * count.launches / 2


@pytest.mark.slow
@pytest.mark.parametrize(("precoder", "blocked"), [("zf", True), ("mmse", False)])
def test_a_pass_launches_few_kernels_moves_few_bytes_and_hardly_waits(precoder, blocked):
    channels = draw_channels("L25K20M32", 2)
    with Count() as count:
        solve(with_blocked_links(channels) if blocked else channels, "linear_ii_rate", precoder, **ONE_PASS)
    assert 10_000 < count.launches <= 60_000
    assert 50e6 < count.bytes / len(channels) <= 600e6
    assert 0 < count.waits.total() <= 100


@pytest.mark.parametrize(
    "options", [{"algo": "refine"}, {"codebook": dft_codebook(16, oversampling=2), "inits": 1, "iters": 1}]
)
def test_swaps_and_dependent_beams_do_not_wait_for_each_chain(options):
    with Count() as count:
        solve(draw_channels("L6K8M16", 1), engine="tensor", **options)
    assert count.launches > 10_000 and 0 < count.waits.total() < 6 * 8


@pytest.mark.parametrize("algo", [*PAPER_SEARCHES, "refine", "geometry"])
def test_no_search_asks_for_an_operation_that_cuda_lacks(algo):
    channels = draw_channels("L2K3M4", 2)
    for options in ({}, {"precoder": "p_mmse", "clusters": "dcc", "rf": "naive", "csi": CSI("pilots", length=2)}):
        with Count() as count:
            solve(channels, algo, **ONE_PASS, **options)
        assert count.launches > 100


ONE_PASS = {"inits": 1, "iters": 1, "engine": "tensor"}


def test_a_gpus_batch_follows_its_free_memory(monkeypatch):
    monkeypatch.setattr(torch.cuda, "mem_get_info", lambda device: (6 * 2**30, 80 * 2**30))
    monkeypatch.setattr(torch.cuda, "memory_reserved", lambda device: 3 * 2**30)
    monkeypatch.setattr(torch.cuda, "memory_allocated", lambda device: 2**30)
    assert batch_budget(torch.device("cuda")) == 4 * 2**30
