"""A run's folder and the files in it.

Every file is written atomically, under a temporary name of its own. `compute/lock.py` says how a run holds its folder,
and `sweep.py` how the jobs of a sweep find their runs. Joining the batches needs room for a second copy of the results.
"""
