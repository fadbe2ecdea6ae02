"""Codebooks for phase shifters of few bits: `python few_bits.py` writes `1-bit.npy` to `3-bit.npy`.

They are the DFT's beams for 32 antennas, or for as many as the first argument says, with each phase rounded.
"""

import sys

import numpy as np

import cfbeam

phases = np.angle(cfbeam.dft_codebook(int(sys.argv[1]) if sys.argv[1:] else 32).numpy())
for bits in (1, 2, 3):
    step = 2 * np.pi / 2**bits
    np.save(f"{bits}-bit.npy", np.exp(1j * step * np.round(phases / step)))
