"""Small tensor operations that the whole package shares."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from cfbeam.errors import InputError

TIE = 1e-9
"""Scores within this relative distance of the best are tied."""

TINY = 1e-280
"""Below any squared norm that is not zero, and still safe to divide by."""


class TensorRecord:
    """A dataclass of tensors, which equals another if all its values do."""

    def __eq__(self, other: object) -> bool:
        def same(mine: Any, theirs: Any) -> bool:
            if isinstance(mine, Tensor) and isinstance(theirs, Tensor):
                return torch.equal(mine, theirs.to(mine.device))
            return not isinstance(mine, Tensor) and not isinstance(theirs, Tensor) and mine == theirs

        return type(other) is type(self) and all(same(value, getattr(other, key)) for key, value in vars(self).items())

    __hash__ = object.__hash__

    def _tensors(self) -> dict[str, Tensor]:
        return {name: value for name, value in vars(self).items() if isinstance(value, Tensor)}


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


def scaled(z: Tensor, factor: Tensor) -> Tensor:
    """Complex `z` times a real `factor` that broadcasts against it. Converting the smaller operand first is quicker."""
    return z * factor.to(z.dtype)


def times(a: Tensor, b: Tensor) -> Tensor:
    """`a·b` of complex tensors. torch's own rounds the last few entries differently, and so depends on the batch."""
    return torch.complex(a.real * b.real - a.imag * b.imag, a.real * b.imag + a.imag * b.real)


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


def repeats(values: Tensor) -> Tensor:
    """Whether each of `values` [..., R] stands earlier in its row as well."""
    return (values.unsqueeze(-1) == values.unsqueeze(-2)).tril(-1).any(-1)


def rows_where(mask: Tensor) -> Tensor:
    """The indices at which `mask` [E] is true. This waits for the device."""
    return mask.nonzero().squeeze(-1)


def pick(values: Tensor, index: Tensor) -> Tensor:
    """`values[e, index[e]]` for every e: [E, C, ...] and [E] give [E, ...]."""
    return values[torch.arange(len(index), device=index.device), index]
