"""The precoders that an AP designs from its own effective channel: ZF, MMSE and MRT."""

import torch
from torch import Tensor

from cfbeam.links import Links
from cfbeam.precoding.pseudoinverse import pseudo_inverse
from cfbeam.tensors import inverse_root, power, rows_where

LOCAL_PRECODERS = ("zf", "mmse", "mrt")


def precode(links: Links, beams: Tensor, precoder: str, truncate: Tensor | None = None) -> tuple[Tensor, Tensor]:
    """Design each AP's precoder for the users that it serves.

    Args:
        links: Of APs [...]; they broadcast against `beams`.
        beams: [..., K], with -1 for a chain that is off.
        precoder: `zf`, `mmse` or `mrt`.
        truncate: See `pseudo_inverse`.

    Returns:
        V [..., chain, stream], scaled so that `‖U v‖ = 1` (0 for a stream that is not sent), and the
        amplitudes [..., user, stream] that the AP adds to T, its leakage included.
    """
    effective = links.effective(beams)
    known = effective if links.serves_all else effective * links.served.unsqueeze(-1)
    same = beams.unsqueeze(-1) == beams.unsqueeze(-2)
    if precoder == "zf":
        weights = pseudo_inverse(known, same, truncate)
    elif precoder == "mmse":
        weights = _mmse(known, links.snr, same)
    else:
        weights = known.mH.resolve_conj()

    if links.codebook.orthonormal:
        # The m chains on one beam carry equal weights, which add up to m times one of them.
        radiated = (power(weights) * same.sum(-1, keepdim=True)).sum(-2)
    else:
        radiated = power(links.codebook.analog(beams) @ weights).sum(-2)
    weights = weights * inverse_root(radiated).unsqueeze(-2)
    return weights, (effective @ weights) * links.snr.sqrt().unsqueeze(-2)


def contribution(links: Links, beams: Tensor, precoder: str) -> Tensor:
    """The amplitudes [..., user, stream] that APs with these beams [..., K] add to T."""
    return precode(links, beams, precoder)[1]


def precode_network(links: Links, beams: Tensor, precoder: str) -> tuple[Tensor, Tensor]:
    """V [N, L, chain, stream] and T [N, user, stream] for links [N, L] and beams [N, L, K].

    It takes an AP at a time, so that the work stays in cache.
    """
    count, aps, users = beams.shape
    weights, received = links.gains.new_empty(count, aps, users, users), links.gains.new_zeros(count, users, users)
    for ap in range(aps):
        weights[:, ap], amplitudes = precode(links[:, ap], beams[:, ap], precoder)
        received += amplitudes
    return weights, received


def _mmse(effective: Tensor, snr: Tensor, same: Tensor) -> Tensor:
    """Equation (10) up to a scale: `H^H (S H H^H + I)⁻¹ = (H^H S H + I)⁻¹ H^H`, [..., R, K]."""
    gram = effective.mH @ (effective * snr.unsqueeze(-1))
    diagonal = gram.diagonal(dim1=-2, dim2=-1).add_(1)
    if len(rows_where(same.tril(-1).flatten(-2).any(-1).flatten())):
        # Chains on one beam get equal weights. A penalty on their differences changes nothing else, and
        # keeps the system well conditioned at high SNR.
        share = diagonal.real / same.sum(-1)
        gram += torch.diag_embed(diagonal.real) - same * share.unsqueeze(-1)
    weights, failed = torch.linalg.solve_ex(gram, effective.mH)
    if len(rows_where(failed.flatten())):
        # Only at an SNR so high that rounding loses the identity, where MMSE is ZF.
        weights = torch.where((failed != 0)[..., None, None], pseudo_inverse(effective, same), weights)
    return weights
