"""Small tensor operations that the whole package shares."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import fields
from functools import cache
from typing import Any, Self, TypeVar

import numpy as np
import torch
from torch import Tensor

from cfbeam.compute.memory import EIGH_AT_ONCE
from cfbeam.errors import InputError

TIE = 1e-9
"""Scores within this relative distance of the best are tied."""

TINY = 1e-280
"""Below any squared norm that is not zero, and still safe to divide by."""

RESOLUTION = 1e-14
"""Noise below this share of the received power is lost in rounding, so it counts as this much."""


class TensorRecord:
    """A dataclass of tensors, which equals another if all its values do."""

    def __eq__(self, other: object) -> bool:
        def same(mine: Any, theirs: Any) -> bool:
            if isinstance(mine, Tensor) and isinstance(theirs, Tensor):
                return torch.equal(mine, theirs.to(mine.device))
            return not isinstance(mine, Tensor) and not isinstance(theirs, Tensor) and mine == theirs

        compared = (item.name for item in fields(self) if item.compare)  # type: ignore[arg-type]
        return type(other) is type(self) and all(same(getattr(self, name), getattr(other, name)) for name in compared)

    __hash__ = object.__hash__

    def tensors(self) -> dict[str, Tensor]:
        """The fields that hold a tensor."""
        return {name: value for name, value in vars(self).items() if isinstance(value, Tensor)}

    def map_tensors(self, change: Callable[[Tensor], Tensor], **others: Any) -> Self:
        """A copy with every tensor changed, and with new values for `others` of its fields."""
        return self.changed(**{name: change(values) for name, values in self.tensors().items()} | others)

    def rows(self, index: Any) -> Self:
        """A copy with every tensor indexed alike, such as for some of the realizations."""
        return self.map_tensors(lambda values: values[index])

    def where(self, chosen: Tensor, other: Self) -> Self:
        """This record in the realizations that are `chosen` [N], and the `other` in the rest."""
        mixed = {
            name: values.where(chosen.view(-1, *[1] * (values.ndim - 1)), getattr(other, name))
            for name, values in self.tensors().items()
        }
        return self.changed(**mixed)

    def changed(self, **values: Any) -> Self:
        """A copy with other `values`, which unlike those of `dataclasses.replace` are not checked."""
        other = copy.copy(self)
        vars(other).update(values)
        return other


Record = TypeVar("Record", bound=TensorRecord)


def joined(parts: Sequence[Tensor]) -> Tensor:
    """`torch.cat`, without a copy of a single part."""
    return parts[0] if len(parts) == 1 else torch.cat(list(parts))


def join(parts: Sequence[Record]) -> Record:
    """Records of consecutive realizations as one."""
    if len(parts) == 1:
        return parts[0]
    return parts[0].changed(**{name: torch.cat([getattr(part, name) for part in parts]) for name in parts[0].tensors()})


@torch.inference_mode(False)
def join_anew(parts: Sequence[Record]) -> Record:
    """The same, always in new tensors. Unlike those that the threads make, they may enter a training graph."""
    return parts[0].map_tensors(Tensor.clone) if len(parts) == 1 else join(parts)


def large_zeros(like: Tensor, *shape: int) -> Tensor:
    """Complex zeros on a tensor's device. On the host NumPy makes them, whose large pages save most page faults."""
    return torch.from_numpy(np.zeros(shape, complex)) if like.is_cpu else like.new_zeros(shape)


def as_tensor(name: str, values: Any, device: torch.device | str) -> Tensor:
    """A user's array as a tensor, whatever its strides, byte order and flags. Python's numbers keep their digits."""
    if isinstance(values, Tensor):
        return values.to(device)
    try:
        array = np.asarray(values)
        if array.dtype.kind not in "biufc":
            raise TypeError
    except (TypeError, ValueError, RuntimeError):
        raise InputError(f"{name} is a {type(values).__name__}, not an array of numbers; give one") from None
    kind = {"b": np.bool_, "f": np.float64, "c": np.complex128}.get(array.dtype.kind, np.int64)
    usable = array.dtype == kind and array.flags.carray and min(array.strides, default=0) >= 0
    return torch.from_numpy(array if usable else np.array(array, kind, order="C")).to(device)


