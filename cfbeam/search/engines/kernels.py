"""Batched products and sums, arranged for the size of the matrices.

BLAS suits matrices of 20 rows, but spends more on a call than on a 2×2 matrix. So for few users the
trial axis is made the innermost one in memory, and a product becomes a few long element-wise
operations. The shapes are the same either way.
"""

from functools import reduce

import torch
from torch import Tensor

from cfbeam.tensors import parts, power, real_inner, rows_where, squared_norm

FEW_USERS = 4


class Kernels:
    """Operations on [E, ...] tensors, through BLAS."""

    def arrange(self, values: Tensor) -> Tensor:
        """The same values, in the memory order that the other methods are quick on."""
        return values.contiguous()

    def zeros(self, like: Tensor, count: int, *shape: int) -> Tensor:
        """Zeros [count, *shape] in that order."""
        return like.new_zeros(count, *shape)

    def product(self, rows: Tensor, matrices: Tensor) -> Tensor:
        """[E, C, I] times [E, I, J]."""
        if len(rows) == 1:
            return torch.bmm(*_twice(rows, matrices))[:1]
        return torch.bmm(rows, matrices)

    def add_product(self, total: Tensor, rows: Tensor, matrices: Tensor, scale: float = 1) -> Tensor:
        """Add `scale` times that product to `total` [E, C, J], in place."""
        if len(rows) == 1:
            return total.copy_(torch.baddbmm(*_twice(total, rows, matrices), alpha=scale)[:1])
        return total.baddbmm_(rows, matrices, alpha=scale)

    def inner_plus_products(self, a: Tensor, b: Tensor, terms: list[tuple[Tensor, Tensor, Tensor]]) -> Tensor:
        """`Re(conj(a)·b)` [E, C, J], plus `rows` [E, C, I] times `Re(conj(P)·Q)` [E, I, J] for each term."""
        # Real and imaginary parts stay side by side until the end: strided arithmetic is slow.
        total = parts(a) * parts(b)
        for rows, first, second in terms:
            self.add_product(total, rows, parts(first) * parts(second))
        return total[..., ::2] + total[..., 1::2]

    def total(self, values: Tensor) -> Tensor:
        """The sum over the last axis, which is kept."""
        return values.sum(-1, keepdim=True)

    def squared_norm(self, vectors: Tensor) -> Tensor:
        """The squared norm over the last axis, which is kept."""
        return squared_norm(vectors).unsqueeze(-1)

    def sum_rate(self, signal: Tensor, interference: Tensor) -> Tensor:
        """`Σ_k log(1 + signal/interference)` [E, C], over the last axis. `signal` may be overwritten."""
        # One logarithm of the product, unless that overflows or is so close to 1 that it has lost digits.
        rate = torch.addcdiv(signal.new_ones(()), signal, interference).prod(-1).log_()
        unsafe = (rate < 0.1) | rate.isinf()
        if len(rows_where(unsafe.flatten())):
            return torch.where(unsafe, signal.div_(interference).log1p_().sum(-1), rate)
        return rate


class ElementwiseKernels(Kernels):
    """The same operations, with the trial axis innermost in memory."""

    def arrange(self, values: Tensor) -> Tensor:
        return values.movedim(0, -1).contiguous().movedim(-1, 0)

    def zeros(self, like: Tensor, count: int, *shape: int) -> Tensor:
        return like.new_zeros(*shape, count).movedim(-1, 0)

    def product(self, rows: Tensor, matrices: Tensor) -> Tensor:
        return self.add_product(rows[..., :1] * matrices[:, :1], rows[..., 1:], matrices[:, 1:])

    def add_product(self, total: Tensor, rows: Tensor, matrices: Tensor, scale: float = 1) -> Tensor:
        for i in range(rows.shape[-1]):
            total.addcmul_(rows[..., i : i + 1], matrices[:, i : i + 1], value=scale)
        return total

    def inner_plus_products(self, a: Tensor, b: Tensor, terms: list[tuple[Tensor, Tensor, Tensor]]) -> Tensor:
        total = real_inner(a, b)
        for rows, first, second in terms:
            self.add_product(total, rows, real_inner(first, second))
        return total

    def total(self, values: Tensor) -> Tensor:
        return reduce(torch.add, values.split(1, -1))

    def squared_norm(self, vectors: Tensor) -> Tensor:
        return self.total(power(vectors))

    def sum_rate(self, signal: Tensor, interference: Tensor) -> Tensor:
        return self.total(signal.div_(interference).log1p_()).squeeze(-1)


BLAS = Kernels()


def _twice(*operands: Tensor) -> list[Tensor]:
    """BLAS rounds a batch of one differently, and an ill-conditioned AP would turn that into another beam."""
    return [operand.expand(2, -1, -1) for operand in operands]


def kernels_for(users: int) -> Kernels:
    """The quicker kernels for K `users`."""
    return ElementwiseKernels() if users <= FEW_USERS else BLAS
