"""A search, a precoder and their settings: checked once, then applied to batch after batch."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Any

import torch
from torch import Tensor

from cfbeam.channels.batch import Channels
from cfbeam.channels.codebooks import Codebook
from cfbeam.channels.links import Links
from cfbeam.channels.network import Network
from cfbeam.compute.memory import PIECE_BYTES, batch_budget, check_fits
from cfbeam.compute.tensors import rows_where
from cfbeam.compute.threads import spread
from cfbeam.errors import InputError, check_choice, check_integer, check_number
from cfbeam.search.catalog import SEARCHES, Search, Sizes
from cfbeam.search.conflicts import BCC_MODES
from cfbeam.search.engines import ENGINES, engine_on, needs_direct
from cfbeam.search.problem import BeamModel, Problem
from cfbeam.search.starts import initial_beams
from cfbeam.serving.rf import RF
from cfbeam.solution import Solution, join
from cfbeam.transmission import Transmission

MAX_BATCH = 32768
MAX_CANDIDATES = 1_000_000
TOLERANCE = 1e-3


@dataclass(frozen=True)
class Method:
    """Everything that decides a solution but the channels. `cfbeam.solve` describes the fields."""

    algo: str = "linear_ii_rate"
    transmission: Transmission = field(default_factory=Transmission)
    inits: int = 2
    iters: int = 2
    bcc: str = "full"
    rf: RF = field(default_factory=RF)
    engine: str = "fast"
    codebook: Tensor | None = None
    model: BeamModel | None = None
    function: Callable[[Channels], Any] | None = None
    max_candidates: int = MAX_CANDIDATES
    tolerance: float = TOLERANCE

    def __post_init__(self) -> None:
        check_choice("algo", self.algo, SEARCHES)
        check_choice("algo.bcc", self.bcc, BCC_MODES)
        check_choice("engine", self.engine, ENGINES)
        for name in ("inits", "iters", "max_candidates"):
            check_integer(f"algo.{name}", getattr(self, name))
        check_number("algo.tolerance", self.tolerance, 0, 1)
        if self.algo == "learned" and not hasattr(self.model, "choose"):
            raise InputError("algo=learned needs a model; give algo.model=FOLDER, or model=load_model(folder)")
        if self.algo == "custom" and not callable(self.function):
            raise InputError("algo=custom needs a function; give algo.function=MODULE.NAME, or pass it as algo")
        if self.pooled and (self.algo not in ("refine", "custom") or self.transmission.precoder != "cooperative"):
            raise InputError(
                "rf=pooled has no chain for each user, which the other searches and the local precoders "
                "need; use algo=refine precoder=cooperative"
            )

    @property
    def search(self) -> Search:
        """What the catalog knows of `algo`."""
        return SEARCHES[self.algo]

    @property
    def pooled(self) -> bool:
        """Whether the chains belong to no user."""
        return self.rf.mode == "pooled"

    def check(self, network: Network) -> None:
        """Refuse a network that this method cannot solve, before any work."""
        codebook = Codebook.of(self.codebook, network.antennas, torch.device("cpu"))
        self.rf.check(network.users, codebook.size)
        self.transmission.csi.pre_log(network, self.rf.chains_on(network.users))
        count = self._candidates(self._sizes(network, 1))
        if count > self.max_candidates:
            written = f"{count:,}" if count < 10**15 else f"{Decimal(count):.2e}"
            raise InputError(
                f"algo={self.algo} would compare {written} candidates at {network}, past the limit of "
                f"{self.max_candidates:,}; use algo=linear_ii_rate or algo=refine, or raise algo.max_candidates"
            )
        if self.algo == "learned" and self.model is not None:
            self.model.check(network, codebook.matrix)

    def check_features(self, channels: Channels) -> None:
        """Refuse channels that lack what this method works from."""
        self.transmission.csi.check(channels)
        channels.features(*self.search.features)
        if self.algo == "learned" and self.model is not None:
            channels.features(*self.model.features)

    def batch_size(self, network: Network, subcarriers: int, device: torch.device) -> int:
        """How many realizations fit the device's memory budget."""
        return max(1, min(MAX_BATCH, batch_budget(device) // self.bytes_each(network, subcarriers, device)))

    def bytes_each(self, network: Network, subcarriers: int, device: torch.device) -> int:
        """An estimate of the memory that one realization of a batch takes."""
        search, sizes, engine = self.search, self._sizes(network, subcarriers), engine_on(device, self.engine)
        aps, users, beams = sizes[:3]
        # In complex numbers: what each trial holds, then the channels and their gains.
        trial = aps * users * (self.iters + 4)
        if not (engine == "compiled" and search.kernel):
            trial += subcarriers * users**2 * (2 * aps + search.scored * beams * (16 if engine == "direct" else 4))
        if search.candidates is not None:
            trial += 2 * search.candidates(sizes) + 12 * subcarriers * aps * beams * users**2
        numbers = trial * (self.inits if search.starts else 1) * (aps if search.rotates else 1) + search.numbers(sizes)
        numbers += subcarriers * aps * users * (network.antennas + 2 * beams)
        return 16 * numbers + self.transmission.bytes_each(network, subcarriers)

    def check_memory(self, network: Network, subcarriers: int, device: torch.device) -> None:
        """Refuse sizes at which even one realization cannot fit."""
        what = f"one realization of {network}" + f" on {subcarriers:,} subcarriers" * (subcarriers > 1)
        remedy = f"use {'fewer subcarriers, ' * (subcarriers > 1)}a smaller network, fewer algo.inits or a cheaper algo"
        check_fits(self.bytes_each(network, subcarriers, device), what, remedy)

    def prepare(self, device: torch.device) -> None:
        """Load the kernel that `apply` will need, compiling it if this machine has not yet."""
        if self.search.kernel and engine_on(device, self.engine) == "compiled":
            from cfbeam.search.engines.compiled.searches import entry

            entry(self.search.kernel)

    @torch.inference_mode()
    def apply(self, channels: Channels, progress: Callable[[float], object] = lambda share: None) -> Solution:
        """Search and precode one batch, on its device. `progress` is told the share that is done."""
        network, device = channels.network, channels.h.device
        codebook = Codebook.of(self.codebook, network.antennas, device)
        self.prepare(device)
        piecewise = (self.search.kernel or self.search.piecewise) and len(channels) > 1
        if piecewise and engine_on(device, self.engine) == "compiled":
            # A few realizations at a time go all the way from channels to rates, while they are in the cache.
            most = PIECE_BYTES // self.bytes_each(*channels._extent)
            return join(spread(lambda part: self._solve(channels[part], codebook), len(channels), most, progress))
        return self._solve(channels, codebook, progress)

    def beams(self, network: Network) -> int:
        """B."""
        return network.antennas if self.codebook is None else len(self.codebook[0])

    def _solve(
        self, channels: Channels, codebook: Codebook, progress: Callable[[float], object] = lambda share: None
    ) -> Solution:
        engine, users = engine_on(channels.h.device, self.engine), channels.network.users
        known, error = self.transmission.observe(channels, threaded=engine == "compiled")
        if (muted := self.rf.muted(known.stream_snr)) is not None:
            known = replace(known, stream_snr=known.stream_snr * ~muted)
        links = Links.of(known, codebook, self.rf.served(known) if self.rf.shuts_off else None, error)
        starts = None
        if self.search.starts:
            starts = initial_beams(known, codebook.size, self.inits, self.bcc != "none", self.transmission.seed)
            starts = links[:, None].switch_off(starts)
        problem = Problem(
            known,
            links,
            precoder=self.transmission.precoder,
            engine=engine,
            scored=self.search.scored,
            bcc="none" if self.pooled else self.bcc,
            starts=starts,
            iters=self.iters,
            chains=self.rf.chains if self.pooled else users,
            tolerance=self.tolerance,
            model=self.model,
            function=self.function,
            progress=progress,
        )
        beams = self._choose_beams(problem)
        if self.search.switches_off and not self.pooled:
            links = replace(links, served=beams >= 0, serves_all=False)
        solution = self.transmission.finish(
            channels,
            known,
            links,
            beams,
            chains=self.rf.chains_on(users),
            pooled=self.pooled,
            threaded=engine == "compiled",
        )
        if muted is None:
            return solution
        silent = muted.unsqueeze(-2) if channels.h.ndim == 4 else muted[:, None, :, None]
        return replace(solution, precoders=solution.precoders.masked_fill(silent, 0), muted=muted)

    def _choose_beams(self, problem: Problem) -> Tensor:
        """The search's beams [N, L, K]. The rare realizations that need the direct engine get it."""
        if not problem.scored or problem.engine == "direct":
            return self.search.run(problem)
        hard = needs_direct(problem.links, problem.local_precoder)
        if hard.is_meta or not hard.any():
            return self.search.run(problem)
        beams = torch.empty_like(problem.links.served, dtype=torch.long)
        if len(rows := rows_where(~hard)):
            beams[rows] = self.search.run(problem.select(rows))
        # The direct engine takes more memory than the batch was sized for.
        size = replace(self, engine="direct").batch_size(problem.channels.network, problem.subcarriers, hard.device)
        for rows in rows_where(hard).split(max(1, size // 4)):
            beams[rows] = self.search.run(replace(problem.select(rows), engine="direct"))
        return beams

    def _sizes(self, network: Network, subcarriers: int) -> Sizes:
        sizes = network.aps, network.users, self.beams(network), subcarriers
        return Sizes(*sizes, enforce_bcc=self.bcc == "full", serves_all=not self.rf.shuts_off)

    def _candidates(self, sizes: Sizes) -> int:
        return 0 if self.search.candidates is None else self.search.candidates(sizes)
