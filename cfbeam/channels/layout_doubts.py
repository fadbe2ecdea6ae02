"""Whether a deployment's layout is likely to be the one that was meant."""

import math
from typing import Any

import numpy as np

from cfbeam.channels.network import Network
from cfbeam.channels.scenario import Deployment
from cfbeam.errors import InputError

RANGES = {"umi": ((1.5, 22.5), (2, 25), (10, 5000)), "office": ((0, 3), (1, 8), (1, 150))}
"""In metres: the users' heights, the APs', and their distance. The standard names one height for APs."""


def layout_doubts(model: Deployment, network: Network) -> list[str]:
    """Where the deployment leaves the ranges for which TR 38.901 states its path loss (table 7.4.1-1)."""
    aps, corners = model.layout(network.aps)
    given = model.user_positions is not None
    users = np.array(
        model.user_positions if given else [[x, y, model.user_height_m] for x in corners[:, 0] for y in corners[:, 1]]
    )
    apart = np.linalg.norm((users[:, None] - aps)[..., : 2 if model.scenario == "umi" else 3], axis=-1)
    if given and np.linalg.norm(users[:, None] - aps, axis=-1).min() < 1e-3:
        raise InputError("a user stands at the very place of an AP; move it in channel.user_positions")
    nearest = apart.min() if given else model.min_distance_m if model.scenario == "umi" else apart.max()
    size, near = (
        ("channel.user_positions",) * 2
        if given
        else ("channel.cell_m" if model.scenario == "umi" else "channel.hall_m", "channel.min_distance_m")
    )
    limits = RANGES[model.scenario]
    found: list[tuple[str, Any, tuple[float, float], str]] = [
        ("the users' height", users[:, 2], limits[0], "channel.user_height_m"),
        ("the APs' height", aps[:, 2], limits[1], "channel.ap_height_m"),
        ("the distance to an AP", [nearest], (limits[2][0], math.inf), near),
        ("the distance to an AP", [apart.max()], (0, limits[2][1]), size),
    ]
    doubts = [
        f"{what} reaches {worst:,.1f} m, {f'below the {low:g}' if worst < low else f'past the {high:,g}'} m "
        f"that TR 38.901's {model.scenario} model is meant for; its path loss is then a guess, so check {remedy}"
        for what, values, (low, high), remedy in found
        for worst in sorted({min(values), max(values)})
        if not low <= worst <= high
    ]
    if not given and ((aps[:, :2] < corners[0]) | (aps[:, :2] > corners[1])).any():
        doubts.append(
            "some APs stand outside the hall, from (0, 0) to channel.hall_m, that users are drawn in; "
            "move them, or enlarge it"
        )
    return doubts
