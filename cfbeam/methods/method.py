"""A method: every setting that decides a solution but the channels, and which of them have an effect."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from torch import Tensor

from cfbeam.channels.array import Array
from cfbeam.channels.batch import Channels
from cfbeam.channels.codebooks import Codebook
from cfbeam.channels.network import Network, Sizes
from cfbeam.compute.tensors import TINY
from cfbeam.errors import InputError
from cfbeam.estimation.csi import CSI
from cfbeam.precoding.catalog import PRECODERS, Precoder
from cfbeam.rates.ergodic import RATES
from cfbeam.search.catalog import SEARCHES, Algo, Search, searches
from cfbeam.search.engines import ENGINES
from cfbeam.search.problem import BeamModel
from cfbeam.serving.clusters import CLUSTER_RULES, Clusters
from cfbeam.serving.energy import Energy, Meter
from cfbeam.serving.power import POWER_RULES, Power
from cfbeam.serving.rf import RF, rf_mode
from cfbeam.settings import (
    Options,
    Role,
    Values,
    build,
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

EVERY_BEAM = Search(lambda problem: problem.links.switch_off(problem.links.slot), reads=(), piecewise=True)
"""Where nothing is searched for: a fully digital AP holds all M beams of the DFT."""


def _trains(values: Values) -> bool:
    """Whether anything looks at training blocks: a search that does not work from the geometry, or a user's rule."""
    analog = rf_mode(values).analog
    rules = [CLUSTER_RULES.chosen(values["clusters.name"]), POWER_RULES.chosen(values["power.name"])]
    own_rule = rules[0] is CLUSTER_RULES.own or (rules[1] is POWER_RULES.own and (analog or _shares_power(values)))
    return bool(values["blocks"]) and (own_rule or (searches(values) and not SEARCHES[values["algo.name"]].sees_angles))


def _shares_power(values: Values) -> bool:
    return "power.name" in PRECODERS.chosen(values["precoder"]).reads


