"""A method: the parts that its settings choose."""

from dataclasses import replace
from typing import Any

from torch import Tensor

from cfbeam.channels.array import Array
from cfbeam.channels.codebooks import Codebook
from cfbeam.channels.network import Network
from cfbeam.estimation.csi import CSI
from cfbeam.methods.checks import check_together
from cfbeam.methods.options import check_settings, in_force, named
from cfbeam.precoding.catalog import PRECODERS, Precoder
from cfbeam.rates.ergodic import RATES
from cfbeam.search.catalog import SEARCHES, Search
from cfbeam.search.problem import BeamModel
from cfbeam.serving.clusters import CLUSTER_RULES
from cfbeam.serving.energy import Energy
from cfbeam.serving.power import POWER_RULES, Power
from cfbeam.serving.rf import rf_mode
from cfbeam.settings import (
    Values,
    build,
)

EVERY_BEAM = Search(lambda problem: problem.links.switch_off(problem.links.slot), reads=(), piecewise=True)
"""Where nothing is searched for: a fully digital AP holds all M beams of the DFT."""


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
        precoder: The one for which the beams are selected.
        score: The local precoder by which the search scores them.
        beamformer: What is designed in each slice: that precoder, or in the uplink its combiner.
        combiner: That combiner in either direction, since `power_control=joint` makes precoders of it.
        averages: Whether any factors come from means over a drop's blocks.
        limits_each_slice: Whether the APs send, and must keep to their power in every slice.
    """

    def __init__(self, given: Values, codebook: Tensor | None = None, array: Array | None = None) -> None:
        check_settings(given)
        settings = in_force(given) | {"params": given.get("params", {})}
        check_together(settings, has_blocks=bool(given.get("blocks")))
        self.given, self.settings, self.has_blocks = given, settings, bool(given.get("blocks"))
        self.functions = {key: value for key, value in settings.items() if callable(value)}

        # The parts, in the order of the model.
        self.csi = build(CSI, settings)
        self.clusters = CLUSTER_RULES.chosen(settings["clusters.name"]).given(settings)
        self.rf = rf_mode(settings)
        self.power = POWER_RULES.chosen(settings.get("power.name", Power.mode)).given(settings)
        self.search = SEARCHES[settings["algo.name"]].given(settings) if "algo.name" in settings else EVERY_BEAM
        self.precoder: Precoder = PRECODERS.chosen(settings["precoder"]).given(settings)
        self.score = PRECODERS.chosen(settings.get("algo.score") or settings["precoder"]).score
        self.beamformer = self.precoder.beamformer(settings).given(settings)
        self.combiner = self.precoder.as_combiner().given(settings)
        self.power_control: str = settings["power_control"]
        self.rate = RATES[settings["rate"]]
        self.energy = build(Energy, settings)

        self.array, self.codebook = array, codebook if self.rf.analog else None
        self.model: BeamModel | None = settings.get("algo.model")
        self.bcc: str = settings.get("algo.bcc", "none")
        self.lsfd: str = settings.get("lsfd", "none")
        self.averages: bool = settings.get("scaling") == "average" or self.lsfd != "none"
        self.limits_each_slice: bool = settings["direction"] == "downlink" and settings.get("scaling") != "average"
        self.phase_error_deg: float = settings["phase_error_deg"]
        self.seed: int = settings["seed"]
        self._codebooks = dict[tuple[int, Array], Codebook]()

    def changed(self, values: Values) -> "Method":
        """The method with other `values` for some settings."""
        return Method({**self.given, **values}, self.codebook, self.array)

    def named(self, group: str) -> str:
        """A choice as it is typed, such as `rf=naive`."""
        return named(self.settings, group)

    @property
    def features(self) -> tuple[str, ...]:
        """The arrays of the geometry that the search needs."""
        return *self.search.features, *(() if self.model is None else self.model.features)

    @property
    def designs(self) -> tuple[Precoder, ...]:
        """All that may be run: the beamformer, the precoder if a search asks what it expects, and a tuned combiner."""
        asked, tuned = self.precoder.expected is not None, self.tunes_vectors
        return self.beamformer, *[self.precoder] * asked, *[self.combiner] * tuned

    @property
    def controls_power(self) -> bool:
        """Whether power control replaces the streams' powers."""
        return self.power_control != "none"

    @property
    def tunes_vectors(self) -> bool:
        """Whether it also designs the vectors anew in each of its rounds."""
        return self.power_control == "joint"

    @property
    def ideal(self) -> bool:
        """Whether the APs know the very channel that they send on."""
        return self.csi.mode == "perfect" and not self.phase_error_deg

    @property
    def splits_power(self) -> bool:
        """Whether an AP may give a stream more than its `stream_snr`."""
        by_precoder = self.precoder.splits_power(self.precoder.settings)
        return self.power.apply is not None or self.controls_power or by_precoder

    @property
    def centralized(self) -> bool:
        """Whether the beamformer pays for an exchange with a central unit."""
        return self.beamformer.centralized(self.beamformer.settings)

    def codebook_for(self, network: Network, array: Array, device: Any = "cpu") -> Codebook:
        """The checked beams."""
        if (key := (network.antennas, array)) not in self._codebooks:
            self._codebooks[key] = Codebook.of(self.codebook, network.antennas, "cpu", array)
        return replace(self._codebooks[key], matrix=self._codebooks[key].matrix.to(device))
