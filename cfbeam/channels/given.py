"""The arrays that a user gives, as checked tensors."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import torch
from torch import Tensor

from cfbeam.compute.tensors import TINY, any_true, as_tensor, squared_norm
from cfbeam.errors import InputError, warn


def for_links(name: str, values: Tensor, links: Sequence[int]) -> Tensor:
    """A user's array, broadcast to the `links` [N, L, K], with a warning if its axes could as well be others."""
    try:
        expanded = values.expand(*links)
    except RuntimeError:
        raise InputError(f"{name} has shape {list(values.shape)}; give {list(links)} to match h") from None
    words, shape = ("realizations", "APs", "users"), list(values.shape)
    readings = [axes for axes in combinations(range(3), len(shape)) if [links[axis] for axis in axes] == shape]
    if len(readings) > 1 and 1 not in shape and any_true(values != values.flatten()[0]):
        other, taken = ([words[axis] for axis in axes] for axes in readings[-2:])
        meant, read = ([size if axis in axes else 1 for axis, size in enumerate(links)] for axes in readings[-2:])
        warn(
            f"{name} has shape {shape} and is taken as [{', '.join(taken)}]; give it the shape {meant} if it is "
            f"[{', '.join(other)}], or {read} to confirm"
        )
    return expanded


def for_antennas(name: str, values: Any, block: Tensor) -> Tensor:
    """A user's matrices [N, L, K, M, M] for channels like `block` [N, L, K, M]. All drops may share one set."""
    matrices = as_tensor(name, values, block.device).detach().to(torch.complex128).resolve_conj()
    wanted = [*block.shape, block.shape[-1]]
    if list(matrices.shape) not in (wanted, wanted[1:], [1, *wanted[1:]]):
        raise InputError(
            f"{name} has shape {list(matrices.shape)}; give {wanted}, [realizations, APs, users, antennas, antennas]"
        )
    return matrices.contiguous().expand(wanted)


def is_factor(factor: Tensor, covariance: Tensor | None) -> bool:
    """Whether the links' `covariance` [N, L, K, M, M] is `A A^H` for the transposed `factor` [N, L, K, P, M]."""
    if covariance is None or (*factor.shape[:-2], factor.shape[-1]) != covariance.shape[:-1]:
        return False
    for transposed, matrices in zip(factor.to(covariance), covariance, strict=True):
        gap = transposed.mT @ transposed.conj() - matrices
        if not (squared_norm(gap.flatten(-2)) <= 1e-24 * squared_norm(matrices.flatten(-2))).all():
            return False
    return True


def check_covariance(matrices: Tensor, realization: int) -> None:
    """Require matrices [L, K, M, M] to be Hermitian and positive semidefinite, but for a rounding to a few digits."""
    size = squared_norm(matrices.flatten(-2)).sqrt().clamp_min(TINY)
    matrices = matrices / size[..., None, None]
    skew = squared_norm((matrices - matrices.mH).flatten(-2)) > 1e-8
    matrices.diagonal(dim1=-2, dim2=-1).add_(1e-4)
    if (faulty := skew | (torch.linalg.cholesky_ex(matrices).info != 0)).any():
        ap, user = faulty.nonzero()[0].tolist()
        raise InputError(
            f"the covariance of AP {ap} and user {user} in realization {realization} is not "
            f"{'Hermitian' if skew[ap, user] else 'positive semidefinite'}; give E[h h^H], not a root of it, with the "
            "two axes of antennas last"
        )


def real_tensor(name: str, values: Any, device: torch.device | str) -> Tensor:
    """A user's real array in double precision."""
    tensor = as_tensor(name, values, device).detach()
    if tensor.is_complex() and tensor.imag.any():
        raise InputError(f"{name} is complex; give real numbers")
    return tensor.real.double()


def whole_numbers(name: str, values: Any, device: torch.device) -> Tensor:
    """A user's integers."""
    tensor = as_tensor(name, values, device).detach()
    if tensor.is_complex() or (tensor.is_floating_point() and (tensor.frac() != 0).any()):
        raise InputError(f"{name} holds fractions, complex numbers or NaN; give integers, counted from 0")
    return tensor.long()
