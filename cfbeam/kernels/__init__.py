"""The engine for the CPU: numba kernels that take one trial through a whole search, on as many threads as torch has.

Read it from the top down: `linear.py` or `refine.py`, `trials.py`, `visit.py`, then the algebra in `updates.py` and
`scores.py`. `full_rank.py` and `pair.py` are shortcuts to the same scores.
numba is imported only when a kernel is first needed.
"""
