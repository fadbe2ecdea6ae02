"""My own channel file: `python examples/own_channels.py`. It writes `mine.mat`, which the command reads as well.

python -m cfbeam channel=file channel.path=mine.mat channel.axes=MKLN channel.convention=hx
"""

import numpy as np
import scipy.io

import cfbeam

# Rayleigh fading behind 100 dB of path loss, as a MATLAB script might hold it: antennas × users × APs × realizations.
random, shape = np.random.default_rng(0), (8, 2, 3, 200)
fading = (random.normal(size=shape) + 1j * random.normal(size=shape)) / np.sqrt(2)
scipy.io.savemat("mine.mat", {"H": fading * 10 ** (-100 / 20)})

channels = cfbeam.load_channels("mine.mat", axes="MKLN", convention="hx")  # My users receive `h x`.
print(channels)
for algo in ("disjoint_linear_dl", "linear_ii_rate"):
    print(f"{algo}: {cfbeam.solve(channels, algo).sum_rate.mean():.2f} bit/s/Hz")
