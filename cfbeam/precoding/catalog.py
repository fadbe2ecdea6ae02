"""What a precoder declares, and the precoders by name."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import torch
from torch import Tensor
from torch.nn.functional import pad

from cfbeam.channels.batch import Channels
from cfbeam.channels.links import Links
from cfbeam.channels.network import Sizes
from cfbeam.compute.tensors import rows_where
from cfbeam.precoding.local import Local, local_weights
from cfbeam.serving.rf import RF, Mode
from cfbeam.settings import Part, Parts, Values


@dataclass(frozen=True)
class Request:
    """What a precoder is designed from.

    Attributes:
        channels: N realizations, as the APs know them, with the streams' allocated powers.
        links: The same through the codebook, [N, L].
        beams: [N, L, R].
        rf: How the APs use their chains.
        settings: Those that the precoder declares.
        grouped: Whether `in_groups` forms groups, for which a GPU would have to wait.
    """

    channels: Channels
    links: Links
    beams: Tensor
    rf: Mode
    settings: Values
    grouped: bool

    def __getitem__(self, part: slice) -> "Request":
        """For some of the realizations."""
        return replace(self, channels=self.channels[part], links=self.links[part], beams=self.beams[part])

    def in_groups(self, work: Callable[..., Tensor], *weights: Tensor) -> Tensor:
        """The result [N, ...] of `work`, for groups of realizations whose arrays have the sizes that they need.

        It gets each group's request, and its part of any precoders `weights` [N, L, F, R, K].

        Rounding depends on those sizes. Sized for the whole batch, a result would depend on its neighbours.
        """
        links, chains = self.links, self.rf.settings.get("rf.chains", RF.chains)
        if links.serves_all or not self.grouped:
            return work(self, *weights)
        counts = torch.stack([links.on.sum(-1), links.served.sum(-1)], -1).amax(1).clamp_min(1)
        # Sizes are rounded up, which makes the groups few, unless they are the number of chains that is usual.
        rooms = torch.where(counts == chains, counts, -(-counts // 4) * 4).minimum(
            counts.new_tensor([links.slots, links.snr.shape[-1]])
        )
        results = {}
        for room in rooms.unique(dim=0):
            rows, more = rows_where((rooms == room).all(-1)), int(room[0]) - links.chains
            part = slice(None) if len(rows) == len(rooms) else rows
            beams = pad(self.beams[part], (0, more), value=-1)
            group = replace(
                self, channels=self.channels[part], links=links[part].with_room(*room.tolist()), beams=beams
            )
            results[rows] = work(group, *(pad(values[part], (0, 0, 0, more)) for values in weights))
        return torch.cat(list(results.values()))[torch.cat(list(results)).argsort()]


@dataclass(frozen=True)
class Precoder(Part):
    """A precoder.

    Attributes:
        design: Gives V [N, L, F, R, K]. AP l then spends `links.snr[l, j]·‖U_l v_lj‖²` on stream j.
        score: The local precoder by which a search scores beams for it.
        reads: As for any `Part`. It includes `power.name`, unless the power rule does not matter to it.
        splits_power: Whether it chooses the streams' powers itself, so that the bound for a free split applies.
        reads_gain: Whether it works from β even with perfect CSI.
        reads_posterior: Whether it works from the estimate's conditional mean and error, which rest on β.
        numbers: The complex numbers that it holds for one realization, beyond a few arrays like V.
        expected: For a precoder that cancels interference between APs: the objective [N] that it expects to reach.
            `refine` then looks for the beams that capture most power.
        whole_batch: Whether it must see a batch in one piece and on the calling thread, as a user's function does.
    """

    design: Callable[[Request], Tensor]
    score: Local
    reads: tuple[str, ...] = field(default=("power.name",), kw_only=True)
    splits_power: Callable[[Values], bool] = lambda settings: False
    reads_gain: bool = False
    reads_posterior: Callable[[Values], bool] = lambda settings: False
    numbers: Callable[[Sizes, Values], int] = lambda sizes, settings: 0
    expected: Callable[[Request], Tensor] | None = None
    whole_batch: bool = False


PRECODERS = Parts[Precoder]()


def local_precoder(local: Local, *reads: str) -> Precoder:
    """The precoder that each AP designs alone, and that searches score as it is."""
    return Precoder(
        lambda request: local_weights(request.links, request.beams, local), local, reads=("power.name", *reads)
    )
