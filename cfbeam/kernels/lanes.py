"""Four numbers at a time, as numba types: the kernels' vocabulary.

Left to itself, the compiler vectorizes loops over 20 users badly. So the kernels compute on *blocks* of four
reals or four complex numbers, with the usual operators. A complex block keeps its real and imaginary parts
apart. A vector is a pointer to blocks, padded with zeros: `vector[b]` is block b, and `vector + b` the vector from
there on. LLVM maps a block to whatever registers the processor has.
"""

import operator
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 4
_DOUBLES = ir.VectorType(ir.DoubleType(), LANES)
_PAIR = ir.LiteralStructType([_DOUBLES, _DOUBLES])

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
kernel: Callable[..., Any] = numba.njit(**_OPTIONS)
"""Compiles a function that only kernels call."""

inlined: Callable[..., Any] = numba.njit(forceinline=True, **_OPTIONS)
"""The same, for one that must cost no call."""

glue: Callable[..., Any] = numba.njit(inline="always", **_OPTIONS)
"""The same, for one that mostly calls kernels. On its own it would have the compiler optimize those once more."""


class _BlockType(types.Type):
    """`REAL` or `COMPLEX`."""


REAL, COMPLEX = _BlockType("real_block"), _BlockType("complex_block")


@register_model(_BlockType)
class _BlockModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _DOUBLES if kind == REAL else _PAIR)


def _parts(builder: Any, block: Any) -> list[Any]:
    """A block's real part, and its imaginary part if it has one. A number fills all four lanes."""
    if block.type == _PAIR:
        return [builder.extract_value(block, part) for part in (0, 1)]
    if block.type == _DOUBLES:
        return [block]
    first = builder.insert_element(_DOUBLES(None), block, ir.IntType(32)(0))
    return [builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))]


def _block(builder: Any, real: Any, imaginary: Any = None) -> Any:
    if imaginary is None:
        return real
    return builder.insert_value(builder.insert_value(_PAIR(None), real, 0), imaginary, 1)


def _llvm(builder: Any, name: str, *operands: Any) -> Any:
    shape = ir.FunctionType(_DOUBLES, [_DOUBLES] * len(operands))
    name = f"llvm.{name}.v{LANES}f64"
    return builder.call(builder.module.globals.get(name) or ir.Function(builder.module, shape, name), operands)


