"""How kernels see memory: as bare pointers, which cost nothing to pass on or to offset.

Nothing checks an index, so the tests put guard zones around every array. The Python objects here keep their
tensors alive for as long as a kernel runs.
"""

import operator
from functools import cache
from typing import Any

import numpy as np
import torch
from llvmlite import ir
from numba import types
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    lower_builtin,
    lower_getattr_generic,
    models,
    register_model,
    type_callable,
    typeof_impl,
    unbox,
)
from torch import Tensor

from cfbeam.kernels.lanes import COMPLEX, LANES, REAL

_ELEMENTS = {torch.int64: types.int64, torch.float64: types.float64, torch.complex128: types.complex128}
_WORDS = {torch.complex128: 2, REAL: LANES, COMPLEX: 2 * LANES}

guard_words = 0
"""The words of poison on either side of each array. A write there is found afterwards, and a read gives NaN."""

POISON = 0x7FF8_0BAD_0BAD_0BAD


class _PointerType(types.CPointer):
    """A `Pointer`, inside a kernel."""


class _RecordType(types.Type):
    """A `Record`, inside a kernel."""

    def __init__(self, name: str, fields: dict[str, Any]) -> None:
        self.fields, self.dtype = fields, types.int64
        super().__init__(name)


@cache
def _kind(item: Any) -> _PointerType:
    return _PointerType(_ELEMENTS.get(item, item))


class Pointer:
    """A tensor on the host, which a kernel indexes flatly: by element, or by `block` (`REAL` or `COMPLEX`).

    The kernel may work on a copy, so its output is in `tensor`. What is `shared` with another thread is not copied.
    """

    def __init__(self, tensor: Tensor, block: Any = None, shared: bool = False) -> None:
        self.tensor, self.zones = tensor.contiguous(), list[Any]()
        if guard_words and not shared:
            words = torch.full((2 * guard_words + tensor.nbytes // 8,), POISON, device="cpu")
            self.zones = [words[:guard_words], words[-guard_words:]]
            self.tensor = words[guard_words:-guard_words].view(tensor.dtype).view(tensor.shape).copy_(tensor)
        self.address = self.tensor.data_ptr()
        assert self.tensor.is_cpu and (block is None or self.address % (8 * LANES) == 0)
        self.kind = _kind(block or tensor.dtype)


class Zeros(Pointer):
    """Room for `count` blocks of a kind, or elements of a torch dtype, that only a kernel looks at.

    A search needs dozens of these, which NumPy makes far more quickly than torch.
    """

    def __init__(self, count: int, item: Any) -> None:
        length = count * _WORDS.get(item, 1)
        self.words = np.zeros(2 * guard_words + length + LANES, np.int64)
        start = self.words.ctypes.data
        first = guard_words + -(start // 8 + guard_words) % LANES
        self.address, self.kind = start + 8 * first, _kind(item)
        self.zones = [self.words[:first], self.words[first + length :]] if guard_words else []
        for zone in self.zones:
            zone[:] = POISON


_RECORD_TYPES: dict[str, _RecordType] = {}


class Record:
    """A named tuple of whole numbers and `Pointer`s, as one pointer whose fields a kernel reads by name."""

    def __init__(self, values: Any) -> None:
        self.values = values
        self.words = np.array([value.address if isinstance(value, Pointer) else value for value in values], np.int64)
        self.address = self.words.ctypes.data
        if (name := type(values).__name__) not in _RECORD_TYPES:
            kinds = {field: getattr(value, "kind", types.int64) for field, value in values._asdict().items()}
            _RECORD_TYPES[name] = _RecordType(name, kinds)
        self.kind = _RECORD_TYPES[name]


def check_guards(*arguments: Any) -> None:
    """Raise an error if a kernel has written outside the arrays of these `Record`s and `Pointer`s."""
    for place, argument in enumerate(arguments if guard_words else ()):
        for name, value in (argument.values._asdict() if isinstance(argument, Record) else {place: argument}).items():
            if isinstance(value, Pointer) and any((zone != POISON).any() for zone in value.zones):
                raise IndexError(f"a kernel wrote outside its array {name}")


def _unbox(kind: Any, value: Any, c: Any) -> Any:
    address = c.pyapi.object_getattr_string(value, "address")
    pointer = c.pyapi.long_as_voidptr(address)
    c.pyapi.decref(address)
    return NativeValue(c.builder.bitcast(pointer, c.context.get_value_type(kind)))


for _outside, _inside in ((Pointer, _PointerType), (Record, _RecordType)):
    register_model(_inside)(models.PointerModel)
    typeof_impl.register(_outside)(lambda value, context: value.kind)
    unbox(_inside)(_unbox)


@type_callable(operator.add)
def _type_offset(context: Any) -> Any:
    return lambda left, right: left if isinstance(left, _PointerType) and isinstance(right, types.Integer) else None


@lower_builtin(operator.add, _PointerType, types.Integer)
def _offset(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.gep(values[0], [values[1]])


@infer_getattr
class _Fields(AttributeTemplate):
    key = _RecordType

    def generic_resolve(self, record: _RecordType, name: str) -> Any:
        return record.fields.get(name)


@lower_getattr_generic(_RecordType)
def _field(context: Any, builder: Any, record: _RecordType, pointer: Any, name: str) -> Any:
    # Every kernel reads a record. Their loops are too short to be worth a call of memset, which this forbids.
    set.add(builder.function.attributes, '"no-builtins"')  # llvmlite's own `add` does not know it.
    place = builder.gep(pointer, [ir.IntType(64)(list(record.fields).index(name))])
    value = builder.load(builder.bitcast(place, context.get_value_type(record.fields[name]).as_pointer()))
    value.set_metadata("invariant.load", builder.module.add_metadata([]))  # No store can change it.
    return value
