"""How the other APs of a stream react to what one AP sends, at the fixed point's multipliers.

Let S be the sum of `G B⁻¹ G^H` over the APs that send stream j, and let P hold the prices `(1 − β)·P_j`. Then

    z = (I + P S)⁻¹ e_j,     T = (I + P S)⁻¹ P,     q = e_j^H S z.

With an AP's channels G on its chains and N on its candidates, let `Q = [G N]^H T [G N]` and `r = [G N]^H z`. If the AP
sends the stream, Woodbury's identity takes it out of S, so that a stream needs only one K×K system for all its APs:

    Q ← Q + Q_·G J Q_G·,     r ← r + Q_·G J r_G,     q ← q − r_G^H J r_G,     with  J = (B − Q_GG)⁻¹.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from cfbeam.compute.lu import invert
from cfbeam.compute.tensors import column_power, plus_noise, power, real_inner, scaled
from cfbeam.precoding.cooperative.multipliers import Multipliers, others
from cfbeam.precoding.cooperative.problem import Cooperation
from cfbeam.precoding.cooperative.signals import costs, for_kernels, responses


class Reactions(NamedTuple):
    """Of some links [...], each without its own AP in S. The last three include what the AP's phase error leaks.

    Attributes:
        without: q [...].
        heard: r [..., R + P].
        held: `Σ = B + Q_GG` [..., R, R].
        cross: `Q_GN + β·G^H P_j N` [..., R, P].
        spare: The diagonal [..., P] of `Q_NN + β·N^H P_j N`.
    """

    without: Tensor
    heard: Tensor
    held: Tensor
    cross: Tensor
    spare: Tensor


def reactions(problem: Cooperation, multipliers: Multipliers, new: Tensor, links: tuple[Tensor, ...]) -> Reactions:
    """For N [E, L, K, P], and for `links` that are indices [...] of a row, an AP and a stream."""
    (row, ap, stream), R = links, problem.channel.shape[-1]
    cost, price = costs(problem, multipliers.price, multipliers.ease), others(multipliers.price)
    S = responses(problem, cost).joint_reach

    # T = W^H W. Through this root, rounding does the least harm at a high SNR.
    root = ((1 - problem.drift) * price).sqrt()
    lower = torch.linalg.cholesky_ex(plus_noise(scaled(S, root.unsqueeze(-1) * root.unsqueeze(-2)))).L
    W = torch.linalg.solve_triangular(lower, torch.diag_embed(root).to(S.dtype), upper=False)
    own_column = S.diagonal(dim1=1, dim2=3).mT.unsqueeze(-1)  # S e_j [E, stream, K, 1]
    y = W @ own_column
    q = (own_column.squeeze(-1).diagonal(dim1=1, dim2=2).real - column_power(y).squeeze(-1))[row, stream]

    beams = torch.cat([problem.channel, new], -1)
    Y = W[row, stream] @ beams[row, ap]
    Q, spare = Y[..., :R].mH @ Y, column_power(Y[..., R:])
    r_H = beams[links].unsqueeze(-2) - y.mH[row, stream] @ Y

    B, sends = cost[links], (problem.amplitude[row, ap, 0, stream] > 0)[..., None, None]
    J = invert(B - Q[..., :R] * sends) * sends
    JQ = J @ Q
    q = q - real_inner(r_H[..., :R], r_H[..., :R] @ J).sum((-2, -1))
    r_H = r_H + r_H[..., :R] @ JQ
    spare = spare + column_power(Q[..., R:], JQ[..., R:])
    Q = Q + Q[..., :R] @ JQ

    # What the phase error leaks to all users, less that to the stream's own.
    G, leaking = problem.channel, problem.drift * multipliers.price[:, None, :, None]
    leaked, powers = scaled(new, leaking), leaking * power(new)
    cross = Q[..., R:] + (G.mH @ leaked)[row, ap] - G[links].unsqueeze(-2).mH @ leaked[links].unsqueeze(-2)
    spare = spare + (powers.sum(-2, keepdim=True) - powers)[links]
    return Reactions(q, r_H.squeeze(-2).conj_physical(), B + Q[..., :R], cross, spare)


def in_a_kernel(problem: Cooperation, multipliers: Multipliers, new: Tensor, links: tuple[Tensor, ...]) -> Reactions:
    """The same on the CPU."""
    from cfbeam.kernels import entries

    return Reactions(*entries.reactions(for_kernels(problem, multipliers), new, links))