def power(z: Tensor) -> Tensor:
    """`|z|²` of a complex tensor, without the square root that `abs` takes."""
    return real_inner(z, z)


def real_inner(a: Tensor, b: Tensor) -> Tensor:
    """`Re(conj(a)·b)`, element by element."""
    return (a.real * b.real).addcmul_(a.imag, b.imag)


def parts(z: Tensor) -> Tensor:
    """Complex [..., J] as real [..., 2J]."""
    return torch.view_as_real(z).flatten(-2)


def squared_norm(z: Tensor) -> Tensor:
    """`‖z‖²` over the last axis of a complex tensor."""
    return torch.linalg.vector_norm(parts(z), dim=-1).square()


def column_power(z: Tensor, other: Tensor | None = None) -> Tensor:
    """`‖z‖²` over the second last axis, or `Re(z^H·other)`."""
    real, imaginary = (torch.view_as_real(z) * torch.view_as_real(z if other is None else other)).sum(-3).unbind(-1)
    return real + imaginary


def scaled(z: Tensor, factor: Tensor) -> Tensor:
    """Complex `z` times a real `factor` that broadcasts against it. Converting the smaller operand first is quicker."""
    return z * factor.to(z.dtype)


def times(a: Tensor, b: Tensor) -> Tensor:
    """`a·b` of complex tensors. torch's own rounds the last few entries differently, and so depends on the batch."""
    return torch.complex(a.real * b.real - a.imag * b.imag, a.real * b.imag + a.imag * b.real)


def weighted_sums(weights: Tensor, values: Tensor) -> Tensor:
    """Sums [N, L, J, ...] over the users' complex `values` [N, L, K, ...], with real `weights` [N, L, J, K]."""
    sums = weights.expand(*values.shape[:2], -1, -1).contiguous() @ torch.view_as_real(values).flatten(3)
    return torch.view_as_complex(sums.unflatten(-1, (*values.shape[3:], 2)))


def inverse_root(x: Tensor) -> Tensor:
    """`1/√x`, and 0 where `x` is 0."""
    return torch.nn.functional.threshold(x, TINY, torch.inf).rsqrt_()


def first_best(scores: Tensor, allowed: Tensor | None = None) -> Tensor:
    """The lowest index [...] among the `allowed` scores [..., C] that tie with the best of them."""
    scores = scores.nan_to_num(nan=0, posinf=0, neginf=-torch.inf)  # A failed score must not break BCC.
    if allowed is not None:
        scores = torch.where(allowed, scores, -torch.inf)
    best = scores.amax(-1, keepdim=True)
    return (scores >= best.sub(best.abs(), alpha=TIE)).max(-1).indices


def improves(score: Tensor, reference: Tensor) -> Tensor:
    """Where `score` beats `reference` by more than a tie."""
    return score > reference + TIE * reference.abs()


def places(scores: Tensor, axis: int) -> Tensor:
    """Each score's place along an `axis`, from 0 for the highest. The lowest index wins a tie."""
    return scores.argsort(dim=axis, descending=True, stable=True).argsort(axis)


def repeats(values: Tensor) -> Tensor:
    """Whether each of `values` [..., R] stands earlier in its row as well."""
    return (values.unsqueeze(-1) == values.unsqueeze(-2)).tril(-1).any(-1)


def rows_where(mask: Tensor) -> Tensor:
    """The indices at which `mask` [E] is true. This waits for the device."""
    return mask.nonzero().squeeze(-1)


def any_true(mask: Tensor) -> bool:
    """Whether any entry is true. This waits for the device."""
    return bool(mask.any())


