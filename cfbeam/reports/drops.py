"""A run's first drop as the map shows it."""

from typing import Any

import numpy as np

from cfbeam.channels.models.drawing import channel_model
from cfbeam.channels.models.scenario import Deployment
from cfbeam.reports.run import Run
from cfbeam.serving.rf import RF_MODES
from cfbeam.settings import nest


def map_of(run: Run) -> dict[str, Any]:
    """Positions and the ends of links in metres, rates in bit/s/Hz, and the limits of the axes."""
    first = run.first_drop
    aps, users = first["ap_positions"], first["user_positions"]
    # Where it was not saved, an AP serves the users whose chains are on. Pooled chains serve everyone.
    dedicated = RF_MODES[run.settings["rf.name"]].dedicated
    serves = first.get("serves", first["beams"] >= 0 if dedicated else np.ones((len(aps), len(users)), bool))

    places = np.concatenate([aps, users])[:, :2]
    margin = 0.08 * max(np.ptp(places, axis=0).max(), 10)
    corners, towards = np.stack([places.min(0) - margin, places.max(0) + margin]), users - aps[:, None]
    channel = nest(run.settings)["channel"]
    if channel.get("wrap_around") and isinstance(model := channel_model(channel.pop("name"), **channel), Deployment):
        corners = model.layout(len(aps))[1]
        towards = model.offsets(users, aps, corners[1] - corners[0])
    ap, user = np.nonzero(serves)
    leaving, arriving = (
        np.stack([ends, ends + sign * towards[ap, user]], 1) for ends, sign in ((aps[ap], 1), (users[user], -1))
    )
    wrapped = ~np.isclose(leaving[:, 1], users[user], rtol=0, atol=1e-3).all(-1)
    links = np.concatenate([leaving[~wrapped], leaving[wrapped], arriving[wrapped]])
    metres = {"aps": aps, "users": users, "links": links}
    drop = {name: values[..., :2].round(2).tolist() for name, values in metres.items()}
    drop["wraps"] = (np.arange(len(links)) >= (~wrapped).sum()).tolist()
    return drop | {"rates": first["rates"].tolist(), "xlim": corners[:, 0].tolist(), "ylim": corners[:, 1].tolist()}
