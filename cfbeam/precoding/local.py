"""The precoders that an AP designs from its own effective channel: ZF, MMSE and MRT.

All three give equal weights to the m chains on one beam. So they are designed for the first of those alone, with
its gains times √m, and no matrix is singular for that reason.
"""

import torch
from torch import Tensor

from cfbeam.channels.links import Links
from cfbeam.compute.tensors import inverse_root, power, rows_where, scaled
from cfbeam.precoding.pseudoinverse import pseudo_inverse

LOCAL_PRECODERS = ("zf", "mmse", "mrt")


def local_weights(links: Links, beams: Tensor, precoder: str, truncate: Tensor | None = None) -> Tensor:
    """Design each AP's precoder on each subcarrier, for the users that it serves. This waits for the device.

    Args:
        links: Of APs [...]; they broadcast against `beams`.
        beams: [..., K], with -1 for a chain that is off.
        precoder: `zf`, `mmse` or `mrt`.
        truncate: [...]; see `pseudo_inverse`.

    Returns:
        V [..., F, chain, stream], scaled so that `‖U v‖ = 1` (0 for a stream that is not sent).
    """
    effective = links.effective(beams)
    known = effective if links.serves_all else effective * links.served[..., None, :, None]
    holders, first, gain = _merged_chains(beams)
    repeated = len(rows_where((holders > 1).flatten())) > 0
    if repeated:
        known = scaled(known, gain[..., None, None, :])

    if precoder == "zf":
        weights = pseudo_inverse(known, None if truncate is None else truncate.unsqueeze(-1))
    elif precoder == "mmse":
        weights, failed = regularized_inverse(known, links.snr.unsqueeze(-2))
        if len(rows_where(failed.flatten())):
            # Only at an SNR so high that rounding loses the identity, where MMSE is ZF.
            weights = torch.where((failed != 0)[..., None, None], pseudo_inverse(known), weights)
    else:
        weights = known.mH.resolve_conj()

    weights = weights.contiguous()
    if repeated:
        weights = weights.gather(-2, first[..., None, :, None].expand(weights.shape))
        weights = scaled(weights, holders.rsqrt()[..., None, :, None])
    if links.codebook.orthonormal:
        radiated = power(weights).mul_(holders[..., None, :, None]) if repeated else power(weights)
    else:
        radiated = power(links.codebook.analog(beams).unsqueeze(-3) @ weights)
    return scaled(weights, inverse_root(radiated.sum(-2, keepdim=True)))


def contribution(links: Links, beams: Tensor, precoder: str, truncate: Tensor | None = None) -> Tensor:
    """The amplitudes [..., F, user, stream] that APs with these beams [..., K] add to T, leakage included."""
    return links.amplitudes(beams, local_weights(links, beams, precoder, truncate))


def _merged_chains(beams: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """For each chain [..., K]: the m chains on its beam, the first of them, and √m if it is that one, or else 0.

    A chain that is off counts as alone, and has 0.
    """
    chain = torch.arange(beams.shape[-1], device=beams.device)
    on = beams >= 0
    labels = torch.where(on, beams, ~chain)
    same = labels.unsqueeze(-1) == labels.unsqueeze(-2)
    holders, first = same.sum(-1, dtype=torch.float64), same.max(-1).indices
    return holders, first, holders.sqrt().mul_(on.logical_and_(first == chain))


def regularized_inverse(effective: Tensor, snr: Tensor) -> tuple[Tensor, Tensor]:
    """MMSE for H [..., K, R] and `snr` [..., K], and where its factorization failed, [...].

    Equation (10) up to a scale: `H^H (S H H^H + I)⁻¹ = (H^H S H + I)⁻¹ H^H`, [..., R, K].
    """
    gram = effective.mH @ scaled(effective, snr.unsqueeze(-1))
    gram.diagonal(dim1=-2, dim2=-1).add_(1)
    weights, failed = torch.linalg.solve_ex(gram, effective.mH)
    return weights, failed
