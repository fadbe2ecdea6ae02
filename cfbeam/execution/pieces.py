"""Taking a `Sender` through all slices: in groups of equal sizes, on the threads, and a few blocks at a time.

A drop's blocks are drawn or read only when they are needed. If the method averages, a first pass finds their
moments. Some blocks wait in memory for the second pass, and any others are made again.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import partial, reduce
from typing import TypeVar

import torch
from torch import Tensor
from torch.nn.functional import pad

from cfbeam.channels.batch import Channels
from cfbeam.compute.tensors import join
from cfbeam.compute.threads import alone, check_stop, spread
from cfbeam.design import Sender, keeps_channels
from cfbeam.directions.direction import Moments, Precoded
from cfbeam.estimation.observe import Estimator
from cfbeam.estimation.sample import Swept
from cfbeam.estimation.slices import Slices, the_blocks, the_sample
from cfbeam.methods.method import Method
from cfbeam.methods.setup import Setup
from cfbeam.precoding.quick.groups import Group, as_one_group, groups, in_batch_order, runs
from cfbeam.rates.reception import Reception
from cfbeam.serving.allocation import Allocation

Result = TypeVar("Result")

PIECES_AT_ONCE = 64

SUMMED = ("norms", "channel_gain")
"""Of these fields of a `Reception`, only the sums over a drop's blocks are kept."""


def send(channels: Channels, estimate: Swept, allocation: Allocation, method: Method, setup: Setup) -> Reception:
    """What the users receive in all slices of N realizations."""
    if method.beamformer.whole_batch:
        setup = setup._replace(piece=None)
    if channels.blocks:
        # The threads take drops. If there is only one, they take pieces of its blocks.
        most = setup.piece if len(channels) > 1 else None
        return join(
            spread(lambda part: _drops(channels[part], allocation.rows(part), method, setup), len(channels), most)
        )
    sample = the_sample(channels, estimate, method.csi, method.phase_error_deg, method.seed)
    return join(
        spread(lambda part: _sample(sample[part], allocation.rows(part), method, setup), len(channels), setup.piece)
    )


def _sample(sample: Slices, allocation: Allocation, method: Method, setup: Setup) -> Reception:
    """A sample's subcarriers all at once. A precoder that must see the whole batch is designed before it is grouped."""
    whole = None
    if method.beamformer.whole_batch:
        whole = Sender(allocation, method, setup, as_one_group(allocation, setup.engine).quick).precode(sample)
    parts, receptions = groups(allocation, setup.engine, method.rf), []
    for group in parts:
        sender = Sender(group.allocation, method, setup, group.quick)
        precoded = sender.precode(sample[group.rows]) if whole is None else _part_of(whole, group)
        receptions.append(sender.transmit(precoded))
    return _of_batch(parts, receptions, allocation.chains)


def _drops(drops: Channels, allocation: Allocation, method: Method, setup: Setup) -> Reception:
    parts = runs(allocation, setup.engine, method.rf)
    receptions = [_Blocks(drops[group.rows], group, method, setup).reception() for group in parts]
    return _of_batch(parts, receptions, allocation.chains)


class _Blocks:
    """The blocks of a group of drops, in pieces."""

    def __init__(self, drops: Channels, group: Group, method: Method, setup: Setup) -> None:
        estimator = None
        if method.csi.mode == "pilots":
            at_antennas = keeps_channels(method, setup) or "precoder" in method.functions
            work_out = partial(Estimator.of, drops, group.allocation, method.csi, at_antennas)
            estimator = alone(work_out, on_worker=setup.piece is not None)
        self.drops, self.method, self.setup, self.count = drops, method, setup, drops.blocks or 0
        self.sender = Sender(group.allocation, method, setup, group.quick, estimator)
        self.waiting: dict[range, Precoded] = {}

    def reception(self) -> Reception:
        """Go through the blocks once, or twice if the factors come from means over them."""
        factors = None
        if self.method.averages:
            # A piece's moments can be as large as the piece, so few may wait to be added up.
            totals = reduce(_added, self._each(self._moments, at_once=2 * torch.get_num_threads()))
            means = tuple(total / self.count for total in totals)
            factors = self.sender.direction.factors_in_drop(means, self.sender.quick)
        return _in_turn(self._each(lambda piece: self.sender.transmit(self._precoded(piece), factors)))

    def _precoded(self, piece: range) -> Precoded:
        check_stop()
        if piece in self.waiting:
            return self.waiting.pop(piece)
        method = self.method
        return self.sender.precode(the_blocks(self.drops, piece, method.csi, method.phase_error_deg, method.seed))

    def _moments(self, piece: range) -> Moments:
        precoded = self._precoded(piece)
        if piece.stop <= self.setup.blocks_held:
            self.waiting[piece] = precoded
        return self.sender.direction.moments(precoded, self.sender.quick)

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


def _part_of(whole: Precoded, group: Group) -> Precoded:
    """A group's part of what was designed for the whole batch, with that group's number of chains."""
    part, chains = whole.rows(group.rows), group.allocation.chains
    precoders = _with_chains(part.precoders, chains)
    channel = _with_chains(part.channel.mT, chains).mT
    return part.changed(channel=channel, precoders=precoders, norms=group.allocation.radiated(precoders))


def _of_batch(parts: list[Group], receptions: list[Reception], chains: int) -> Reception:
    """The groups' receptions as one, whose precoders have so many `chains`."""
    columns = {name: [getattr(one, name) for one in receptions] for name in receptions[0].tensors()}
    if "precoders" in columns:
        columns["precoders"] = [_with_chains(precoders, chains) for precoders in columns["precoders"]]
    return Reception(**{name: in_batch_order(parts, values) for name, values in columns.items()})


def _with_chains(values: Tensor, chains: int) -> Tensor:
    """`values` [..., R, K] with more or fewer rows for chains. Those that come or go are zero."""
    return values if values.shape[-2] == chains else pad(values, (0, 0, 0, chains - values.shape[-2]))
