"""A device that is not the CPU, but has values: it keeps them on the CPU, and is as strict as CUDA.

Inside `with OtherDevice() as count`, tensors can be made on or moved to `OTHER`. Mixing them with the CPU's is an
error, and so is an operation that CUDA lacks or does not repeat exactly. It counts what a GPU would be asked for.
"""

from collections import Counter
from functools import cache

import pytest
import torch
from torch.overrides import TorchFunctionMode
from torch.utils import backend_registration
from torch.utils._python_dispatch import TorchDispatchMode

OTHER = "other:0"

WAITS = {"nonzero", "_local_scalar_dense", "equal", "masked_select", "_linalg_check_errors", "bincount"}
LOOPS = ("svd", "eigh", "pinv", "_qr", "unique")
"""These wait too."""

PRODUCTS = {"mm", "bmm", "addmm", "baddbmm", "mv", "dot"}
NO_BOOLEANS = {"sort", "topk", "kthvalue", "median", "argmax", "argmin"}
"""In some of the versions of torch that we allow."""

ATOMIC_SUMS = {"index_add", "scatter_add", "cumsum", "put"}
"""Their order of adding varies from run to run, which only whole numbers bear."""


class Elsewhere(torch.Tensor):
    """A tensor on the device."""

    __torch_function__ = torch._C._disabled_torch_function_impl

    def __new__(cls, held):
        layout = {"strides": held.stride(), "storage_offset": held.storage_offset(), "dtype": held.dtype}
        with torch.inference_mode(held.is_inference()):
            tensor = cls._make_wrapper_subclass(cls, held.shape, **layout, device=OTHER)
        torch._C._set_conj(tensor, held.is_conj())
        torch._C._set_neg(tensor, held.is_neg())
        tensor.held = held
        return tensor

    def __init__(self, held):
        pass

    def __repr__(self):
        return f"Elsewhere({self.held})"

    def __format__(self, form):
        return format(self.item(), form)

    def tolist(self):
        return self.cpu().tolist()

    @classmethod
    def __torch_dispatch__(cls, func, types, args=(), kwargs=None):
        raise RuntimeError(f"{func} was called outside OtherDevice, or on another thread")


def _mapped(change, value):
    if isinstance(value, list | tuple):
        return type(value)([_mapped(change, item) for item in value])
    return change(value) if isinstance(value, torch.Tensor) else value


def _is_other(device):
    return device is not None and torch.device(device).type == "other"


class _FromLists(TorchFunctionMode):
    """torch fills a tensor from Python's numbers without asking the dispatcher."""

    def __torch_function__(self, func, types, args=(), kwargs=None):
        kwargs = kwargs or {}
        if func in (torch.tensor, torch.as_tensor) and _is_other(kwargs.get("device")):
            return func(*args, **kwargs | {"device": None if torch.is_tensor(args[0]) else "cpu"}).to(OTHER)
        if func is torch.Tensor.new_tensor and isinstance(args[0], Elsewhere):
            return torch.tensor(args[1], **{"dtype": args[0].dtype} | kwargs).to(OTHER)
        if func in (torch.Tensor.__getitem__, torch.Tensor.__setitem__) and isinstance(args[0], Elsewhere):
            index = args[1] if isinstance(args[1], tuple) else (args[1],)
            index = tuple(torch.tensor(one, dtype=torch.long) if isinstance(one, list) else one for one in index)
            args = args[0], index, *args[2:]
        return func(*args, **kwargs)


@cache
def _register():
    if not hasattr(backend_registration, "_setup_privateuseone_for_python_backend"):
        pytest.skip("needs a later torch")
    backend_registration._setup_privateuseone_for_python_backend("other")


