"""What the library returns."""

import os
import zipfile
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from cfbeam.compute.tensors import TensorRecord, large_zeros
from cfbeam.errors import InputError

FORMAT = 1


@dataclass(frozen=True, eq=False, repr=False)
class Solution(TensorRecord):
    """The design for N realizations, and what it achieves.

    Attributes:
        beams: [N, L, K], each chain's beam, counted from 0; -1 for a chain that is off. An AP with more than K pooled
            or digital chains has that many instead.
        precoders: [N, L, chain, stream], or [N, F, L, chain, stream] on subcarriers or in blocks; 0 for a stream that
            an AP does not send. `‖U v‖ = 1`, unless a power rule, power control, the precoder or `scaling` chooses the
            powers, which the norms then carry. It and the two channels are `None` after `keep_blocks=False`. In the
            uplink they are the combiners, with their LSFD weights.
        rates: [N, K] in bit/s/Hz, on the true channel and with all interference. With blocks they are ergodic.
        upper_bound: [N] in bit/s/Hz, the sum-rate that no design can pass.
        conflict: [N], whether any beam serves two users. Pooled chains serve no user.
        h: With pilots or phase errors: the channel during transmission, shaped like the channels' own.
        h_estimate: With pilots or phase errors: all that the precoder saw of it.
        muted: [N, L, K], with `RF(rule="published")`: the streams that got no power.
        serves: [N, L, K], whether AP l serves user k; `None` if every AP serves everyone.
        power_w: [N], the network's power in W; `None` on the `published` channels.
        centralized: [N], with the method `efficient`: whether it found a central unit worth `energy.csi_bits`.
        user_snr: [N, K], in the uplink: each user's power over the noise power, linear.
    """

    beams: Tensor
    precoders: Tensor
    rates: Tensor
    upper_bound: Tensor
    conflict: Tensor
    h: Tensor | None = None
    h_estimate: Tensor | None = None
    muted: Tensor | None = None
    serves: Tensor | None = None
    power_w: Tensor | None = None
    centralized: Tensor | None = None
    user_snr: Tensor | None = None

    @property
    def sum_rate(self) -> Tensor:
        """[N] in bit/s/Hz."""
        return self.rates.sum(-1)

    def __repr__(self) -> str:
        (count, aps, _), users = self.beams.shape, self.rates.shape[1]
        what = "sum-rate" if self.user_snr is None else "uplink sum-rate"
        rates = f"mean {what} {self.sum_rate.mean():.3f} bit/s/Hz"
        return f"Solution({count} realizations, {aps} APs, {users} users, {rates}, on {self.rates.device})"

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the arrays to an `.npz` file of exactly that name."""
        arrays = {name: values.cpu().numpy() for name, values in self.tensors().items()}
        with open(os.path.expanduser(path), "wb") as file:
            np.savez(file, **arrays, format=FORMAT)  # type: ignore[arg-type]

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Solution":
        """Read what `save` wrote, or the folder of a run with `save_precoders=true`, onto the CPU."""
        given = Path(os.path.expanduser(path))
        try:
            with np.load(given / "results.npz" if given.is_dir() else given) as file:
                arrays = {item.name: file[item.name] for item in fields(cls) if item.name in file}
                stored, of_a_run = int(file.get("format", FORMAT)), "format" not in file
            if stored != FORMAT:
                raise InputError(f"{path} has format {stored}, not {FORMAT}; upgrade cfbeam")
            if "precoders" not in arrays and "rates" in arrays and of_a_run:
                raise InputError(
                    f"{path} holds no precoders; run it with save_precoders=true, or read the rest with numpy.load"
                )
            if "h_estimate" not in arrays:
                arrays.pop("h", None)  # A run's saved channels, which `load_channels` reads.
            tensors: dict[str, Any] = {"precoders": None}  # A solution of drops may have been made without them.
            return cls(**tensors | {name: torch.from_numpy(values) for name, values in arrays.items()})
        except InputError:
            raise
        except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
            remedy = "give a file that Solution.save wrote, or a finished run's folder"
            raise InputError(f"{path} is no saved Solution ({error}); {remedy}") from None


def with_all_slots(solution: Solution) -> Solution:
    """A solution with a row of precoders for each entry of its beams. Until then, rows that stay 0 may be left out."""
    weights, slots = solution.precoders, solution.beams.shape[-1]
    if weights is None or weights.shape[-2] == slots:
        return solution
    whole = large_zeros(weights, *weights.shape[:-2], slots, weights.shape[-1])
    whole[..., : weights.shape[-2], :] = weights
    return solution.changed(precoders=whole)
