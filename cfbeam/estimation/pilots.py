"""Pilots through the analog beams that a drop keeps, and the estimators of the channel behind those beams.

With Q as an orthonormal basis of an AP's beams, write h for `Q^H h` and R for `Q^H R Q`. A pilot has the energy e, so
the AP hears `y = √e·Σ_i h_i + n` from the users i on it. For user k, the MMSE estimator and its error's covariance are

    Z = I + e·Σ_{i ≠ k} R_i,     ĥ = √e·R_k (Z + e·R_k)⁻¹ y,     C = R_k (Z + e·R_k)⁻¹ Z.

The arrays hold rows, `h^H U` for the beams U, as the effective channel does. No covariance is inverted.
"""

from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from cfbeam.channels.batch import Channels
from cfbeam.channels.codebooks import Codebook
from cfbeam.compute.tensors import RESOLUTION, TINY, inverse_root, parts, scaled, squared_norm, weighted_sums
from cfbeam.estimation.sample import CSI, assign_pilots, contaminated, on_each_pilot


@dataclass(frozen=True)
class Estimator:
    """What the APs of N drops work out once, and apply in every block.

    Attributes:
        pilots: [N, K], each user's.
        sent: [N, 1, pilot, K]: √e for the users on each pilot, and 0 for the others.
        mapping: [N, L, K, R, R], which turns a row `y^H U` into the estimate's.
        errors: What the estimator states of its error, as the fields of `Links` for one block.
    """

    pilots: Tensor
    sent: Tensor
    mapping: Tensor
    errors: dict[str, Tensor]

    @classmethod
    def of(cls, channels: Channels, codebook: Codebook, beams: Tensor, csi: CSI) -> Self:
        """For drops with their `factor`, whose APs keep these `beams` [N, L, R]."""
        assert channels.factor is not None
        length = csi.length or channels.network.users
        pilots, energy = assign_pilots(channels.mean_gain(), length), length * channels.snr_of(csi.power_dbm)
        analog, whitening = codebook.analog(beams), codebook.whitening(beams)
        basis, same = analog @ whitening, (pilots.unsqueeze(-1) == pilots.unsqueeze(-2)).double().unsqueeze(1)
        paths = through(channels.factor, basis)  # R is paths^H·paths.
        if csi.estimator == "mmse":
            mapping, errors = _mmse(paths, same, energy[:, None, None, None, None])
        else:
            rank = squared_norm(basis.flatten(-2)).round().clamp_min(1).unsqueeze(-1)
            factors, errors = _least_squares(squared_norm(paths.flatten(-2)) / rank, same, energy[:, None, None])
            mapping = torch.diag_embed(factors.unsqueeze(-1).expand(paths[..., 0, :].shape)).to(paths.dtype)
        mapping = whitening.unsqueeze(2) @ mapping @ (basis.mH @ analog).unsqueeze(2)
        on_pilot = on_each_pilot(pilots, min(length, pilots.shape[1]))
        return cls(pilots, (on_pilot * energy.sqrt()[:, None, None]).unsqueeze(1), mapping, errors)

    def heard(self, effective: Tensor) -> Tensor:
        """What the pilots bring to each AP's chains without noise, [N, L, pilot, T, R], for `h^H U` [N, L, K, T, R]."""
        return weighted_sums(self.sent, effective)

    def estimate(self, heard: Tensor) -> Tensor:
        """`ĥ^H U` [N, L, K, T, R] from `y^H U` [N, L, pilot, T, R]."""
        drops = torch.arange(len(heard), device=heard.device)[:, None, None]
        aps = torch.arange(heard.shape[1], device=heard.device)[:, None]
        return heard[drops, aps, self.pilots.unsqueeze(1)] @ self.mapping


def through(vectors: Tensor, matrix: Tensor) -> Tensor:
    """`x^H U` [N, L, K, J, R] for `vectors` x [N, L, K, J, M] and each AP's `matrix` U [N, L, M, R]."""
    # In real numbers the conjugate takes no pass of its own: x^H U is Re x·U + Im x·(−jU).
    both = parts(torch.stack([matrix, torch.complex(matrix.imag, -matrix.real)], -2).flatten(2, 3))
    return torch.view_as_complex((parts(vectors).flatten(2, 3) @ both).view(*vectors.shape[:-1], -1, 2))


def noise_and(covariances: Tensor, weights: Tensor) -> Tensor:
    """`I + Σ_k weights[j, k]·covariances[k]` [N, L, J, R, R], from [N, L, K, R, R] and real weights [N, L, J, K]."""
    total = weighted_sums(weights, covariances)
    diagonal = total.diagonal(dim1=-2, dim2=-1)
    diagonal += (RESOLUTION * diagonal.real.sum(-1, keepdim=True)).clamp_min(1)
    return total


def _mmse(paths: Tensor, same: Tensor, energy: Tensor) -> tuple[Tensor, dict[str, Tensor]]:
    """The mapping in the basis, and C. `same` [N, 1, K, K] says which users share a pilot."""
    covariance = paths.mH @ paths
    others = same - torch.eye(same.shape[-1], dtype=same.dtype, device=same.device)
    rest = noise_and(covariance, energy[..., 0] * others)
    solved = torch.linalg.solve_ex(noise_and(covariance, energy[..., 0] * same), covariance).result
    mapping = scaled(solved, energy.sqrt())
    # As the sum of what is missed of the channel and what is let in of the rest, C stays positive despite rounding.
    missed = paths - paths @ scaled(solved, energy)
    return mapping, {"error_covariance": (missed.mH @ missed + mapping.mH @ rest @ mapping).unsqueeze(2)}


def _least_squares(gain: Tensor, same: Tensor, energy: Tensor) -> tuple[Tensor, dict[str, Tensor]]:
    """The factor [N, L, K] of y and its errors, as without blocks, for the links' mean `gain` on a beam, [N, L, K]."""
    together, variance = (gain.unsqueeze(2) * same).sum(-1), inverse_root(energy).square()
    share, shrinkage = gain / together.clamp_min(TINY), together / (together + variance).clamp_min(TINY)
    errors = {
        "error": contaminated(variance, gain, share),
        "shrinkage": shrinkage,
        "posterior_error": contaminated(shrinkage * variance, gain, share),
    }
    return share * variance.sqrt(), {name: values.unsqueeze(2) for name, values in errors.items()}
