"""A method: every setting that decides a solution but the channels, and which of them have an effect."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from torch import Tensor

from cfbeam.channels.array import Array
from cfbeam.channels.codebooks import Codebook
from cfbeam.channels.estimation import CSI, CSI_READS
from cfbeam.channels.network import Network, Sizes
from cfbeam.errors import InputError
from cfbeam.precoding.catalog import PRECODERS, Precoder
from cfbeam.precoding.cooperative.options import Cooperative
from cfbeam.precoding.own import NORMALIZATIONS, OWN_PRECODER
from cfbeam.search.catalog import SEARCHES, Search
from cfbeam.search.conflicts import BCC_MODES
from cfbeam.search.engines import ENGINES
from cfbeam.search.problem import BeamModel
from cfbeam.serving.clusters import Clusters, cluster_rule
from cfbeam.serving.energy import Energy
from cfbeam.serving.power import Power, power_rule
from cfbeam.serving.rf import RF, RF_READS
from cfbeam.settings import Options, Setting, Values, choice, declared, integer, number, setting, values_of

NO_SEARCH = Search(lambda problem: problem.links.switch_off(problem.links.slot), reads=(), piecewise=True)
"""A fully digital AP holds all M beams of the DFT."""


@dataclass(frozen=True)
class Method(Options):
    """`cfbeam.solve` describes the fields. `params` are the keywords for the user's functions."""

    algo: str = setting("linear_ii_rate", choice(SEARCHES), key="algo.name", if_read=True)
    inits: int = setting(2, integer(1, 10**6), key="algo.inits", if_read=True)
    iters: int = setting(2, integer(1, 10**6), key="algo.iters", if_read=True)
    bcc: str = setting(
        "full", choice(BCC_MODES), key="algo.bcc", if_read=True, when=lambda values: values["rf.name"] != "pooled"
    )
    max_candidates: int = setting(1_000_000, integer(), key="algo.max_candidates", if_read=True)
    tolerance: float = setting(1e-3, number(0, 1), key="algo.tolerance", if_read=True)
    model: BeamModel | None = setting(None, key="algo.model", if_read=True, decides=False)  # Its checksum does.
    function: Callable[..., Any] | None = setting(None, key="algo.function", if_read=True)
    precoder: str | Callable[..., Any] = setting("zf", choice(PRECODERS, or_function=True))
    normalize: str = setting("stream", choice(NORMALIZATIONS), if_read=True)
    cooperative: Cooperative = field(default_factory=Cooperative)
    clusters: Clusters = field(default_factory=Clusters)
    power: Power = field(default_factory=Power)
    rf: RF = field(default_factory=RF)
    csi: CSI = field(default_factory=CSI)
    phase_error_deg: float = setting(0.0, number(0, 1e4))
    energy: Energy = field(default_factory=Energy)
    engine: str = setting("fast", choice(ENGINES))
    seed: int = setting(0, integer(0))
    codebook: Tensor | None = None
    params: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.search is SEARCHES["learned"] and not hasattr(self.model, "choose"):
            raise InputError("algo=learned needs a model; give algo.model=FOLDER, or model=load_model(folder)")
        if self.search is SEARCHES["custom"] and not callable(self.function):
            raise InputError("algo=custom needs a function; give algo.function=MODULE.NAME, or pass it as algo")
        if self.search.by_user and not self.rf.dedicated:
            raise InputError(f"algo={self.algo} chooses a beam for each user, which rf=pooled has not; use algo=refine")

    @cached_property
    def settings(self) -> Values:
        """All of them, by key."""
        return values_of(self) | {f"params.{name}": value for name, value in self.params.items()}

    @cached_property
    def effective(self) -> set[str]:
        """The keys of those that have an effect."""
        return in_effect(declared(Method), self.settings)

    @property
    def search(self) -> Search:
        """What chooses the beams."""
        return search_for(self.settings)

    @property
    def precoding(self) -> Precoder:
        """What designs the precoders."""
        return precoder_for(self.settings)

    @property
    def conflict_control(self) -> str:
        """`bcc`, or `none` where it has no meaning."""
        return self.bcc if "algo.bcc" in self.effective else "none"

    @property
    def functions(self) -> dict[str, Callable[..., Any]]:
        """The user's own functions that have an effect, by the key of their setting."""
        return {key: value for key, value in self.settings.items() if callable(value) and key in self.effective}

    @property
    def reads_path_gain(self) -> bool:
        """Whether any part may read the channels' `path_gain`."""
        model = self.model.features if self.model is not None and "algo.model" in self.effective else ()
        return bool(self.functions) or "path_gain" in (*self.search.features, *model)

    def codebook_for(self, network: Network, array: Array, device: Any = "cpu") -> Codebook:
        """The checked beams."""
        return Codebook.of(None if self.search is NO_SEARCH else self.codebook, network.antennas, device, array)

    def sizes(self, network: Network, subcarriers: int) -> Sizes:
        """What the work on one realization depends on."""
        beams = network.antennas if self.codebook is None or self.search is NO_SEARCH else len(self.codebook[0])
        everyone = self.clusters.mode == "all" and not self.rf.shuts_off
        chains, enforce_bcc = self.rf.most_chains(network), self.conflict_control == "full"
        return Sizes(network.aps, network.users, network.antennas, beams, subcarriers, chains, enforce_bcc, everyone)

    def check(self, network: Network, array: Array) -> None:
        """Refuse a network that this method cannot solve, before any work."""
        codebook = self.codebook_for(network, array)
        sizes, rf = self.sizes(network, 1), self.rf
        users, beams = sizes.users, sizes.beams
        if rf.mode == "naive" and rf.chains > users:
            raise InputError(f"rf.chains={rf.chains} is more than the {users} users; give at most {users}")
        if not self.search.switches_off:
            if (rf.mode == "pooled" or (rf.mode == "naive" and rf.shuts_off)) and rf.chains > beams:
                raise InputError(f"rf.chains={rf.chains} is more than the {beams} beams; give at most {beams}")
            crowded = f"network has more users ({users}) than beams ({beams})"
            if rf.dedicated and sizes.serves_all and users > beams:
                remedy = "give it more antennas, clusters=user_centric with algo.bcc=none, or rf=pooled"
                raise InputError(f"{crowded}, and every AP serves them all; {remedy}")
            if sizes.enforce_bcc and users > beams:
                raise InputError(f"{crowded}, and algo.bcc=full gives each user a beam of its own; use algo.bcc=none")
        self.csi.pre_log(network, sizes.chains)
        if self.search.candidates is not None and (count := self.search.candidates(sizes)) > self.max_candidates:
            written = (
                f"{count:,}"
                if count < 10**15
                else f"{count:.2e}"
                if count < 10**30
                else f"over 1e+{math.log10(count):.0f}"
            )
            raise InputError(
                f"algo={self.algo} would compare {written} candidates at {network}, past the limit of "
                f"{self.max_candidates:,}; use algo=linear_ii_rate or algo=refine, or raise algo.max_candidates"
            )
        if self.model is not None and "algo.model" in self.effective:
            self.model.check(network, codebook.matrix, array)


def search_for(values: Values) -> Search:
    """The search that these settings choose."""
    return NO_SEARCH if values["rf.name"] == "digital" else SEARCHES[values["algo.name"]]


def precoder_for(values: Values) -> Precoder:
    """The precoder that they choose, by its name or as the user's function."""
    return PRECODERS.get(values["precoder"], OWN_PRECODER) if isinstance(values["precoder"], str) else OWN_PRECODER


def in_effect(settings: Mapping[str, Setting], values: Values) -> set[str]:
    """The keys of those of the declared `settings` that have an effect when all have these `values`."""
    read = {
        *precoder_for(values).reads,
        *cluster_rule(values).reads,
        *RF_READS[values["rf.name"]],
        *CSI_READS[values["csi.name"]],
    }
    if (search := search_for(values)) is not NO_SEARCH:
        read |= {"algo.name", "power.name", *search.reads}
    if "power.name" in read:
        read |= set(power_rule(values).reads)
    return {key for key, item in settings.items() if (key in read or not item.if_read) and item.when(values)}
