"""Zero forcing, `V = H⁺`, by the cheapest factorization that is accurate for each matrix.

The result is that of `torch.linalg.pinv`, which counts singular values below `K·eps` of the largest
as zero. Its SVD costs seven times an LU factorization, so it is kept for the matrices that need it.
`H H^H` is never formed.
"""

import torch
from torch import Tensor

from cfbeam.tensors import power, rows_where

EPS = torch.finfo(torch.float64).eps


def pseudo_inverse(effective: Tensor, same: Tensor, truncate: Tensor | None = None) -> Tensor:
    """H⁺ [..., chain, user] of H [..., K, K], whose columns are equal where `same` [..., K, K] says so.

    Where `truncate` [...] is given and false, a matrix that is only nearly singular is inverted as it stands.
    Candidates are scored so, or a search would seek out the beams that push a singular value below the cutoff.
    """
    users = effective.shape[-1]
    matrices = effective.reshape(-1, users, users)
    same = same.expand(effective.shape).reshape(-1, users, users)
    powers = power(matrices)
    in_use, heard = powers.sum(-2) > 0, powers.sum(-1) > 0
    distinct = in_use & ~same.tril(-1).any(-1)

    full = distinct.all(-1)
    tall = rows_where(~full)
    if len(tall) == 0:
        inverse = _inverse(matrices)
    else:
        square = rows_where(full)
        inverse = torch.empty_like(matrices)
        inverse[square] = _inverse(matrices[square])
        inverse[tall] = _left_inverse(matrices[tall], same[tall], distinct[tall])

    # The product of the Frobenius norms is never below the condition number.
    condition_squared = power(inverse).sum((-2, -1)) * powers.sum((-2, -1))
    regular = far_from_cutoff(condition_squared, users)
    if truncate is not None:
        regular |= condition_squared.isfinite() & ~truncate.expand(effective.shape[:-2]).flatten()
    singular = rows_where(~regular | (heard.sum(-1) < distinct.sum(-1)))
    if len(singular):
        inverse[singular] = torch.linalg.pinv(matrices[singular], rtol=users * EPS) * in_use[singular].unsqueeze(-1)
    if len(singular) or len(tall):
        inverse *= heard.unsqueeze(-2)  # Rounding must not send a blocked user's stream.
    return inverse.reshape(effective.shape)


def far_from_cutoff(condition_squared: Tensor, users: int) -> Tensor:
    """Where a bound on the squared condition number shows that no singular value counts as zero."""
    return condition_squared < (0.5 / (users * EPS)) ** 2


def _inverse(matrices: Tensor) -> Tensor:
    """H⁻¹ [E, K, K]; not finite where the factorization fails."""
    identity = torch.eye(matrices.shape[-1], dtype=matrices.dtype, device=matrices.device)
    return torch.linalg.solve_ex(matrices, identity.expand_as(matrices)).result


def _left_inverse(matrices: Tensor, same: Tensor, distinct: Tensor) -> Tensor:
    """H⁺ [E, K, K] from its `distinct` [E, K] columns; equal columns share a row."""
    inverse, used, place = completed_inverse(matrices, same, distinct)
    share = used.gather(-1, place).double() / same.sum(-1)
    return inverse.take_along_dim(place.unsqueeze(-1), 1) * share.unsqueeze(-1)


def completed_inverse(matrices: Tensor, same: Tensor, distinct: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The pseudo-inverse of the `distinct` [E, K] columns of H [E, K, K], by a QR factorization.

    Returns:
        Its rows followed by orthonormal rows that H does not reach, [E, K, K]; which rows are its own,
        [E, K]; and the row [E, K] of each column of H.
    """
    used, columns = distinct.sort(dim=-1, descending=True, stable=True)
    entry = torch.arange(len(matrices), device=matrices.device).unsqueeze(-1)
    q, r = torch.linalg.qr((matrices.mT[entry, columns] * used.unsqueeze(-1)).mT)
    r.diagonal(dim1=-2, dim2=-1).add_(~used)
    inverse = torch.linalg.solve_triangular(r, q.mH, upper=True)
    return inverse, used, columns.argsort(-1).gather(-1, same.max(-1).indices)
