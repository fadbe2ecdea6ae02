"""All compiled code: numba kernels for the CPU. Each is a quick version of a formula, and is tested against it.

| kernel | in place of |
|---|---|
| `linear` | A whole trial of `search/linear.py` |
| `refine` | All passes of `search/refine/` on one realization |
| `inverse` | torch's inverse, for ZF's final precoders |
| `p_mmse` | `solve_streams` of `precoding/quick/p_mmse.py`, for four blocks at a time |
| `cooperative` | `link_by_link` of `precoding/cooperative/signals.py`, likewise |
| `powers` | `WithCovariances.powers` of `precoding/cooperative/errors.py`, likewise |
| `reactions` | `reactions` of `search/efficient/reactions.py`, likewise |

`entries.py` takes tensors in and out. Read the searches from the top down: `linear.py` or `refine.py`, `trials.py`,
`visit.py`, and then the algebra in `updates.py` and `scores.py`. `full_rank.py` and `pair.py` are shortcuts to the same
scores. Beams enter and leave by rank-one changes, and an AP's state stays in the first cache.
The last four kernels each have a file of their name. All but `powers` solve the small systems of `systems.py`.

The kernels compute on four numbers at a time (`lanes.py`) and see memory as bare pointers (`pointers.py`), so no size
is compiled in. numba is imported only when a kernel is first needed.
"""

from functools import cache

from cfbeam.errors import note


@cache
def load_kernel(name: str) -> bool:
    """Load a kernel, compiling it if this machine has not yet. Returns false, with a note, if that cannot be done."""
    try:
        from cfbeam.kernels.entries import entry

        entry(name)
    except MemoryError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:120]
        note(f"the kernels cannot be built ({cause}), so the slower engine=tensor runs")
        return False
    return True
