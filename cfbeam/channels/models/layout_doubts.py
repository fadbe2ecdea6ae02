"""Whether a deployment's layout is likely to be the one that was meant."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cfbeam.channels.models.scenario import Deployment
from cfbeam.channels.network import Network
from cfbeam.errors import InputError

RANGES = {"umi": ((1.5, 22.5), (2, 25), (10, 5000)), "office": ((0, 3), (1, 8), (1, 150))}
"""In metres: the users' heights, the APs', and their distance. The standard names one height for APs."""

SAME_PLACE_M = 0.1


def describe_layout(model: Deployment, network: Network) -> list[str]:
    """What was understood of the positions that the user gave, in a line for the APs and one for the users."""
    if model.ap_positions is None and model.user_positions is None:
        return []
    aps, corners = model.layout(network.aps)
    users = _users(model, corners)
    textbook, facing = model.scenario == "rayleigh", f"{_span(np.ravel(model.azimuth_deg or 0))}° from x towards y"
    facing = "random" if model.azimuth_deg is None and not textbook else facing
    standing = "as given" if model.ap_positions else "drawn at random" if textbook else "on a grid"
    if standing == "drawn at random":
        aps = np.column_stack([corners, aps[[0, 0], 2]])
    return [
        f"{network.aps} APs {standing}: {_extent(aps)}, azimuth {facing}",
        f"{network.users} users {'as given' if model.user_positions else 'drawn at random'}: {_extent(users)}",
    ]


def _users(model: Deployment, corners: NDArray[np.float64]) -> NDArray[np.float64]:
    """The users' places [K, 3] if they are given, and else the four corners of the area that they are drawn in."""
    return np.array(model.user_positions or [[x, y, model.user_height_m] for x in corners[:, 0] for y in corners[:, 1]])


def _extent(places: NDArray[np.float64]) -> str:
    return f"x {_span(places[:, 0])} m, y {_span(places[:, 1])} m, height {_span(places[:, 2])} m"


def _span(values: NDArray[Any]) -> str:
    return " to ".join(dict.fromkeys(f"{value:.9g}" for value in (values.min(), values.max())))


def layout_doubts(model: Deployment, network: Network) -> list[str]:
    """Signs that positions were misread, and where the model is used outside its ranges."""
    doubts = [*_of_places(model, "ap"), *_of_places(model, "user"), *_of_ranges(model, network), *_of_area(model)]
    angles = np.ravel(model.azimuth_deg or 0)
    if len(angles) > 1 and abs(angles).max() <= 6.3 and (angles % 1).any():
        doubts.append("the APs' azimuths are all within 2π of zero, as if they were in radians; give them in degrees")
    return doubts


def _of_places(model: Deployment, name: str) -> list[str]:
    """Of the positions given for each `ap` or `user`: whether they are too close together, or fill too little room."""
    rows, who = getattr(model, f"{name}_positions"), {"ap": "APs", "user": "users"}[name]
    if rows is None or (name == "user" and len(rows) < 3):  # Two users may well be neighbours on purpose.
        return []
    places = np.array(rows)
    low, high = places[:, :2].min(0), places[:, :2].max(0)
    extent = math.dist(low, high)
    if 0 < extent < (10 if name == "ap" and model.scenario == "umi" else 1):
        return [
            f"all {len(rows)} {who} stand within {extent:.2g} m of each other, as if channel.{name}_positions were "
            "in degrees or kilometres; give them in metres"
        ]
    doubts = []
    if name == "ap":
        from scipy.spatial import KDTree

        # The sectors of one site share its place, but not their azimuth.
        sites = np.column_stack([places, np.broadcast_to(model.azimuth_deg or 0, len(rows))])
        if pairs := KDTree(sites).query_pairs(SAME_PLACE_M):
            one, other = min(pairs)
            doubts.append(
                f"APs {one + 1} and {other + 1} of channel.ap_positions are {math.dist(rows[one], rows[other]):.2g} m "
                "apart; remove one, or give the sectors of a site their azimuths"
            )
    hall, room = np.array(model.hall_m), np.maximum(low + high, 1)
    usual_hall = model.scenario == "office" and tuple(model.hall_m) == Deployment.hall_m
    small = room.prod() < hall.prod() / 4 or 0 < extent < math.hypot(*hall) / 6
    if usual_hall and small and None in (model.ap_positions, model.user_positions) and (high <= hall).all():
        doubts.append(
            f"the {who} take up {high[0] - low[0]:.3g} m by {high[1] - low[1]:.3g} m, but the rest of the network is "
            f"spread over a hall of {hall[0]:g} m by {hall[1]:g} m; give the room's size from its corner at (0, 0), "
            f"as in channel.hall_m=[{room[0]:.4g},{room[1]:.4g}]"
        )
    return doubts


def _of_ranges(model: Deployment, network: Network) -> list[str]:
    """Where the deployment leaves the ranges for which TR 38.901 states its path loss (table 7.4.1-1)."""
    aps, corners = model.layout(network.aps)
    given = model.user_positions is not None
    users = _users(model, corners)
    towards = model.offsets(users, aps, corners[1] - corners[0])
    apart = np.linalg.norm(towards[..., : 2 if model.scenario == "umi" else 3], axis=-1)
    if given and np.linalg.norm(towards, axis=-1).min() < 1e-3:
        raise InputError("a user stands at the very place of an AP; move it in channel.user_positions")
    if model.scenario not in RANGES:
        return []
    nearest = apart.min() if given else model.min_distance_m if model.scenario == "umi" else apart.max()
    size, near = ("channel.user_positions",) * 2 if given else (_size_setting(model), "channel.min_distance_m")
    limits = RANGES[model.scenario]
    found: list[tuple[str, Any, tuple[float, float], str]] = [
        ("the users' height", users[:, 2], limits[0], f"channel.user_height_m{' and user_positions' * given}"),
        (
            "the APs' height",
            aps[:, 2],
            limits[1],
            f"channel.ap_height_m{' and ap_positions' * bool(model.ap_positions)}",
        ),
        ("the distance to an AP", [nearest], (limits[2][0], math.inf), near),
        ("the distance to an AP", [apart.max()], (0, limits[2][1]), size),
    ]
    return [
        f"{what} reaches {worst:,.1f} m, {f'below the {low:g}' if worst < low else f'past the {high:,g}'} m "
        f"that TR 38.901's {model.scenario} model is meant for; its path loss is then a guess, so check {remedy}"
        for what, values, (low, high), remedy in found
        for worst in sorted({min(values), max(values)})
        if not low <= worst <= high
    ]


def _size_setting(model: Deployment) -> str:
    return f"channel.{'hall_m' if model.scenario == 'office' else 'cell_m' if model.area_m is None else 'area_m'}"


def _of_area(model: Deployment) -> list[str]:
    """Positions outside a fixed area, if the others are drawn in it or it wraps around."""
    drawn_aps = model.ap_positions is None and model.scenario != "office"
    checked = {
        "APs": (model.ap_positions, model.user_positions is None),
        "users": (model.user_positions, drawn_aps),
    }
    if model.sides_m is None:
        return []
    return [
        f"some {who} stand outside the {'hall' if model.scenario == 'office' else 'area'}, from (0, 0) to "
        f"{_size_setting(model)}, that {'the others are placed in' if others_inside else 'wraps around'}; "
        "move them, or enlarge it"
        for who, (rows, others_inside) in checked.items()
        if rows and (others_inside or model.wrap_around)
        if ((places := np.array(rows)[:, :2]) < 0).any() or (places > model.sides_m).any()
    ]
