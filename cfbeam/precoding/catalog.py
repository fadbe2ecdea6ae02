"""What a precoder declares, and the precoders by name."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import torch
from torch import Tensor
from torch.nn.functional import pad

from cfbeam.channels.batch import Channels
from cfbeam.channels.links import Links
from cfbeam.channels.network import Sizes
from cfbeam.compute.tensors import inverse_root, rows_where, scaled
from cfbeam.precoding.local import Local, local_weights
from cfbeam.serving.rf import RF, Mode
from cfbeam.settings import Part, Parts, Values


@dataclass(frozen=True)
class Request:
    """What a precoder is designed from.

    Attributes:
        channels: N realizations, as the APs know them, with the streams' allocated powers. With blocks and pilots,
            only a user's function gets their `h`.
        links: The same through the codebook, [N, L]. Blocks take the place of subcarriers, a few at a time.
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

    def radiated(self, weights: Tensor) -> Tensor:
        """`‖U v‖²` [N, L, F, K] of the precoders [N, L, F, R, S] of the streams that each AP sends."""
        return self.links.by_user(self.links.codebook.radiated(self.beams, weights))

    def scaled(self, weights: Tensor, factors: Tensor) -> Tensor:
        """Such precoders times the streams' `factors` [N, L, F, K]."""
        return scaled(weights, self.links.in_order(factors, self.links.streams).unsqueeze(-2))

    def fitted(self, weights: Tensor) -> Tensor:
        """Such precoders, from arrays with more or less room for chains and streams than this request's."""
        more = 0, self.links.streams - weights.shape[-1], 0, self.links.chains - weights.shape[-2]
        return pad(weights, more) if any(more) else weights

    def in_groups(self, work: Callable[..., Sequence[Tensor]], *weights: Tensor) -> Sequence[Tensor]:
        """The results [N, ...] of `work`, for groups of realizations whose arrays have the sizes that they need.

        It gets each group's request, and its part of any precoders `weights` [N, L, F, R, S].

        Rounding depends on those sizes. Sized for the whole batch, a result would depend on its neighbours.
        """
        if (rooms := self._rooms()) is None:
            return work(self, *weights)
        results = {}
        for room in rooms.unique(dim=0):
            rows = rows_where((rooms == room).all(-1))
            group = self._sized(part := slice(None) if len(rows) == len(rooms) else rows, room)
            results[rows] = work(group, *(group.fitted(values[part]) for values in weights))
        order = torch.cat(list(results)).argsort()
        return [torch.cat(column)[order] for column in zip(*results.values(), strict=True)]

    def in_runs(self) -> Iterator[tuple[slice, "Request"]]:
        """Such groups of consecutive realizations, each with its rows, for work that draws random numbers."""
        if (rooms := self._rooms()) is None:
            yield slice(None), self
            return
        first = 0
        for room, count in zip(*rooms.unique_consecutive(dim=0, return_counts=True), strict=True):
            rows, first = slice(first, first + int(count)), first + int(count)
            yield rows, self._sized(rows, room)

    def _rooms(self) -> Tensor | None:
        """The chains and the streams [N, 2] that each realization's arrays are to hold; `None` to keep them."""
        links, chains = self.links, self.rf.settings.get("rf.chains", RF.chains)
        if links.serves_all or not self.grouped:
            return None
        counts = torch.stack([links.on.sum(-1), links.served.sum(-1)], -1).amax(1).clamp_min(1)
        # Sizes are rounded up, which makes the groups few, unless they are the number of chains that is usual.
        most = counts.new_tensor([links.slots, links.snr.shape[-1]])
        exact = counts == chains
        exact[:, 0] |= links.power_price is not None  # These chains are few, and their cube counts.
        return torch.where(exact, counts, -(-counts // 4) * 4).minimum(most)

    def _sized(self, rows: slice | Tensor, room: Tensor) -> "Request":
        links = self.links[rows].with_room(*room.tolist())
        beams = pad(self.beams[rows], (0, links.chains - self.links.chains), value=-1)
        return replace(self, channels=self.channels[rows], links=links, beams=beams, grouped=False)


@dataclass(frozen=True)
class Precoder(Part):
    """A precoder.

    Attributes:
        design: Gives V [N, L, F, R, K].
        score: The local precoder by which a search scores beams for it.
        scale: Gives the factors [N, L, F, K] of V's columns from their `‖U v‖²`, or from its mean over the blocks.
            Without it, the design keeps to the power itself. AP l spends `links.snr[l, j]·‖U_l v_lj‖²` on stream j.
        in_order: Whether the design gives only the S streams that each AP sends, in its `order`, in place of all K.
        kernel: The compiled engine's entry for it where the errors have covariances, if it has one.
        reads: As for any `Part`. It includes `power.name`, unless the power rule does not matter to it.
        splits_power: Whether it chooses the streams' powers itself, so that the bound for a free split applies.
        centralized: Whether a central unit computes it, so that channels and precoders cross the fronthaul.
        reads_gain: Whether it works from β even with perfect CSI.
        reads_posterior: Whether it works from the estimate's conditional mean and error, which rest on β.
        numbers: The complex numbers that it holds for one realization, beyond a few arrays like V.
        expected: For a precoder that cancels interference between APs: the objective [N] that it expects to reach.
            `refine` then looks for the beams that capture most power.
        whole_batch: Whether it must see a batch in one piece and on the calling thread, as a user's function does.
    """

    design: Callable[[Request], Tensor]
    score: Local
    scale: Callable[[Request, Tensor], Tensor] | None = None
    in_order: bool = False
    kernel: str = ""
    reads: tuple[str, ...] = field(default=("power.name",), kw_only=True)
    splits_power: Callable[[Values], bool] = lambda settings: False
    centralized: Callable[[Values], bool] = lambda settings: False
    reads_gain: bool = False
    reads_posterior: Callable[[Values], bool] = lambda settings: False
    numbers: Callable[[Sizes, Values], int] = lambda sizes, settings: 0
    expected: Callable[[Request], Tensor] | None = None
    whole_batch: bool = False

    def weights(self, request: Request, unscaled: bool = False) -> Tensor:
        """V [N, L, F, R, S] for the streams that each AP sends. Unless `unscaled`, it meets the power in each slice."""
        weights = self.design(request)
        weights = weights if self.in_order else request.links.in_order(weights, request.links.streams)
        if unscaled or self.scale is None:
            return weights
        return request.scaled(weights, self.scale(request, request.radiated(weights)))


PRECODERS = Parts[Precoder]()


def local_precoder(local: Local, *reads: str) -> Precoder:
    """The precoder that each AP designs alone, and that searches score as it is."""
    return Precoder(
        lambda request: local_weights(request.links, request.beams, local, finished=False),
        in_order=True,
        score=local,
        scale=lambda request, radiated: inverse_root(radiated),
        reads=("power.name", *reads),
    )
