"""Users' files: a reader for each kind, the meaning of their axes, and a survey of what they hold.

| kind                                     | read              | limit                                                 |
|------------------------------------------|-------------------|-------------------------------------------------------|
| `.npy`, uncompressed `.npz`              | A batch at a time | The header may not claim more than the file holds     |
| `.pt`: tensors in dicts, lists or tuples | A batch at a time | torch 2.10 or later; `weights_only` had holes before  |
| HDF5, MATLAB v7.3, Octave's `-hdf5`      | A batch at a time | Above 64 MiB, at most 1,100 times what the file stores|
| Compressed `.npz`, MATLAB v5 to v7,      | Whole             | 1 GiB an array                                        |
| torch's format before 1.6                |                   |                                                       |

No pickled code is run, so NumPy's object arrays are refused, and so is a `.pt` file that holds NumPy arrays. An HDF5
array must be in the file itself, since a run's checksum covers no other. MATLAB files before v7.3 have no checksum
unless they are compressed: their structure is checked before SciPy reads them, but a changed number cannot be noticed.

A pattern's files are in natural order. A run reads all realizations once before it searches, and stops if the file is
saved anew meanwhile. Compound types may name their parts `real`/`imag`, `re`/`im`, `r`/`i` or `I`/`Q`. The axes of a
cell array come first, and MATLAB's dropped trailing axes are put back. The arrays beside `h` may also stand in a group
above it, and the nearest counts. A `covariance` is conjugated and scaled with `h`. Sionna's axes are RALMTF, or NKALMTF
with a batch.

A new reader is a function from a path to `{name: StoredArray}`, with a row in `READERS` of `opening.py` that tests the
file's first bytes. A `StoredArray` is a shape and a function that reads a part, so that large files stream.
"""
