"""Large-scale fading decoding (LSFD): a central unit adds up the local combiners' outputs, with weights for the drop.

With `g = v_lk^H h_li`, let `u_ki = ⟨g⟩`, `s_ki = ⟨|g|²⟩ − |⟨g⟩|²` and `f_k = ⟨‖v_lk‖²⟩` be vectors over the APs. Then

    a_k = ( Σ_{i∈W, i≠k} q_i·u_ki u_ki^H + D_k )⁻¹ u_kk,   with   D_k = diag(Σ_{i∈W} q_i·s_ki + f_k).

W is everyone under `lsfd=optimal`, and under `partial` the users who share an AP with k. All is 0 at an AP that does
not serve user k.
"""

from collections.abc import Callable

import torch
from torch import Tensor

from cfbeam.compute.lu import solve
from cfbeam.compute.tensors import inverse_root, plus_noise, power, scaled

Solver = Callable[[Tensor, Tensor], Tensor]


def summed_outputs(channel: Tensor, combiners: Tensor) -> tuple[Tensor, Tensor]:
    """The sums of g and of `|g|²` [N, 1, L, S, K] over the slices of H [N, F, L, K, R] and V [N, F, L, R, S]."""
    g = (channel @ combiners).mH
    return g.sum(1, keepdim=True), power(g).sum(1, keepdim=True)


def weights(u: Tensor, mean_power: Tensor, f: Tensor, q: Tensor, solver: Solver) -> Tensor:
    """a [..., K, L] from u and `⟨|g|²⟩` [..., K, L, user], f [..., K, L], and q [..., K, user], with 0 outside W."""
    s = (mean_power - power(u)).clamp_min(0)
    D = (s * q.unsqueeze(-2)).sum(-1) + f
    q_of_others = q * (1 - torch.eye(q.shape[-1], device=q.device))

    # With b = D^-½·u, the weights are D^-½·(Σ_{i≠k} q_i·b_ki b_ki^H + I)⁻¹ b_kk.
    root = inverse_root(D)
    b = scaled(u, root.unsqueeze(-1))
    return scaled(solver(b, q_of_others), root)


def over_aps(b: Tensor, q: Tensor) -> Tensor:
    """`(Σ_i q_i·b_ki b_ki^H + I)⁻¹ b_kk` [..., K, L], for b [..., K, L, user] and q [..., K, user]."""
    matrix = plus_noise(scaled(b, q.unsqueeze(-2)) @ b.mH)
    own = b.diagonal(dim1=-3, dim2=-1).mT
    return solve(matrix, own.unsqueeze(-1)).squeeze(-1)


# The quick versions.


def block_by_block(channel: Tensor, combiners: Tensor) -> tuple[Tensor, Tensor]:
    """As `summed_outputs`. One block's outputs stay in the cache, which halves the time."""
    total = channel.real.new_zeros(*channel[:, :1].shape[:-1], combiners.shape[-1], 2)
    squares = torch.zeros_like(total)
    for H, V in zip(channel.split(1, 1), combiners.split(1, 1), strict=True):
        parts = torch.view_as_real(H @ V)
        total.add_(parts)
        squares.addcmul_(parts, parts)
    return torch.view_as_complex(total).mH, torch.add(*squares.unbind(-1)).mT


def over_users(b: Tensor, q: Tensor) -> Tensor:
    """As `over_aps`, but by K×K systems, since `(B Q B^H + I)⁻¹ B = B (Q B^H B + I)⁻¹`."""
    matrix = plus_noise(scaled(b.mH @ b, q.unsqueeze(-1)))
    own = torch.eye(q.shape[-1], dtype=b.dtype, device=b.device).unsqueeze(-1).expand(*q.shape, 1)
    return (b @ solve(matrix, own)).squeeze(-1)