def _product(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    if len(b) == 1:
        return [builder.fmul(part, b[0]) for part in a]
    real = _llvm(builder, "fmuladd", a[0], b[0], builder.fneg(builder.fmul(a[1], b[1])))
    return [real, _llvm(builder, "fmuladd", a[0], b[1], builder.fmul(a[1], b[0]))]


def _define(operations: list[Any], operands: list[tuple[Any, Any]], compute: Callable[..., list[Any]]) -> None:
    """Give operators a meaning for these pairs of types. The result has the type of the left operand."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _block(builder, *compute(builder, *(_parts(builder, value) for value in values)))

    for operation in operations:
        type_callable(operation)(lambda context: lambda left, right: left if (left, right) in operands else None)
        for pair in operands:
            lower_builtin(operation, *pair)(lower)


_ALIKE = [(REAL, REAL), (REAL, types.float64), (COMPLEX, COMPLEX)]
_SCALED = [(COMPLEX, REAL), (COMPLEX, types.float64)]
_define([operator.add, operator.iadd], _ALIKE, lambda builder, a, b: list(map(builder.fadd, a, b)))
_define([operator.sub, operator.isub], _ALIKE, lambda builder, a, b: list(map(builder.fsub, a, b)))
_define([operator.mul, operator.imul], _ALIKE + _SCALED, _product)
_define([operator.truediv], _ALIKE[:2], lambda builder, a, b: list(map(builder.fdiv, a, b)))


def _lanewise(result: Any, compute: Callable[..., list[Any]], operands: int = 1) -> Any:
    """A function of the parts of some blocks, or of a number for all four lanes."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _block(builder, *compute(builder, *(part for value in values for part in _parts(builder, value))))

    typers = {
        1: lambda context, a: (result(a), lower),
        2: lambda context, a, b: (result(a, b), lower),
        3: lambda context, a, b, c: (result(a, b, c), lower),
    }
    return intrinsic(typers[operands])


def _fused(builder: Any, total: Any, *pairs: tuple[Any, Any]) -> Any:
    for pair in pairs:
        total = _llvm(builder, "fmuladd", *pair, total)
    return total


def _plus_product(builder: Any, x: Any, y: Any, a: Any, b: Any, c: Any, d: Any) -> list[Any]:
    return [_fused(builder, x, (a, c), (builder.fneg(b), d)), _fused(builder, y, (a, d), (b, c))]


reals = _lanewise(REAL, lambda builder, x: [x])
complexes = _lanewise(COMPLEX, lambda builder, x: [x, _DOUBLES(None)])
from_parts = _lanewise(COMPLEX, lambda builder, x, y: [x, y], 2)
real_part = _lanewise(REAL, lambda builder, x, y: [x])
imaginary_part = _lanewise(REAL, lambda builder, x, y: [y])
conj = _lanewise(COMPLEX, lambda builder, x, y: [x, builder.fneg(y)])
power = _lanewise(REAL, lambda builder, x, y: [_llvm(builder, "fmuladd", x, x, builder.fmul(y, y))])
# `z + a·b` and `total + |z|²` in fewer instructions than the operators take, but with a longer wait for the result.
plus_product = _lanewise(COMPLEX, _plus_product, 3)
plus_power = _lanewise(REAL, lambda builder, total, x, y: [_fused(builder, total, (x, x), (y, y))], 2)
root = _lanewise(REAL, lambda builder, x: [_llvm(builder, "sqrt", x)])
larger = _lanewise(REAL, lambda builder, x, y: [_llvm(builder, "maxnum", x, y)], 2)


@intrinsic
def lanes(typing_context: Any, block: Any) -> Any:
    """A real block as a tuple of its four numbers."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        numbers = [builder.extract_element(values[0], ir.IntType(32)(lane)) for lane in range(LANES)]
        return context.make_tuple(builder, signature.return_type, numbers)

    return types.UniTuple(types.float64, LANES)(block), lower


def _places(builder: Any, kind: Any, vector: Any, index: Any) -> list[Any]:
    """Where the parts of number `index` of a vector are."""
    block = builder.gep(vector, [builder.lshr(index, index.type(2))])
    first = builder.gep(builder.bitcast(block, ir.DoubleType().as_pointer()), [builder.and_(index, index.type(3))])
    return [first, builder.gep(first, [index.type(LANES)])][: 1 + (kind.dtype == COMPLEX)]


@intrinsic
def entry(typing_context: Any, vector: Any, index: Any) -> Any:
    """Number `index` of a vector, in all four lanes."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _block(builder, *(_parts(builder, builder.load(at))[0] for at in _places(builder, vector, *values)))

    return vector.dtype(vector, types.int64), lower


@intrinsic
def side_by_side(typing_context: Any, vectors: Any, index: Any) -> Any:
    """The block of number `index` of each of four complex vectors."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = [_DOUBLES(None)] * 2
        for lane, vector in enumerate(cgutils.unpack_tuple(builder, values[0])):
            for part, place in enumerate(_places(builder, vectors.dtype, vector, values[1])):
                parts[part] = builder.insert_element(parts[part], builder.load(place), ir.IntType(32)(lane))
        return _block(builder, *parts)

    return COMPLEX(vectors, types.int64), lower


_NUMBERS = {REAL: types.float64, COMPLEX: types.complex128}


@intrinsic
def gathered(typing_context: Any, numbers: Any, indices: Any) -> Any:
    """The block of four of the `numbers`, which are a plain array."""
    kind = REAL if numbers.dtype == types.float64 else COMPLEX

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = [_DOUBLES(None)] * (1 + (kind == COMPLEX))
        for lane, index in enumerate(cgutils.unpack_tuple(builder, values[1])):
            first = builder.bitcast(builder.gep(values[0], [index]), ir.DoubleType().as_pointer())
            for part, so_far in enumerate(parts):
                value = builder.load(builder.gep(first, [index.type(part)]))
                parts[part] = builder.insert_element(so_far, value, ir.IntType(32)(lane))
        return _block(builder, *parts)

    return kind(numbers, indices), lower


@intrinsic
def number(typing_context: Any, vector: Any, index: Any) -> Any:
    """Number `index` of a vector."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = [builder.load(place) for place in _places(builder, vector, *values)]
        return parts[0] if vector.dtype == REAL else cgutils.make_anonymous_struct(builder, parts)

    return _NUMBERS[vector.dtype](vector, types.int64), lower


@intrinsic
def put(typing_context: Any, vector: Any, index: Any, value: Any) -> Any:
    """Set number `index` of a vector."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        for part, place in enumerate(_places(builder, vector, *values[:2])):
            builder.store(values[2] if vector.dtype == REAL else builder.extract_value(values[2], part), place)
        return context.get_dummy_value()

    return types.none(vector, types.int64, _NUMBERS[vector.dtype]), lower


@inlined
def in_lanes(first: int, count: int, size: int, share: int) -> tuple[int, int, int, int]:
    """Where four of `count` rows begin, in an array that has `size` numbers for every `share` of them.

    They are those from the `first` on. The last row fills any lanes that are left over.
    """
    a, b, c, d = first, min(first + 1, count - 1), min(first + 2, count - 1), min(first + 3, count - 1)
    return a // share * size, b // share * size, c // share * size, d // share * size


@inlined
def total(block: Any) -> float:
    """The sum of a real block."""
    a, b, c, d = lanes(block)
    return (a + c) + (b + d)


@intrinsic
def unit(typing_context: Any, lane: Any) -> Any:
    """The real block with 1 in that lane and 0 in the others."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        wanted = _parts(builder, builder.sitofp(values[0], ir.DoubleType()))[0]
        here = builder.fcmp_ordered("==", wanted, _DOUBLES([float(lane) for lane in range(LANES)]))
        return builder.select(here, _DOUBLES([1.0] * LANES), _DOUBLES(None))

    return REAL(types.int64), lower
