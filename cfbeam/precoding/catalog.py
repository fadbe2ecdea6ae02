"""What a precoder declares, and the precoders by name."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import torch
from torch import Tensor

from cfbeam.channels.network import Sizes
from cfbeam.compute.tensors import inverse_root
from cfbeam.estimation.effective import Effective
from cfbeam.precoding.local import Local, quickly
from cfbeam.precoding.quick.groups import Quick
from cfbeam.precoding.released import Request, adapted_design, adapted_scale, takes_a_request
from cfbeam.serving.allocation import Allocation
from cfbeam.settings import Part, Parts, Values

__all__ = ["PRECODERS", "Precoder", "Request", "local_precoder"]


def _a_few_matrices(sizes: Sizes) -> int:
    """At each AP, and with blocks the errors' covariances once more."""
    side = max(sizes.users, sizes.chains)
    return sizes.aps * (4 * sizes.subcarriers * side**2 + sizes.users * sizes.chains**2 * bool(sizes.blocks))


@dataclass(frozen=True)
class Precoder(Part):
    """A precoder.

    Attributes:
        design: The plain formula. It gives V [N, F, L, R, K], with 0 for a stream that an AP does not send.
        score: The local precoder by which a search scores beams for it.
        scale: Gives the factors [N, F, L, K] of V's columns from their `‖U v‖²`, or from its mean over the blocks.
            Without it, the design keeps to the power itself.
        quick: Gives the same V more quickly. It runs in place of the `design` on all engines but `direct`.
        kernels: Those that `quick` may call, from all the method's settings and the sizes.
        reads: As for any `Part`. It includes `power.name`, unless the power rule does not matter to it.
        also_reads: The keys of those that it reads only under some values of the settings. It is not handed them.
        splits_power: Whether it chooses the streams' powers itself, so that the bound for a free split applies.
        centralized: Whether a central unit computes it, so that channels and precoders cross the fronthaul.
        reads_gain: Whether it works from β even with perfect CSI.
        reads_posterior: Whether it works from the estimate's conditional mean and error, which rest on β.
        numbers: The complex numbers that it holds for one realization, beyond a few arrays like V.
        plain_numbers: Those that the plain formula holds beyond these.
        expected: For a precoder that cancels interference between APs: the objective [N] that it expects to reach.
            `refine` then looks for the beams that capture most power.
        whole_batch: Whether it must see a batch in one piece and on the calling thread, as a user's function does.
        combiner: What takes its place in the uplink, if that is not its own `design` before it is scaled.
        tunable: Whether that is an MMSE combiner, which `power_control=joint` can tune to the users' powers.
        is_local: Whether it is its own `score`, so that `algo.score` may name it.
        short_steps: Whether kernels leave it only short steps in torch, from all the method's settings.
    """

    design: Callable[[Effective, Allocation, Values], Tensor]
    score: Local
    scale: Callable[[Allocation, Tensor, Values], Tensor] | None = None
    quick: Callable[[Effective, Allocation, Values, Quick], Tensor] | None = None
    kernels: Callable[[Values, Sizes], list[str]] = lambda settings, sizes: []
    reads: tuple[str, ...] = field(default=("power.name",), kw_only=True)
    also_reads: Callable[[Values], tuple[str, ...]] = field(default=lambda values: (), kw_only=True)
    splits_power: Callable[[Values], bool] = lambda settings: False
    centralized: Callable[[Values], bool] = lambda settings: False
    reads_gain: bool = False
    reads_posterior: Callable[[Values], bool] = lambda settings: False
    numbers: Callable[[Sizes, Values], int] = lambda sizes, settings: 0
    plain_numbers: Callable[[Sizes], int] = _a_few_matrices
    expected: Callable[[Effective, Allocation, Values, Quick | None], Tensor] | None = None
    whole_batch: bool = False
    combiner: "Precoder | None" = None
    is_local: bool = False
    tunable: bool = False
    short_steps: Callable[[Values], bool] = lambda settings: False

    def __post_init__(self) -> None:
        if takes_a_request(self.design):
            scale = self.scale and partial(adapted_scale, self.scale)
            vars(self).update(design=partial(adapted_design, self.design), scale=scale)

    def beamformer(self, values: Values) -> "Precoder":
        """What is designed in each slice under these settings: the precoder itself, or in the uplink its combiner."""
        return self if values["direction"] == "downlink" else self.as_combiner()

    def as_combiner(self) -> "Precoder":
        """Its combiner, which reads the users' power and not the APs'."""
        combiner = self.combiner or self
        reads = ("csi.power_dbm", *(key for key in combiner.reads if key != "power.name"))
        return replace(combiner, scale=None, reads=reads)

    def keys_under(self, values: Values) -> tuple[str, ...]:
        """The beamformer's, its own if a search may run it, and its combiner's if power control tunes that."""
        tuned = self.as_combiner().keys if values["power_control"] == "joint" else ()
        return (*self.beamformer(values).keys, *(self.keys if self.expected else ()), *tuned, *self.also_reads(values))

    def weights(self, known: Effective, allocation: Allocation, quick: Quick | None) -> Tensor:
        """V [N, F, L, R, K] before it is scaled: by the quick version if there is one and it is asked for."""
        if quick is None or self.quick is None:
            return self.design(known, allocation, self.settings)
        return self.quick(known, allocation, self.settings, quick)

    def factors(self, allocation: Allocation, norms: Tensor) -> Tensor:
        """The factors [N, F, L, K] that bring columns with these `‖U v‖²` to their power."""
        return torch.ones_like(norms) if self.scale is None else self.scale(allocation, norms, self.settings)


PRECODERS = Parts[Precoder]()


def local_precoder(local: Local, *reads: str, **traits: Any) -> Precoder:
    """The precoder that each AP designs alone, and that searches score as it is. Each stream gets `‖U v‖ = 1`.

    The `local` one is its quick version. Unless the `traits` of `Precoder` give a plain `design`, it is that too.
    """

    def design(known: Effective, allocation: Allocation, settings: Values, quick: Quick | None = None) -> Tensor:
        return quickly(local, known, allocation, quick or Quick(allocation.most_streams(), compiled=False))

    traits = {"design": design, "quick": design, **traits}
    return Precoder(
        **traits,
        score=local,
        is_local=True,
        scale=lambda allocation, norms, settings: inverse_root(norms),
        reads=("power.name", *reads),
    )
