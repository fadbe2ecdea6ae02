"""Sionna's TR 38.901 models, kept apart from the caller's random numbers and from its own use of Sionna."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray

from cfbeam.compute.threads import spread
from cfbeam.errors import InputError

if TYPE_CHECKING:
    from cfbeam.channels.deployments import Deployment

MISSING = "channel=umi and channel=office need Sionna 2.2; in cfbeam's folder, add it with pip install '.[sionna]'"
_in_use = threading.Lock()


class Placement(NamedTuple):
    """APs [L, 3] and users [K, 3] in metres, the APs' azimuths [L], which users are indoors [K], and Sionna's seed."""

    aps: NDArray[np.float64]
    users: NDArray[np.float64]
    azimuth: NDArray[np.float64]
    indoor: NDArray[np.bool_]
    seed: int


def check_installed() -> None:
    """Refuse to go on without Sionna."""
    if find_spec("sionna") is None:
        raise InputError(MISSING)


def impulse_responses(
    model: "Deployment", placement: Placement, antennas: int, carrier_hz: float
) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
    """Each link's path coefficients [L, K, M, P] and delays [L, K, P], and its loss in dB with shadowing, [L, K]."""
    with _in_use, _sionna(placement.seed) as tr38901:
        # On one thread, so that the rounding does not depend on how many there are.
        return spread(lambda _: _generate(tr38901, model, placement, antennas, carrier_hz), 1, 1)[0]


@contextmanager
def _sionna(seed: int) -> Iterator[Any]:
    """Sionna's module, seeded. Importing and seeding it reseeds torch, so all of that is undone afterwards."""
    with torch.random.fork_rng(range(torch.cuda.device_count())), torch.inference_mode(False):
        try:
            from sionna.phy import config
            from sionna.phy.channel import tr38901
        except ImportError:
            raise InputError(MISSING) from None
        before = dict(vars(config))
        try:
            config.device, config.precision, config.seed = "cpu", "single", seed
            yield tr38901
        finally:
            vars(config).update(before)


def _generate(
    tr38901: Any, model: "Deployment", placement: Placement, antennas: int, carrier_hz: float
) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
    def array(columns: int, pattern: str) -> Any:
        shape = {"num_rows_per_panel": 1, "num_cols_per_panel": columns, "element_horizontal_spacing": model.spacing}
        element = {"polarization": "single", "polarization_type": model.polarization, "antenna_pattern": pattern}
        return tr38901.PanelArray(**shape, **element, carrier_frequency=carrier_hz)

    def batch(values: NDArray[Any]) -> torch.Tensor:
        return torch.tensor(values[None], dtype=torch.bool if values.dtype == bool else torch.float32, device="cpu")

    kind, own = (tr38901.UMi, {"o2i_model": "low"}) if model.scenario == "umi" else (tr38901.InH, {})
    channel = kind(
        carrier_frequency=carrier_hz,
        ut_array=array(1, "omni"),
        bs_array=array(antennas, str(model.pattern)),
        direction="downlink",
        enable_pathloss=model.path_loss,
        enable_shadow_fading=model.shadow_fading,
        spec_version=str(model.version),
        **own,
    )
    at_rest = batch(np.zeros_like(placement.users))
    channel.set_topology(
        ut_loc=batch(placement.users),
        bs_loc=batch(placement.aps),
        ut_orientations=at_rest,
        bs_orientations=batch(np.outer(placement.azimuth, [1, 0, 0])),
        ut_velocities=at_rest,
        in_state=batch(placement.indoor),
        los=model.line_of_sight,
    )
    coefficients, delays = channel(1, 1.0)

    large_scale = channel._lsp  # Those of this drop. The public `sample_lsp` would draw new ones.
    loss_db = np.zeros((len(placement.aps), len(placement.users)))
    if model.path_loss:
        loss_db += large_scale.pathloss[0].numpy()
    if model.shadow_fading:
        loss_db -= 10 * np.log10(large_scale.sf[0].numpy())
    return coefficients[0, :, 0, ..., 0].transpose(0, 1).numpy(), delays[0].transpose(0, 1).numpy(), loss_db
