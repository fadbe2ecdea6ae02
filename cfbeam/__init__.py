"""Joint analog beam selection and digital precoding in millimeter-wave cell-free massive MIMO.

The names here are the public library. The modules behind them may change between releases.
"""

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

__version__ = "0.5.0"

__all__ = [
    "CSI",
    "RF",
    "Array",
    "Channels",
    "Clusters",
    "Cooperative",
    "Energy",
    "InputError",
    "InputWarning",
    "Power",
    "Radio",
    "Solution",
    "dft_codebook",
    "draw_channels",
    "evaluate",
    "load_channels",
    "load_model",
    "solve",
    "user_rates",
]

# They hold only tensors and numbers, so `torch.load` may read them back.
torch.serialization.add_safe_globals([Array, Channels, Solution])
