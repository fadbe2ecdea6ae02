"""What the library returns."""

import os
import zipfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from cfbeam.compute.tensors import TensorRecord
from cfbeam.errors import InputError

FORMAT = 1


@dataclass(frozen=True, eq=False, repr=False)
class Solution(TensorRecord):
    """The design for N realizations, and what it achieves.

    Attributes:
        beams: [N, L, K], each chain's beam, counted from 0; -1 for a chain that is off.
        precoders: [N, L, chain, stream], or [N, F, L, chain, stream] on a band; 0 for a stream that an AP does not
            send. `‖U v‖ = 1`, unless the cooperative precoder chooses the powers, which the norms then carry.
        rates: [N, K] in bit/s/Hz, on the true channel and with all interference.
        upper_bound: [N] in bit/s/Hz, the sum-rate that no design can pass.
        conflict: [N], whether any beam serves two users. Pooled chains serve no user.
        h: With pilots or drift: the channel during transmission, shaped like the channels' own.
        h_estimate: With pilots or drift: all that the design saw of it.
        muted: [N, L, K], with `RF(rule="published")`: the streams that got no power.
    """

    beams: Tensor
    precoders: Tensor
    rates: Tensor
    upper_bound: Tensor
    conflict: Tensor
    h: Tensor | None = None
    h_estimate: Tensor | None = None
    muted: Tensor | None = None

    @property
    def sum_rate(self) -> Tensor:
        """[N] in bit/s/Hz."""
        return self.rates.sum(-1)

    def __repr__(self) -> str:
        count, aps, users = self.beams.shape
        rates = "" if self.rates.is_meta else f", mean sum-rate {self.sum_rate.mean():.3f} bit/s/Hz"
        return f"Solution({count} realizations, {aps} APs, {users} users{rates}, on {self.rates.device})"

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the arrays to an `.npz` file of exactly that name."""
        arrays = {name: values.cpu().numpy() for name, values in self._tensors().items()}
        with open(os.path.expanduser(path), "wb") as file:
            np.savez(file, **arrays, format=FORMAT)  # type: ignore[arg-type]

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Solution":
        """Read what `save` wrote, onto the CPU."""
        try:
            with np.load(os.path.expanduser(path)) as file:
                arrays = dict(file)
            if (stored := int(arrays.pop("format"))) != FORMAT:
                raise InputError(f"{path} has format {stored}, not {FORMAT}; upgrade cfbeam")
            return cls(**{name: torch.from_numpy(values) for name, values in arrays.items()})
        except InputError:
            raise
        except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(f"{path} is no saved Solution ({error}); give a file that Solution.save wrote") from None

    def _map(self, change: Callable[[Tensor], Tensor]) -> "Solution":
        return Solution(**{name: change(values) for name, values in self._tensors().items()})


def join(parts: Sequence[Solution]) -> Solution:
    """The solutions of consecutive batches as one."""
    if len(parts) == 1:
        return parts[0]
    return Solution(**{name: torch.cat([getattr(part, name) for part in parts]) for name in parts[0]._tensors()})