@dataclass(frozen=True)
class MethodOptions(Options):
    """A method's settings, less its parts' own options. `cfbeam.solve` describes them."""

    precoder: str | Callable[..., Any] = part_of(PRECODERS, "zf", role=Role.METHOD)
    phase_error_deg: float = setting(0.0, number(0, 1e4), role=Role.CONDITIONS)
    rate: str = part_of(RATES, "instantaneous", role=Role.CONDITIONS)
    scaling: str | None = setting(
        None,
        optional(choice(("block", "average"))),
        role=Role.CONDITIONS,
        older="block",
        usual=lambda values: RATES[values["rate"]].scaling,
        when=lambda values: PRECODERS.chosen(values["precoder"]).scale is not None,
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
    values = settled(known, values | {"blocks": given.get("blocks")})
    counted = in_effect([MethodOptions], STAGES, values)
    return {key: value for key, value in values.items() if key in counted}


class Method:
    """Checked settings, and the parts that they choose.

    Args:
        given: Those that are not to have their defaults, and under `params` the keywords for the user's functions.
            `blocks` says whether the realizations will be drops.
        codebook: Beams [M, B]; by default the DFT of the channels' array.
        array: The array that the estimator takes the APs to have; by default that of the channels.

    Attributes:
        settings: Those that have an effect, and `params`. Nothing else reaches the model.
        functions: The user's own functions, by the key of their setting.
    """

    def __init__(self, given: Values, codebook: Tensor | None = None, array: Array | None = None) -> None:
        check_settings(given)
        settings = in_force(given) | {"params": given.get("params", {})}
        self.given, self.settings, self.array = given, settings, array
        self.csi, self.energy, self.rf = build(CSI, settings), build(Energy, settings), rf_mode(settings)
        self.clusters = CLUSTER_RULES.chosen(settings["clusters.name"]).given(settings)
        self.power = POWER_RULES.chosen(settings.get("power.name", Power.mode)).given(settings)
        self.search = SEARCHES[settings["algo.name"]].given(settings) if "algo.name" in settings else EVERY_BEAM
        self.precoder: Precoder = PRECODERS.chosen(settings["precoder"]).given(settings)
        self.rate, self.has_blocks = RATES[settings["rate"]], bool(given.get("blocks"))
        self.averages: bool = settings.get("scaling") == "average"
        self.codebook = codebook if self.rf.analog else None
        self.model: BeamModel | None = settings.get("algo.model")
        self.bcc: str = settings.get("algo.bcc", "none")
        self.seed: int = settings["seed"]
        self.phase_error_deg: float = settings["phase_error_deg"]
        self.functions = {key: value for key, value in settings.items() if callable(value)}
        self._codebooks = dict[tuple[int, Array], Codebook]()

        if "algo.model" in settings and not hasattr(self.model, "choose"):
            raise InputError("algo=learned needs a model; give algo.model=FOLDER, or model=load_model(folder)")
        if "algo.function" in settings and not callable(settings["algo.function"]):
            raise InputError("algo=custom needs a function; give algo.function=MODULE.NAME, or pass it as algo")
        if self.search.by_user and not self.rf.dedicated:
            raise InputError(
                f"{self.named('algo')} chooses a beam for each user, which {self.named('rf')} has not; use algo=refine"
            )
        for key, allowed in self.search.needs.items():
            if settings[key] not in allowed:
                name = key.removesuffix(".name")
                raise InputError(
                    f"{self.named('algo')} designs for {name}={' or '.join(allowed)}, and cannot work with "
                    f"{self.named(name)}; give method={settings['algo.name']}, and leave {name} as it sets it"
                )
        if self.energy.csi_bits and self.csi.coherence is None:
            raise InputError(
                "energy.csi_bits are exchanged once in every coherence block, whose length is not given; "
                "give csi.coherence, as in csi.coherence=200"
            )
        self._check_timescale()

    def _check_timescale(self) -> None:
        estimator = self.settings.get("csi.estimator")
        if self.has_blocks and estimator == "sparse":
            raise InputError(
                "csi.estimator=sparse needs a sweep over all beams, and with blocks the beams stay; use mmse or ls"
            )
        needs_blocks = {"rate": self.rate.least_blocks, "scaling": self.averages, "csi.estimator": estimator == "mmse"}
        if not self.has_blocks and (keys := [key for key, needs in needs_blocks.items() if needs]):
            raise InputError(
                f"{self.named(keys[0])} works from the statistics of a drop's fading blocks, and these realizations "
                "are single samples; give blocks, as in blocks=100 or draw_channels(..., blocks=100)"
            )

    def changed(self, values: Values) -> "Method":
        """The method with other `values` for some settings."""
        return Method({**self.given, **values}, self.codebook, self.array)

    def named(self, group: str) -> str:
        """A choice as it is typed, such as `rf=naive`."""
        value = self.settings.get(f"{group}.name", self.settings.get(group))
        return f"{group}={name_of(value) if callable(value) else value}"

    @property
    def features(self) -> tuple[str, ...]:
        """The arrays of the geometry that the search needs."""
        return *self.search.features, *(() if self.model is None else self.model.features)

    @property
    def ideal(self) -> bool:
        """Whether the APs know the very channel that they send on."""
        return self.csi.mode == "perfect" and not self.phase_error_deg

    @property
    def splits_power(self) -> bool:
        """Whether an AP may give a stream more than its `stream_snr`."""
        return self.power.apply is not None or self.precoder.splits_power(self.precoder.settings)

    @property
    def centralized(self) -> bool:
        """Whether the precoder pays for an exchange with a central unit."""
        return self.precoder.centralized(self.precoder.settings)

    def codebook_for(self, network: Network, array: Array, device: Any = "cpu") -> Codebook:
        """The checked beams."""
        if (key := (network.antennas, array)) not in self._codebooks:
            self._codebooks[key] = Codebook.of(self.codebook, network.antennas, "cpu", array)
        return replace(self._codebooks[key], matrix=self._codebooks[key].matrix.to(device))

    def pre_log(self, network: Network) -> float:
        """The share of a block that the pilots leave. Unless the beams stay, they are sent until all were heard."""
        rounds = 1 if self.has_blocks else math.ceil(network.antennas / self.rf.most_chains(network))
        return self.csi.pre_log(network.users, rounds)

    def meter(self, channels: Channels) -> Meter | None:
        """What counts the watts of a design for these channels; `None` if they do not tell the noise power."""
        if channels.tx_power_dbm is None:
            return None
        network, noise_w = channels.network, 1 / channels.snr_of(30).clamp_min(TINY)
        pre_log = self.pre_log(network)
        sweep = 0 if self.has_blocks else 1 - pre_log, min(self.rf.most_chains(network), network.antennas)
        shifters = network.antennas * self.rf.analog
        return Meter(self.energy, noise_w, channels.bandwidth_hz, self.csi.coherence, pre_log, shifters, *sweep)

    def sizes_for(self, channels: Channels) -> Sizes:
        """What the work on one of these realizations depends on."""
        paths = channels.network.antennas if channels.factor is None else channels.factor.shape[-2]
        return self.sizes(channels.network, channels.band.shape[1], channels.blocks or 0, paths)

    def sizes(self, network: Network, subcarriers: int, blocks: int = 0, paths: int = 0) -> Sizes:
        """The same from their sizes."""
        beams = network.antennas if self.codebook is None else len(self.codebook[0])
        everyone = self.clusters.apply is None and not self.rf.shuts_off
        chains, enforce_bcc = self.rf.most_chains(network), self.bcc == "full"
        slices = self.settings.get("training_blocks", 1) if blocks else subcarriers
        rest = beams, slices, chains, enforce_bcc, everyone, blocks, paths
        return Sizes(network.aps, network.users, network.antennas, *rest)

    def check(self, network: Network, array: Array) -> None:
        """Refuse a network that this method cannot solve, before any work."""
        codebook = self.codebook_for(network, array)
        sizes, rf = self.sizes(network, 1), self.rf
        users, beams = sizes.users, sizes.beams
        if rf.dedicated and (chains := rf.settings.get("rf.chains", users)) > users:
            raise InputError(f"rf.chains={chains} is more than the {users} users; give at most {users}")
        if not self.search.switches_off:
            if rf.limit is not None and rf.limit > beams:
                raise InputError(f"rf.chains={rf.limit} is more than the {beams} beams; give at most {beams}")
            crowded = f"network has more users ({users}) than beams ({beams})"
            if rf.dedicated and sizes.serves_all and users > beams:
                remedy = "give it more antennas, clusters=user_centric with algo.bcc=none, or rf=pooled"
                raise InputError(f"{crowded}, and every AP serves them all; {remedy}")
            if sizes.enforce_bcc and users > beams:
                raise InputError(f"{crowded}, and algo.bcc=full gives each user a beam of its own; use algo.bcc=none")
        self.pre_log(network)
        if self.search.candidates and (count := self.search.candidates(sizes)) > self.settings["algo.max_candidates"]:
            raise InputError(
                f"{self.named('algo')} would compare {_in_figures(count)} candidates at {network}, past the limit of "
                f"{self.settings['algo.max_candidates']:,}; use algo=linear_ii_rate or algo=refine, "
                "or raise algo.max_candidates"
            )
        if self.model is not None:
            self.model.check(network, codebook.matrix, array)


def _in_figures(count: int) -> str:
    return f"{count:,}" if count < 10**15 else f"{count:.2e}" if count < 10**30 else f"over 1e+{math.log10(count):.0f}"
