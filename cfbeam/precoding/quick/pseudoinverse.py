"""The pseudo-inverse from one LU factorization. `H H^H` is never formed.

Blocked users leave rows of H empty, and repeated beams and chains that are off leave columns empty. Filling them
with generic numbers gives a regular matrix. Its inverse is H⁺ plus a part along the directions that H misses,
which the inverse also spans, so a projection removes it. LU is batched on every device, which QR and SVD are not.
"""

from collections.abc import Callable

import torch
from torch import Tensor

from cfbeam.compute import lu
from cfbeam.compute.tensors import column_power, generic, orthonormalize, rows_where, squared_norm

EPS = torch.finfo(torch.float64).eps
LIVE, PAIRED, SPARE = range(3)
Invert = Callable[[Tensor], Tensor]


def pseudo_inverse(
    matrices: Tensor, size: int | None = None, truncate: Tensor | None = None, invert: Invert | None = None
) -> Tensor:
    """H⁺ [..., chain, user] of H [..., user, chain], as `torch.linalg.pinv` gives it. This waits for the device.

    Singular values below `size·eps` of the largest count as zero; only a matrix that may have one gets an SVD. Where
    `truncate` [...] is given and false, a matrix that is only nearly singular is inverted as it stands. Candidates
    are scored so, or a search would seek out the beams that push a singular value below the cutoff.
    `invert` takes the place of torch's inverse of regular matrices [E, K, K].
    """
    users, chains = matrices.shape[-2:]
    if users < chains:
        return pseudo_inverse(matrices.mT, size, truncate, invert).mT.contiguous()
    cutoff = EPS * max(size or 0, users)
    if users > chains:
        basis = orthonormalize(matrices, users, cutoff * squared_norm(matrices.flatten(-2)).sqrt()[..., None, None])
        return pseudo_inverse(basis.mH @ matrices, max(size or 0, users), truncate, invert) @ basis.mH
    flat = matrices.reshape(-1, users, users)
    # An empty line crosses the first row or the first column.
    gaps = ((flat[:, 0] == 0) | (flat[:, :, 0] == 0)).any(-1)
    if len(rows := rows_where(gaps)) == 0:
        inverse, norm = _inverse(flat, invert)
    else:
        inverse, norm, full = flat.new_empty(flat.shape), flat.real.new_empty(len(flat)), rows_where(~gaps)
        inverse[full], norm[full] = _inverse(flat[full], invert)
        inverse[rows], norm[rows] = _with_empty_lines(flat[rows], invert)

    # The product of the Frobenius norms is never below the condition number.
    condition_squared = norm * squared_norm(flat.flatten(1))
    regular = condition_squared < (0.5 / cutoff) ** 2
    if truncate is not None:
        regular |= condition_squared.isfinite() & ~truncate.expand(matrices.shape[:-2]).flatten()
    if len(rows := rows_where(~regular)):
        inverse[rows] = torch.linalg.pinv(flat[rows], rtol=cutoff) * in_use(flat[rows])
    return inverse.view(matrices.shape)


def line_kinds(live_rows: Tensor, live_columns: Tensor) -> tuple[Tensor, Tensor]:
    """What becomes of each row and column [..., K] of H, given which of them are not empty.

    Empty rows and columns are `PAIRED` in a block of their own. Those left over, all rows or all columns, are
    `SPARE` and cross the `LIVE` ones. So an entry is filled in where its row's and its column's kinds add up to 2.
    """
    rows, columns = ((~live).cumsum(-1) * ~live for live in torch.broadcast_tensors(live_rows, live_columns))
    pairs = torch.minimum(rows.amax(-1, keepdim=True), columns.amax(-1, keepdim=True))
    return rows.sign() + (rows > pairs), columns.sign() + (columns > pairs)


def filling(like: Tensor) -> Tensor:
    """Generic matrices [E, K, K] with about the norms of `like` [E, ..., K]."""
    scale = squared_norm(like.flatten(1)).sqrt()
    size = like.shape[-1]
    return generic(size, size, like.device) * (2 / size) * torch.where(scale > 0, scale, 1)[:, None, None]


def projection(vectors: Tensor, chosen: Tensor) -> Tensor:
    """The orthogonal projection [E, K, K] onto the `chosen` [E, K] columns of `vectors` [E, K, K]."""
    basis = vectors * chosen.unsqueeze(-2)
    gram = torch.bmm(basis.mH, basis)
    gram.diagonal(dim1=-2, dim2=-1).add_(~chosen)
    return torch.bmm(basis, lu.solve(gram, basis.mH))


def _inverse(matrices: Tensor, invert: Invert | None) -> tuple[Tensor, Tensor]:
    """H⁻¹ [E, K, K] and its squared norm [E]; not finite where the factorization fails."""
    inverse = lu.invert(matrices).contiguous() if invert is None else invert(matrices)
    return inverse, squared_norm(inverse.flatten(1))


def _with_empty_lines(matrices: Tensor, invert: Invert | None) -> tuple[Tensor, Tensor]:
    """H⁺ [E, K, K] and a bound [E] on its squared norm; not finite if H lacks any further rank."""
    live = _live(matrices)
    rows, columns = line_kinds(*live)
    regular = torch.where(rows.unsqueeze(-1) + columns.unsqueeze(-2) == 2, filling(matrices), matrices)
    spare_rows, spare_columns = rows == SPARE, columns == SPARE
    inverse, size = _inverse(regular, invert)
    # Each projection is applied twice, since it comes from a Gram matrix.
    if len(wide := rows_where(spare_rows.any(-1))):
        weights = inverse[wide]
        idle = projection(weights, spare_rows[wide])
        weights = weights - idle @ weights
        inverse[wide] = weights - idle @ weights
    if len(tall := rows_where(spare_columns.any(-1))):
        missed = projection(inverse[tall].mH, spare_columns[tall])
        reached = torch.eye(matrices.shape[-1], dtype=missed.dtype, device=missed.device) - missed
        inverse[tall] = lu.solve(regular[tall], reached @ reached)
    return inverse * in_use(matrices), size


def _live(matrices: Tensor) -> tuple[Tensor, Tensor]:
    return squared_norm(matrices) > 0, column_power(matrices) > 0


def in_use(matrices: Tensor) -> Tensor:
    """The entries [..., chain, user] of H⁺ that can differ from 0. Rounding must not send a blocked user's stream."""
    live_rows, live_columns = _live(matrices)
    return live_columns.unsqueeze(-1) & live_rows.unsqueeze(-2)
