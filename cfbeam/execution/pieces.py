"""Taking a `Sender` through all slices: in groups of equal sizes, and on the threads."""

from functools import partial

from torch import Tensor
from torch.nn.functional import pad

from cfbeam.channels.batch import Channels
from cfbeam.compute.tensors import join
from cfbeam.compute.threads import spread
from cfbeam.design import Sender
from cfbeam.directions import direction_of
from cfbeam.directions.direction import Precoded
from cfbeam.estimation.observe import Estimator
from cfbeam.estimation.sample import Swept
from cfbeam.estimation.slices import Slices, the_sample
from cfbeam.execution.blocks import Blocks
from cfbeam.methods.method import Method
from cfbeam.methods.setup import Setup
from cfbeam.precoding.quick.groups import Group, as_one_group, groups, in_batch_order, runs
from cfbeam.rates.reception import Reception
from cfbeam.serving.allocation import Allocation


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
        sender = _sender(as_one_group(allocation, setup.engine), method, setup)
        whole = sender.precode(sender.observe(sample))
    parts, receptions = groups(allocation, setup.engine, method.rf), []
    for group in parts:
        sender = _sender(group, method, setup)
        precoded = sender.precode(sender.observe(sample[group.rows])) if whole is None else _part_of(whole, group)
        receptions.append(sender.controlled(partial(Sender.transmit, precoded=precoded)))
    return _of_batch(parts, receptions, allocation.chains)


def _drops(drops: Channels, allocation: Allocation, method: Method, setup: Setup) -> Reception:
    parts, receptions = runs(allocation, setup.engine, method.rf), []
    for group in parts:
        blocks = Blocks(drops[group.rows], method, setup)
        sender = _sender(group, method, setup, blocks.estimator(group.allocation))
        receptions.append(sender.controlled(blocks.reception))
    return _of_batch(parts, receptions, allocation.chains)


def _sender(group: Group, method: Method, setup: Setup, estimator: Estimator | None = None) -> Sender:
    return Sender(direction_of(method, group.allocation), setup, group.quick, estimator)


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
