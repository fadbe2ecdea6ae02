"""A search, a precoder and their settings: checked once, then applied to batch after batch."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from decimal import Decimal

import torch
from torch import Tensor

from cfbeam.channels.batch import Channels
from cfbeam.codebooks import Codebook
from cfbeam.errors import InputError, check_choice, check_integer, check_number
from cfbeam.links import Links
from cfbeam.network import Network
from cfbeam.rf import RF
from cfbeam.search.catalog import SEARCHES
from cfbeam.search.conflicts import BCC_MODES
from cfbeam.search.engines import ENGINES
from cfbeam.search.problem import BeamModel, Problem
from cfbeam.solution import PRECODERS, Solution, design

MEMORY_BUDGET = 2**30
"""Bytes for one batch's tensors."""

MAX_BATCH = 16384
MAX_CANDIDATES = 1_000_000
TOLERANCE = 1e-3


@dataclass(frozen=True)
class Method:
    """Everything that decides a solution but the channels. `cfbeam.solve` describes the fields."""

    algo: str = "linear_ii_rate"
    precoder: str = "zf"
    inits: int = 2
    iters: int = 2
    bcc: str = "full"
    rf: RF = field(default_factory=RF)
    engine: str = "fast"
    seed: int = 0
    codebook: Tensor | None = None
    model: BeamModel | None = None
    max_candidates: int = MAX_CANDIDATES
    tolerance: float = TOLERANCE

    def __post_init__(self) -> None:
        check_choice("algo", self.algo, SEARCHES)
        check_choice("precoder", self.precoder, PRECODERS)
        check_choice("algo.bcc", self.bcc, BCC_MODES)
        check_choice("engine", self.engine, ENGINES)
        for name in ("inits", "iters", "max_candidates"):
            check_integer(f"algo.{name}", getattr(self, name))
        check_integer("seed", self.seed, minimum=0)
        check_number("algo.tolerance", self.tolerance, 0, 1)
        if self.algo == "learned" and not hasattr(self.model, "choose"):
            raise InputError("algo=learned needs a model; give algo.model=FOLDER, or model=load_model(folder)")
        if self.pooled and (self.algo, self.precoder) != ("refine", "cooperative"):
            raise InputError(
                "rf=pooled has no chain for each user, which the other searches and the local precoders "
                "need; use algo=refine precoder=cooperative"
            )

    @property
    def pooled(self) -> bool:
        """Whether the chains belong to no user."""
        return self.rf.mode == "pooled"

    def check(self, network: Network) -> None:
        """Refuse a network that this method cannot solve, before any work."""
        codebook = Codebook.of(self.codebook, network.antennas, torch.device("cpu"))
        self.rf.check(network.users, codebook.size)
        count = self._candidates(network)
        if count > self.max_candidates:
            written = f"{count:,}" if count < 10**15 else f"{Decimal(count):.2e}"
            raise InputError(
                f"algo={self.algo} would compare {written} candidates at {network}, past the limit of "
                f"{self.max_candidates:,}; use algo=linear_ii_rate or algo=refine, or raise algo.max_candidates"
            )
        if self.algo == "learned" and self.model is not None:
            self.model.check(network, codebook.matrix)

    def check_features(self, channels: Channels) -> None:
        """Refuse channels that lack the geometry that this method works from."""
        if self.algo == "geometry":
            channels.features("path_loss_db", "angle")
        if self.algo == "learned" and self.model is not None:
            channels.features(*self.model.features)

    def batch_size(self, network: Network) -> int:
        """How many realizations fit the memory budget."""
        return max(1, min(MAX_BATCH, MEMORY_BUDGET // self.bytes_each(network)))

    def bytes_each(self, network: Network) -> int:
        """An estimate of the memory that one realization of a batch takes."""
        search, beams = SEARCHES[self.algo], self.beams(network)
        aps, users, antennas = network.aps, network.users, network.antennas
        # In complex numbers: channels, gains and the final precoders; then what each trial holds.
        numbers = aps * users * (antennas + beams + 3 * users)
        trial = aps * users**2 + aps * users * (self.iters + 4)
        if search.linear:
            trial += 12 * beams * users**2 if self.engine == "direct" else 16 * beams * (users + antennas // 4)
        if search.candidates is not None:
            count = self._candidates(network)
            trial += 2 * count + 12 * aps * beams * users**2
            numbers += 2 * aps * users**2 * min(count, math.comb(beams + users - 1, users))
        numbers += trial * (self.inits if search.starts else 1) * (aps if search.rotates else 1)
        if self.algo in ("refine", "learned"):
            numbers += 2 * aps * beams**2
        if self.precoder == "cooperative":
            numbers += aps * users * (20 * users + 3 * antennas) + 14 * users**3
        return 16 * numbers

    @torch.inference_mode()
    def apply(self, channels: Channels, progress: Callable[[float], object] = lambda share: None) -> Solution:
        """Search and precode one batch, on its device. See `Problem` for `progress`."""
        network = channels.network
        codebook = Codebook.of(self.codebook, network.antennas, channels.h.device)
        shuts_off = self.rf.mode in ("naive", "smart")
        links = Links.of(channels, codebook, self.rf.served(channels) if shuts_off else None)
        problem = Problem(
            channels,
            links,
            precoder=self.precoder,
            engine=self.engine,
            bcc="none" if self.pooled else self.bcc,
            inits=self.inits,
            iters=self.iters,
            seed=self.seed,
            chains=self.rf.chains if self.pooled else network.users,
            tolerance=self.tolerance,
            model=self.model,
            progress=progress,
        )
        return design(channels, links, SEARCHES[self.algo].run(problem), self.precoder, self.pooled)

    def beams(self, network: Network) -> int:
        """B."""
        return network.antennas if self.codebook is None else self.codebook.shape[1]

    def _candidates(self, network: Network) -> int:
        count = SEARCHES[self.algo].candidates
        # With chains off, the semilinear search lists every combination before it applies BCC.
        pruned = self.bcc == "full" and (self.rf.mode == "all" or self.algo == "exhaustive")
        return 0 if count is None else count(network, self.beams(network), pruned)