def most_true(mask: Tensor) -> int:
    """The most entries that are true in a row of `mask` [..., K], and at least 1. This waits for the device."""
    return max(1, int(mask.sum(-1).max()))


def true_first(mask: Tensor) -> Tensor:
    """The indices [..., K] at which `mask` [..., K] is true, in order, and then the others."""
    return (~mask).to(torch.uint8).argsort(dim=-1, stable=True)


def take(values: Tensor, index: Tensor, axis: int) -> Tensor:
    """`gather` along a negative `axis`, with all other axes broadcast."""
    others = [list(values.shape), list(index.shape)]
    for shape in others:
        shape[axis] = 1
    sizes = list(np.broadcast_shapes(*others))  # torch's own would import sympy.
    sizes[axis] = -1
    return values.expand(sizes).gather(axis, index.expand(sizes))


def orthonormalize(columns: Tensor, rows: int, least: float | Tensor) -> Tensor:
    """Gram and Schmidt's method on `columns` [..., J, R], judged by their first `rows`; the other rows follow along.

    A column with a norm of at most `least` outside the earlier ones becomes zero. Unlike QR, this is batched on a GPU.
    """
    vectors = columns.mT.resolve_conj().clone(memory_format=torch.contiguous_format)
    for index in range(vectors.shape[-2]):
        earlier, vector = vectors[..., :index, :], vectors[..., index : index + 1, :]
        for _ in range(2 if index else 0):
            vector -= (vector[..., :rows] @ earlier[..., :rows].mH) @ earlier
        norm = squared_norm(vector[..., :rows]).sqrt().unsqueeze(-1)
        vector *= torch.where(norm > least, 1 / norm, 0)
    return vectors.mT


def plus_noise(matrices: Tensor) -> Tensor:
    """`A + I`, in the place of positive semidefinite `matrices` A [..., J, J]. An I that rounding would lose grows."""
    diagonal = matrices.diagonal(dim1=-2, dim2=-1)
    diagonal += (RESOLUTION * diagonal.real.sum(-1, keepdim=True)).clamp_min(1)
    return matrices


def side_by_side(blocks: Tensor) -> Tensor:
    """The matrix [..., K, L·R] of L `blocks` [..., L, K, R] in a row."""
    return blocks.transpose(-3, -2).flatten(-2)


def block_diagonal(blocks: Tensor) -> Tensor:
    """The matrix [..., L·R, L·R] with L `blocks` [..., L, R, R] on its diagonal."""
    return torch.diag_embed(blocks.movedim(-3, -1), dim1=-4, dim2=-2).flatten(-4, -3).flatten(-2)


def eigh(matrices: Tensor) -> tuple[Tensor, Tensor]:
    """The eigenvalues [..., R] and eigenvectors [..., R, R] of Hermitian matrices.

    Off the CPU, they go in pieces whose workspace fits what the batch's budget has set aside.
    """
    if matrices.is_cpu:
        return torch.linalg.eigh(matrices)
    values, vectors = zip(*map(torch.linalg.eigh, matrices.flatten(0, -3).split(EIGH_AT_ONCE)), strict=True)
    return torch.cat(values).view(matrices.shape[:-1]), torch.cat(vectors).view(matrices.shape)


@cache
def generic(rows: int, columns: int, device: torch.device) -> Tensor:
    """Fixed complex numbers [rows, columns] within ±½, without any structure that a channel could share."""
    with torch.inference_mode(False):
        parts = np.random.Generator(np.random.PCG64(0)).random((rows, columns, 2)) - 0.5
        return torch.view_as_complex(torch.from_numpy(parts)).to(device)


def pick(values: Tensor, index: Tensor) -> Tensor:
    """`values[e, index[e]]` for every e: [E, C, ...] and [E] give [E, ...]."""
    return values[torch.arange(len(index), device=index.device), index]
