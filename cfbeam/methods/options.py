"""Every setting that decides a solution but the channels, and which of them have an effect."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from cfbeam.estimation.csi import CSI
from cfbeam.precoding.catalog import PRECODERS, Precoder
from cfbeam.rates.ergodic import RATES
from cfbeam.search.catalog import SEARCHES, Algo, searches
from cfbeam.search.engines import ENGINES
from cfbeam.serving.clusters import CLUSTER_RULES, Clusters
from cfbeam.serving.energy import Energy
from cfbeam.serving.power import POWER_RULES, Power
from cfbeam.serving.rf import RF, rf_mode
from cfbeam.settings import (
    Options,
    Role,
    Values,
    choice,
    declared,
    in_effect,
    integer,
    number,
    optional,
    part_of,
    setting,
    settled,
)
from cfbeam.user_functions import name_of

STAGES = ("csi.name", "csi.coherence", "clusters.name", "rf.name")
"""What the model always reads of the groups. The parts that these choose read the rest."""


def _trains(values: Values) -> bool:
    """Whether anything looks at training blocks: a search that does not work from the geometry, or a user's rule."""
    analog = rf_mode(values).analog
    rules = [CLUSTER_RULES.chosen(values["clusters.name"]), POWER_RULES.chosen(values["power.name"])]
    own_rule = rules[0] is CLUSTER_RULES.own or (rules[1] is POWER_RULES.own and (analog or _shares_power(values)))
    return bool(values["blocks"]) and (own_rule or (searches(values) and not SEARCHES[values["algo.name"]].sees_angles))


def _shares_power(values: Values) -> bool:
    return "power.name" in PRECODERS.chosen(values["precoder"]).keys_under(values)


def _beamformer(values: Values) -> Precoder:
    return PRECODERS.chosen(values["precoder"]).beamformer(values)


def _combines_locally(values: Values) -> bool:
    """Whether there are local combiners: in the uplink, or in the virtual one of `power_control=joint`."""
    if values["direction"] == "downlink" and values["power_control"] != "joint":
        return False
    return not _beamformer(values).centralized(values) or SEARCHES[values["algo.name"]].may_be_local


def _usual_scaling(values: Values) -> str:
    """Power control holds for a whole drop, so it goes with limits that hold in the mean."""
    return "average" if values["blocks"] and values["power_control"] != "none" else RATES[values["rate"]].scaling


@dataclass(frozen=True)
class MethodOptions(Options):
    """A method's settings, less its parts' own options. `cfbeam.solve` describes them."""

    direction: str = setting("downlink", choice(("downlink", "uplink")), role=Role.CONDITIONS)
    precoder: str | Callable[..., Any] = part_of(PRECODERS, "zf", role=Role.METHOD)
    power_control: str = setting("none", choice(("none", "max_min", "joint")), role=Role.METHOD)
    phase_error_deg: float = setting(0.0, number(0, 1e4), role=Role.CONDITIONS)
    rate: str = part_of(RATES, "instantaneous", role=Role.CONDITIONS)
    scaling: str | None = setting(
        None,
        optional(choice(("block", "average"))),
        role=Role.CONDITIONS,
        older="block",
        usual=_usual_scaling,
        when=lambda values: _beamformer(values).scale is not None,
    )
    lsfd: str | None = setting(
        None,
        optional(choice(("optimal", "partial", "none"))),
        usual=lambda values: "optimal" if values["blocks"] else "none",
        when=_combines_locally,
    )
    training_blocks: int = setting(8, integer(1, 10**4), when=_trains)
    engine: str = setting("fast", choice(ENGINES), role=Role.METHOD)
    seed: int = setting(0, integer(0), role=Role.CHANNELS)
    algo: Algo = field(default_factory=Algo)
    clusters: Clusters = field(default_factory=Clusters)
    power: Power = field(default_factory=Power)
    rf: RF = field(default_factory=RF)
    csi: CSI = field(default_factory=CSI)
    energy: Energy = field(default_factory=Energy)


def check_settings(given: Values) -> None:
    """Refuse a bad value of any setting, even of one without effect."""
    for key, item in declared(MethodOptions).items():
        if key in given and item.check is not None:
            item.check(key.removesuffix(".name"), given[key])


def in_force(given: Values) -> dict[str, Any]:
    """The settings that have an effect, at the `given` values or else their defaults."""
    known = declared(MethodOptions)
    values = {key: given.get(key, item.default) for key, item in known.items()}
    values = settled(known, values | {"blocks": given.get("blocks"), "params": given.get("params", {})})
    counted = in_effect([MethodOptions], STAGES, values)
    return {key: value for key, value in values.items() if key in counted}


def named(settings: Values, group: str) -> str:
    """A choice as it is typed, such as `rf=naive`."""
    value = settings.get(f"{group}.name", settings.get(group))
    return f"{group}={name_of(value) if callable(value) else value}"
