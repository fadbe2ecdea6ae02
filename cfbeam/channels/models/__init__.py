"""The channel models that realizations and drops are drawn from.

A model that varies an existing one is an entry in `PRESETS` of `geometric.py` or `scenario.py`. A new kind is a
dataclass of its settings and a function like `draw_geometric`, which `drawer` in `drawing.py` chooses. Take its random
numbers from `randomness.uniform`, under a new `Stream`. For blocks, hand its links' factors to `with_fading`.
"""