class OtherDevice(TorchDispatchMode):
    """Attributes:
    operations: All on the device, views too.
    launches: Those that compute.
    bytes: Their inputs and outputs.
    waits: How often the host must wait for the device, by the operation's name.
    largest: The most elements in an operation's first tensor, by its name.
    """

    def __init__(self):
        super().__init__()
        _register()
        self.operations, self.launches, self.bytes, self.waits, self.largest = 0, 0, 0, Counter(), Counter()
        self.depth, self.lists = 0, _FromLists()

    def __enter__(self):
        if not self.depth:
            self.lists.__enter__()
        self.depth += 1
        return super().__enter__()

    def __exit__(self, *error):
        super().__exit__(*error)
        self.depth -= 1
        if not self.depth:
            self.lists.__exit__(*error)

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        kwargs, tensors = kwargs or {}, []
        _mapped(tensors.append, [*args, *kwargs.values()])
        there, name = [one for one in tensors if isinstance(one, Elsewhere)], func.overloadpacket.__name__
        if not (there or _is_other(kwargs.get("device")) or name == "to"):
            return func(*args, **kwargs)
        if _is_composite(func):  # In inference mode, these arrive whole.
            with self:
                return func.decompose(*args, **kwargs)
        self._check(name.removesuffix("_"), args, kwargs, tensors)

        leaves = kwargs.get("device") is not None and not _is_other(kwargs["device"])
        held = {key: _mapped(_held, value) for key, value in kwargs.items()}
        result = func(*_mapped(_held, args), **held | ({"device": "cpu"} if kwargs.get("device") else {}))
        self._count(func, args, tensors, result)
        if name in ("copy_", "_to_copy") and (leaves or len(there) < len(tensors)):
            self.waits["copy"] += 1
        given = {id(_held(one)): one for one in tensors} if func._schema.is_mutable else {}
        return result if leaves else _mapped(lambda one: given[id(one)] if id(one) in given else Elsewhere(one), result)

    def _check(self, name, args, kwargs, tensors):
        first = tensors[0] if tensors else torch.empty(0)
        if name not in ("copy", "_to_copy") and "_like" not in name:
            indices = args[1] if name in ("index", "index_put") and isinstance(first, Elsewhere) else []
            hosts = [one for one in tensors if not isinstance(one, Elsewhere) and all(one is not i for i in indices)]
            written = name != "lift_fresh" and hosts and hosts[0] is first and name.startswith(("index", "fill"))
            if written or any(one.ndim for one in hosts):
                raise RuntimeError(f"{name} got tensors on both the CPU and the other device")
        is_whole = not (first.is_floating_point() or first.is_complex())
        if (name in NO_BOOLEANS and first.dtype == torch.bool) or (name in PRODUCTS and is_whole):
            raise RuntimeError(f"CUDA has no {name} for {first.dtype}")
        adds = name in ATOMIC_SUMS or (name == "index_put" and args[3:] == (True,))
        adds = adds or (name == "scatter_reduce" and args[4] not in ("amin", "amax"))
        if (adds and not is_whole) or (name == "bincount" and len(tensors) > 1):
            raise RuntimeError(f"{name} is not deterministic on CUDA")

    def _count(self, func, args, tensors, result):
        name = func.overloadpacket.__name__
        masks = name.startswith("index") and isinstance(args[1], list | tuple)
        masks = masks and any(index is not None and index.dtype == torch.bool for index in args[1])
        if name in WAITS or masks or any(part in name for part in LOOPS):
            self.waits[name] += 1
        self.operations += 1
        if not (func.is_view or "empty" in name or name == "_unsafe_view"):
            everything = list(tensors)
            _mapped(everything.append, result)
            self.launches += 1
            self.bytes += sum(one.numel() * one.element_size() for one in everything)
            self.largest[name] = max(self.largest[name], everything[0].numel() if everything else 0)


def _held(tensor):
    return tensor.held if isinstance(tensor, Elsewhere) else tensor


@cache
def _is_composite(func):
    return torch._C._dispatch_has_kernel_for_dispatch_key(func.name(), "CompositeImplicitAutograd")
