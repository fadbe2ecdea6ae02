"""An AP's antenna array, which the channels, the codebook, the estimator and `geometry` all follow."""

import math
from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from cfbeam.errors import InputError
from cfbeam.settings import Options, Role, choice, integer, optional, setting

DIRECTIONS = ("horizontal", "vertical")


@dataclass(frozen=True)
class Array(Options):
    """A uniform linear or planar array. Its number of columns follows from the number of antennas.

    Attributes:
        rows: The number of rows of antennas; 1 for a linear array.
        polarizations: Their number, 1 or 2. With 2, the antennas are two such arrays, one after the other.
        first: The direction in which the antennas' numbers run first: `horizontal`, or `vertical`. By default it is
            vertical for a Sionna file, and otherwise horizontal.

    >>> Array(rows=2).grid(16), Array(2, 2, "vertical").grid(16)
    ((1, 2, 8), (2, 4, 2))
    """

    section, role = "array", Role.CHANNELS
    rows: int = setting(1, integer())
    polarizations: int = setting(1, integer(1, 2))
    first: str | None = setting(None, optional(choice(DIRECTIONS)), when=lambda values: values["array.rows"] > 1)

    @property
    def plain(self) -> bool:
        """Whether it is the paper's: linear, with one polarization."""
        return self.rows == self.polarizations == 1

    def grid(self, antennas: int, section: str = "array") -> tuple[int, int, int]:
        """The antennas as [polarization, slow axis, fast axis]. An error names the settings of that `section`."""
        each, odd = divmod(antennas, self.polarizations)
        if odd:
            raise InputError(f"{section}.polarizations=2 is not valid for {antennas} antennas; give an even number")
        if each % self.rows:
            whose = " of a polarization" if self.polarizations > 1 else ""
            raise InputError(f"{section}.rows={self.rows} does not divide the {each} antennas{whose}; give a divisor")
        sides = self.rows, each // self.rows
        return self.polarizations, *(sides[::-1] if self._by_column else sides)

    @property
    def _by_column(self) -> bool:
        """Whether the antennas are numbered column by column."""
        return self.first == "vertical" and self.rows > 1

    def places(self, antennas: int) -> tuple[NDArray[np.intp], ...]:
        """Each antenna's polarization, row and column, [M] each."""
        polarization, slow, fast = np.unravel_index(np.arange(antennas), self.grid(antennas))
        return (polarization, fast, slow) if self._by_column else (polarization, slow, fast)

    def steering(self, angle: Tensor, antennas: int, elevation: Tensor | None = None) -> Tensor:
        """`√M·a(θ)` [..., M] at half-wavelength spacing, for angles [...] in radians: equation (5) for a linear array.

        On a planar array the phase steps are `π·sin θ·cos φ` along a row and `π·sin φ` from row to row, where φ is
        the `elevation`, or 0. A linear array's θ is from its broadside, so it needs no φ.
        """
        _, row, column = (torch.from_numpy(index.astype(float)).to(angle) for index in self.places(antennas))
        phase = math.pi * angle.sin().unsqueeze(-1) * column
        if elevation is not None and self.rows > 1:
            phase = phase * elevation.cos().unsqueeze(-1) + math.pi * elevation.sin().unsqueeze(-1) * row
        return torch.complex(phase.cos(), phase.sin())


LINEAR = Array()
