"""Sionna's TR 38.901 models, kept apart from the caller's random numbers and from its own use of Sionna.

With wrap-around, Sionna still correlates shadowing by the plain distance. It computes in single precision, so whole
kilometres are first subtracted from a layout that is 10 km or more from the origin.
"""

import math
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache, cached_property
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from cfbeam.channels.array import Array
from cfbeam.channels.models.geometric import Reals
from cfbeam.channels.models.rays import Antennas, Rays, Waves, at_antennas
from cfbeam.channels.models.scenario import Deployment, Placement
from cfbeam.channels.network import Network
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


def bytes_needed(network: Network, sample: bool) -> int:
    """About the most that drawing one drop holds. For a `sample`, Sionna has arrays over all rays and antennas."""
    a_link = (network.antennas + 4) * 12_000 if sample else 150_000 + 80 * network.antennas**2
    return network.aps * network.users * a_link + 2**20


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


@dataclass(frozen=True)
class Drawn:
    """A drop as Sionna draws it.

    Attributes:
        loss_db: [L, K], the path loss with shadowing.
        line_of_sight: One ray for each link, whose power is 0 if the link has none.
        scattered: All other rays.
        antennas: At both ends of the links.
        coefficients: [L, K, M, P], if wanted: one sample of each path's fading, with the loss. Users receive `h x`.
        delays: [L, K, P] of those paths, in seconds.
    """

    loss_db: Reals
    line_of_sight: Rays
    scattered: Rays
    antennas: Antennas
    coefficients: NDArray[Any] | None = None
    delays: NDArray[Any] | None = None

    @cached_property
    def waves(self) -> tuple[Waves, Waves]:
        """The line of sight and the scattered rays, at the antennas."""
        return at_antennas(self.line_of_sight, self.antennas), at_antennas(self.scattered, self.antennas)


def draw(
    model: Deployment, placement: Placement, array: Array, antennas: int, carrier_hz: float, sample: bool
) -> Drawn:
    """A drop's rays, and if wanted a `sample` of their fading, which takes far longer and changes no ray.

    Call it from a piece of `spread`: on one thread, the rounding does not depend on how many there are.
    """
    with _seeded(placement.seed):
        channel = _placed_channel(model, placement, array, antennas, carrier_hz)
        if not sample:
            return _statistics(channel, channel._ray_sampler(channel._lsp), model, placement)
        channel.return_rays = True
        coefficients, delays, rays = channel(1, 1.0)

    coefficients = coefficients[0, :, 0, ..., 0].transpose(0, 1)
    if array.rows > 1 and array.first != "vertical":  # Sionna numbers the antennas column by column.
        by_column = coefficients.unflatten(2, (array.polarizations, -1, array.rows))
        coefficients = by_column.transpose(3, 4).flatten(2, 4)
    drawn = _statistics(channel, rays, model, placement)
    return replace(drawn, coefficients=coefficients.numpy(), delays=delays[0].transpose(0, 1).numpy())


def _placed_channel(model: Deployment, placement: Placement, array: Array, antennas: int, carrier_hz: float) -> Any:
    """Sionna's channel model, which has drawn the drop's large-scale parameters."""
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
    return channel


def _statistics(channel: Any, rays: Any, model: Deployment, placement: Placement) -> Drawn:
    """All but the fading, from Sionna's `channel` and its `rays`."""
    scenario, large_scale = channel._scenario, channel._lsp  # Those of this drop. `sample_lsp` would draw new ones.
    loss_db = np.zeros((len(placement.aps), len(placement.users)))
    if model.path_loss:
        loss_db += large_scale.pathloss[0].numpy()
    if model.shadow_fading:
        loss_db -= 10 * np.log10(large_scale.sf[0].numpy())

    def by_ray(values: torch.Tensor) -> Reals:
        """[L, K, C or 1, J or 1], from a batch of one."""
        return values[0].double().numpy().reshape(*values.shape[1:], *[1] * (5 - values.ndim))

    broadside = placement.azimuth[:, None, None, None]
    k_factor = by_ray(large_scale.k_factor * scenario.los)
    line_of_sight = Rays(
        power=k_factor / (k_factor + 1),
        zenith=np.radians(by_ray(scenario.los_zod)),
        azimuth=np.radians(by_ray(scenario.los_aod)) - broadside,
        leakage=np.zeros(()),
    )
    scattered = Rays(
        power=by_ray(rays.powers) / scenario.rays_per_cluster / (k_factor + 1),
        zenith=by_ray(rays.zod),
        azimuth=by_ray(rays.aod) - broadside,
        leakage=1 / by_ray(rays.xpr),
    )

    def field(zenith: Reals, azimuth: Reals) -> tuple[Reals, Reals]:
        panel, angles = scenario.bs_array, (torch.from_numpy(zenith), torch.from_numpy(azimuth))
        elements = [panel.ant_pol1, panel.ant_pol2] if panel.polarization == "dual" else [panel.ant_pol1]
        vertical, horizontal = zip(*(element.field(*angles) for element in elements), strict=True)
        return torch.stack(vertical).double().numpy(), torch.stack(horizontal).double().numpy()

    antennas = Antennas(math.radians(model.downtilt_deg), model.spacing, field, model.polarization != "H")
    return Drawn(loss_db, line_of_sight, scattered, antennas)
