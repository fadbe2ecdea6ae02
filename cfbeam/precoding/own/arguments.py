"""The tensors that a user's precoder may name."""

from functools import partial
from typing import Any

from torch import Tensor

from cfbeam.compute.tensors import scaled
from cfbeam.estimation.effective import Effective
from cfbeam.serving.allocation import Allocation
from cfbeam.settings import Values
from cfbeam.user_functions import asks_for, call

READS = "precoder_reads"
"""The key under which a run records `settings_read`, since its report cannot look at the function."""


def settings_read(values: Values) -> tuple[str, ...]:
    """The keys of the settings that reach the function through the tensors that it names."""
    if not callable(function := values["precoder"]):
        return tuple(values.get(READS, ()))
    return ("csi.power_dbm",) if asks_for(function, "uplink_snr", values.get("params", {})) else ()


def ask(known: Effective, allocation: Allocation, settings: Values) -> Any:
    """Call the function, with those tensors that it names."""
    channels = known.at_antennas.allocated(allocation.snr[:, 0])

    def as_users_see(values: Tensor) -> Tensor:
        return values if channels.h.ndim == 5 else values.squeeze(1)

    return call(
        settings["precoder"],
        settings,
        channels,
        allocation.slot_beams[:, 0],
        codebook=lambda: allocation.codebook.matrix,
        serves=lambda: allocation.served[:, 0],
        error=lambda: as_users_see(_error(known, allocation)),
        effective=lambda: as_users_see(allocation.in_slots(known.channel.mT).mT),
        error_effective=lambda: error_effective(known, allocation),
        uplink_snr=lambda: uplink_snr(allocation),
        **({"error_covariance": partial(_error_covariance, known, allocation)} if channels.blocks else {}),
    )


def _error(known: Effective, allocation: Allocation) -> Tensor:
    """The estimate's error variance [N, F, L, K]: for an antenna, or with blocks for a dimension of the beams' span."""
    variance, shape = known.errors.variance, known.channel.shape[:-1]
    if known.errors.covariance is not None:
        rank = (allocation.whitening() != 0).any(-2).sum(-1, keepdim=True).clamp_min(1)
        variance = known.errors.covariance.diagonal(dim1=-2, dim2=-1).real.sum(-1) / rank
    return allocation.snr.new_zeros(shape) if variance is None else variance.expand(shape)


def _error_covariance(known: Effective, allocation: Allocation) -> Tensor:
    """`Q C Q^H` [N, L, K, M, M], at the antennas as the estimate is."""
    basis = (allocation.matrix() @ allocation.whitening())[:, 0, :, None]
    if known.errors.covariance is None:
        return scaled(basis @ basis.mH, _error(known, allocation)[:, 0, :, :, None, None])
    return basis @ known.errors.covariance[:, 0] @ basis.mH


def error_effective(known: Effective, allocation: Allocation) -> Tensor:
    """`U^H E[e e^H] U` [N, L, K, slot, slot] for the estimate's error e. On subcarriers it has their axis after N."""
    U = allocation.in_slots(allocation.matrix().mT).mT  # A chain that is off has a column of zeros.
    if known.errors.covariance is not None:
        Q = allocation.matrix() @ allocation.whitening()
        to_chains = (U.mH @ Q).unsqueeze(-3)
        return (to_chains @ known.errors.covariance @ to_chains.mH)[:, 0]
    channels, variance = known.at_antennas, _error(known, allocation)
    gram = (U.mH @ U).unsqueeze(-3)
    if channels.h.ndim == 5 and not channels.blocks:
        return gram * variance[..., None, None]
    return gram[:, 0] * variance[:, 0, ..., None, None]


def uplink_snr(allocation: Allocation) -> Tensor:
    """p [N], a user's power `csi.power_dbm` over the noise power."""
    assert allocation.uplink_snr is not None
    return allocation.uplink_snr[:, 0]
