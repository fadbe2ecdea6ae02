"""Joint analog beam selection and digital precoding in millimeter-wave cell-free massive MIMO.

The names here are the public library. The modules behind them may change between releases.
"""

from cfbeam.api import evaluate, solve
from cfbeam.channels.batch import Channels
from cfbeam.channels.files.channel_file import load_channels
from cfbeam.channels.geometric import draw_channels
from cfbeam.channels.radio import Radio
from cfbeam.codebooks import dft_codebook
from cfbeam.errors import InputError
from cfbeam.learning.storage import load_model
from cfbeam.rf import RF
from cfbeam.solution import Solution

__version__ = "0.1.0"

__all__ = [
    "RF",
    "Channels",
    "InputError",
    "Radio",
    "Solution",
    "dft_codebook",
    "draw_channels",
    "evaluate",
    "load_channels",
    "load_model",
    "solve",
]
