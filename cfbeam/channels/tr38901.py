"""Sionna's TR 38.901 models, kept apart from the caller's random numbers and from its own use of Sionna."""

import math
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from cfbeam.channels.array import Array
from cfbeam.channels.network import Network
from cfbeam.channels.scenario import Deployment, Placement
from cfbeam.errors import InputError

NEEDED = "2.2"
"""Other versions have other arguments, and keep a drop's losses elsewhere. pyproject.toml names the same."""

_own = threading.local()
"""`generator`: that of the drop which this thread is drawing."""


def check_installed() -> None:
    """Refuse to go on without the right version of Sionna."""
    if find_spec("sionna") is None:
        raise _lacking("which is not installed")
    try:
        found = str(getattr(import_module("sionna"), "__version__", "an unknown version"))
    except Exception as error:  # Those before 2.0 import TensorFlow, which fails in many ways.
        raise _lacking(f"and the installed one cannot be imported ({error})") from None
    if not f"{found}.".startswith(f"{NEEDED}."):
        raise _lacking(f"not {found}")


def _lacking(cause: str) -> InputError:
    remedy = 'in cfbeam\'s folder, get it with pip install ".[sionna]"'
    return InputError(f"channel=umi and channel=office need Sionna {NEEDED}, {cause}; {remedy}")


def versions() -> dict[str, str]:
    """Of the libraries whose random numbers and rounding a drop has."""
    check_installed()
    return {"sionna": import_module("sionna").__version__, "torch": str(torch.__version__)}


def bytes_needed(network: Network) -> int:
    """About the most that drawing one drop holds: Sionna has a few arrays over all links, rays and antennas."""
    return network.aps * network.users * (network.antennas + 4) * 12_000 + 2**20


def load() -> Any:
    """Sionna's module. Importing it reseeds torch, which is undone, and imports matplotlib."""
    backend = os.environ.get("MPLBACKEND", "")
    lost = "inline" in backend and find_spec("matplotlib_inline") is None  # A notebook's, inherited by a script.
    try:
        if lost:
            del os.environ["MPLBACKEND"]
        return _imported()
    except ImportError as error:
        raise _lacking(f"and the installed one cannot be imported ({error})") from None
    finally:
        if lost:
            os.environ["MPLBACKEND"] = backend


@cache
def _imported() -> Any:
    with (
        torch.random.fork_rng(range(torch.cuda.device_count() if torch.cuda.is_available() else 0)),
        torch.inference_mode(False),
    ):
        from sionna.phy import config
        from sionna.phy.channel import tr38901

    # Sionna has one generator for all threads. Those that draw for us get their own, and any other the usual one.
    usual = config.torch_rng
    config.torch_rng = lambda device=None: getattr(_own, "generator", None) or usual(device)
    return tr38901


@contextmanager
def _seeded(seed: int) -> Iterator[None]:
    _own.generator = torch.Generator("cpu").manual_seed(seed)
    try:
        yield
    finally:
        del _own.generator


def impulse_responses(
    model: Deployment, placement: Placement, array: Array, antennas: int, carrier_hz: float
) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
    """Each link's path coefficients [L, K, M, P] and delays [L, K, P], and its loss in dB with shadowing, [L, K].

    Call it from a piece of `spread`: on one thread, the rounding does not depend on how many there are.
    """
    tr38901, where = load(), {"carrier_frequency": carrier_hz, "precision": "single", "device": "cpu"}
    columns = antennas // array.polarizations // array.rows

    def panel(rows: int, columns: int, dual: bool, pattern: str) -> Any:
        kind = {
            True: "cross" if model.polarization == "cross" else "VH",
            False: model.polarization.replace("cross", "V"),
        }
        return tr38901.PanelArray(
            num_rows_per_panel=rows,
            num_cols_per_panel=columns,
            element_horizontal_spacing=model.spacing,
            element_vertical_spacing=model.spacing,
            polarization="dual" if dual else "single",
            polarization_type=kind[dual],
            antenna_pattern=pattern,
            **where,
        )

    def batch(values: NDArray[Any]) -> torch.Tensor:
        return torch.tensor(values[None], dtype=torch.bool if values.dtype == bool else torch.float32, device="cpu")

    kind, own = (tr38901.UMi, {"o2i_model": "low"}) if model.scenario == "umi" else (tr38901.InH, {})
    with _seeded(placement.seed):
        channel = kind(
            ut_array=panel(1, 1, False, "omni"),
            bs_array=panel(array.rows, columns, array.polarizations == 2, str(model.pattern)),
            direction="downlink",
            enable_pathloss=model.path_loss,
            enable_shadow_fading=model.shadow_fading,
            enable_spatial_consistency=model.spatial_consistency,
            spec_version=str(model.version),
            **own,
            **where,
        )
        at_rest = batch(np.zeros_like(placement.users))
        channel.set_topology(
            ut_loc=batch(placement.users - model.origin()),
            bs_loc=batch(placement.aps - model.origin()),
            ut_orientations=at_rest,
            bs_orientations=batch(
                np.outer(placement.azimuth, [1, 0, 0]) + np.array([0, math.radians(model.downtilt_deg), 0])
            ),
            ut_velocities=at_rest,
            in_state=batch(placement.indoor),
            los=model.line_of_sight,
            bs_virtual_loc=batch(placement.users - placement.towards - model.origin()) if model.wrap_around else None,
        )
        coefficients, delays = channel(1, 1.0)

    large_scale = channel._lsp  # Those of this drop. The public `sample_lsp` would draw new ones.
    loss_db = np.zeros((len(placement.aps), len(placement.users)))
    if model.path_loss:
        loss_db += large_scale.pathloss[0].numpy()
    if model.shadow_fading:
        loss_db -= 10 * np.log10(large_scale.sf[0].numpy())
    coefficients = coefficients[0, :, 0, ..., 0].transpose(0, 1)
    if array.rows > 1 and array.first != "vertical":  # Sionna numbers the antennas column by column.
        coefficients = coefficients.unflatten(2, (-1, columns, array.rows)).transpose(3, 4).flatten(2, 4)
    return coefficients.numpy(), delays[0].transpose(0, 1).numpy(), loss_db
