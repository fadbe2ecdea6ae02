"""Taking a `Sender` through the blocks of some drops, a few at a time.

Blocks are drawn or read only when they are needed. If the direction averages, a first pass finds their moments. Some
blocks wait in memory for the second pass, and any others are made again. Where power control sends them in several
rounds, what was observed of those blocks is kept too.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import partial, reduce
from typing import TypeVar

import torch
from torch import Tensor

from cfbeam.channels.batch import Channels
from cfbeam.compute.threads import check_stop, spread
from cfbeam.design import Sender, keeps_channels
from cfbeam.directions.direction import Moments, Observed, Precoded
from cfbeam.estimation.observe import Estimator
from cfbeam.estimation.slices import the_blocks
from cfbeam.methods.method import Method
from cfbeam.methods.setup import Setup
from cfbeam.rates.reception import Reception
from cfbeam.serving.allocation import Allocation

Result = TypeVar("Result")

PIECES_AT_ONCE = 64

SUMMED = ("norms", "channel_gain")
"""Of these fields of a `Reception`, only the sums over a drop's blocks are kept."""


class Blocks:
    """The blocks of a group of drops, in pieces."""

    def __init__(self, drops: Channels, method: Method, setup: Setup) -> None:
        self.drops, self.method, self.setup = drops, method, setup
        self.kept: dict[range, Observed] = {}
        self.waiting: dict[range, Precoded] = {}

    def estimator(self, allocation: Allocation) -> Estimator | None:
        """For these beams, if there are pilots."""
        if self.method.csi.mode != "pilots":
            return None
        at_antennas = keeps_channels(self.method, self.setup) or "precoder" in self.method.functions
        return Estimator.of(self.drops, allocation, self.method.csi, self.setup.engine, at_antennas)

    def reception(self, sender: Sender) -> Reception:
        """Go through the blocks once, or twice if the factors come from means over them."""
        return self.received(sender, self.factors(sender) if sender.direction.averages else None)

    def factors(self, sender: Sender) -> Tensor:
        """The first pass, which gives the drops' factors [N, 1, L, K]."""
        # A piece's moments can be as large as the piece, so few may wait to be added up.
        totals = reduce(_added, self._each(partial(self._moments, sender), at_once=2 * torch.get_num_threads()))
        means = tuple(total / (self.drops.blocks or 1) for total in totals)
        return sender.direction.factors_in_drop(means, sender.quick)

    def received(self, sender: Sender, factors: Tensor | None) -> Reception:
        """The second pass."""
        return _in_turn(self._each(lambda piece: sender.transmit(self._precoded(sender, piece), factors)))

    def _observed(self, sender: Sender, piece: range) -> Observed:
        if piece in self.kept:
            return self.kept[piece]
        method = self.method
        observed = sender.observe(the_blocks(self.drops, piece, method.csi, method.phase_error_deg, method.seed))
        if method.tunes_vectors and piece.stop <= self.setup.blocks_held:
            self.kept[piece] = observed._replace(known=observed.known.behind_beams())
        return observed

    def _precoded(self, sender: Sender, piece: range) -> Precoded:
        check_stop()
        return self.waiting.pop(piece) if piece in self.waiting else sender.precode(self._observed(sender, piece))

    def _moments(self, sender: Sender, piece: range) -> Moments:
        precoded = self._precoded(sender, piece)
        if piece.stop <= self.setup.blocks_held:
            self.waiting[piece] = precoded
        return sender.direction.moments(precoded, sender.quick)

    def _each(self, work: Callable[[range], Result], at_once: int = PIECES_AT_ONCE) -> Iterator[Result]:
        """The `work` on each piece, in order. It is spread over the threads, unless they are taken."""

        def on_some(pieces: list[range], part: slice) -> list[Result]:
            return [work(piece) for piece in pieces[part]]

        every = self.drops.pieces(self.setup.blocks_at_once)
        for first in range(0, len(every), at_once):
            pieces = every[first : first + at_once]
            for results in spread(partial(on_some, pieces), len(pieces), self.setup.piece and 1):
                yield from results


def _added(some: Moments, more: Moments) -> Moments:
    return tuple(map(torch.add, some, more))


def _in_turn(receptions: Iterable[Reception]) -> Reception:
    """The receptions in consecutive blocks as one."""
    sums, lists = dict[str, Tensor](), dict[str, list[Tensor]]()
    for reception in receptions:
        for name, values in reception.tensors().items():
            if name in SUMMED:
                sums[name] = values + sums.get(name, 0)
            else:
                lists.setdefault(name, []).append(values)
    return Reception(**sums, **{name: torch.cat(lists.pop(name), 1) for name in list(lists)})
