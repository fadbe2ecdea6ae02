"""Small tensor operations that the whole package shares."""

import torch
from torch import Tensor

TIE = 1e-9
"""Scores within this relative distance of the best are tied."""

TINY = 1e-280
"""Below any squared norm that is not zero, and still safe to divide by."""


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
