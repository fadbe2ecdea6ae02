"""Joint analog beam selection and digital precoding in millimeter-wave cell-free massive MIMO.

The names here are the public library. The modules behind them may change between releases.
"""

import gc
import sys
from typing import TYPE_CHECKING, Any

if sys.argv[:1] == ["-m"] and sys.orig_argv[-len(sys.argv)] == "cfbeam":
    gc.disable()  # `python -m cfbeam` comes here first. `__main__.py` says why, and turns it on again.

import torch

from cfbeam.api import evaluate, solve, user_rates
from cfbeam.channels.array import Array
from cfbeam.channels.batch import Channels
from cfbeam.channels.codebooks import dft_codebook
from cfbeam.channels.files.loading import load_channels
from cfbeam.channels.models.drawing import draw_channels
from cfbeam.channels.radio import Radio
from cfbeam.errors import InputError, InputWarning
from cfbeam.estimation.csi import CSI
from cfbeam.learning.storage import load_model
from cfbeam.precoding.cooperative.options import Cooperative
from cfbeam.serving.clusters import Clusters
from cfbeam.serving.energy import Energy
from cfbeam.serving.power import Power
from cfbeam.serving.rf import RF
from cfbeam.solution import Solution

if TYPE_CHECKING:
    from cfbeam.comparing import Comparison, compare, load_comparison

__version__ = "0.5.0"

__all__ = [
    "CSI",
    "RF",
    "Array",
    "Channels",
    "Clusters",
    "Comparison",
    "Cooperative",
    "Energy",
    "InputError",
    "InputWarning",
    "Power",
    "Radio",
    "Solution",
    "compare",
    "dft_codebook",
    "draw_channels",
    "evaluate",
    "load_channels",
    "load_comparison",
    "load_model",
    "solve",
    "user_rates",
]

# They hold only tensors and numbers, so `torch.load` may read them back.
torch.serialization.add_safe_globals([Array, Channels, Solution])


def __getattr__(name: str) -> Any:
    """The comparisons need pandas and matplotlib, so they are imported only when they are asked for."""
    if name not in __all__:
        raise AttributeError(f"module 'cfbeam' has no attribute {name!r}")
    from cfbeam import comparing

    return getattr(comparing, name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
