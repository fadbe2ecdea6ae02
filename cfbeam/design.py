"""The model: its stages in order, on one batch of realizations."""

from dataclasses import replace

from torch import Tensor

from cfbeam.channels.batch import Channels
from cfbeam.channels.codebooks import Codebook
from cfbeam.channels.fading import training, with_statistics
from cfbeam.channels.links import Links
from cfbeam.errors import InputError
from cfbeam.estimation.sample import Estimate, estimate_channels
from cfbeam.execution.footprint import Setup
from cfbeam.methods.method import Method
from cfbeam.precoding.catalog import Request
from cfbeam.search.engines import for_precoding
from cfbeam.search.problem import Problem
from cfbeam.search.starts import initial_beams
from cfbeam.solution import Solution
from cfbeam.transmission import transmit


def design(channels: Channels, method: Method, setup: Setup) -> Solution:
    """What is decided once for each drop, and then in each of its blocks. Without blocks, both see the same sample."""
    channels = with_statistics(channels, covariance=bool(method.functions))
    estimate = estimate_for(channels, method, setup)
    serves = who_serves(estimate, method)
    links = allocate(link_up(estimate, method, setup.codebook), estimate, method, serves)
    request = choose_beams(links, estimate, method, setup)
    return transmit(channels, request, method, setup)


def estimate_for(channels: Channels, method: Method, setup: Setup) -> Estimate:
    """All that clusters, powers and beams are chosen from: a drop's training blocks, or else the sample's estimate."""
    if channels.blocks:
        return Estimate(training(channels, method.settings.get("training_blocks", 1), method.seed))
    with_path_gain = bool(method.functions) or "path_gain" in method.features
    return estimate_channels(channels, method.csi, method.seed, with_path_gain, method.array, setup.piece)


def who_serves(estimate: Estimate, method: Method) -> Tensor | None:
    """Whether AP l serves user k, [N, L, K]: its cluster, less those whose chains it shuts off. `None` is everyone."""
    rule = method.clusters
    return method.rf.serves(estimate.channels, None if rule.apply is None else rule.apply(estimate, rule.settings))


def link_up(estimate: Estimate, method: Method, codebook: Codebook) -> Links:
    """The estimate through the codebook, with all else that the APs know."""
    channels = estimate.channels
    known = {name: value for name, value in vars(estimate).items() if name != "channels"}
    if "csi.power_dbm" in method.precoder.reads:
        known["uplink_snr"] = channels.snr_of(method.csi.power_dbm).unsqueeze(1).expand(-1, channels.network.aps)
    return Links.of(channels, codebook, **known)


def allocate(
    links: Links, estimate: Estimate, method: Method, serves: Tensor | None, on: Tensor | None = None
) -> Links:
    """The links with who `serves` whom, the chains in the slots that are `on`, and each stream's power."""
    channels, served = estimate.channels, links.served if serves is None else serves
    rule = method.power
    snr = channels.stream_snr if rule.apply is None else rule.apply(estimate, served, rule.settings)
    if (muted := method.rf.muted(channels.stream_snr)) is not None:
        snr = snr * ~muted
    if serves is not None or not method.rf.dedicated:
        links = links.serving(serves, method.rf.slots_on(channels.network, served) if on is None else on)
    return method.precoder.score.prepare(links.changed(snr=snr))


def choose_beams(links: Links, estimate: Estimate, method: Method, setup: Setup) -> Request:
    """The search's beams [N, L, R], with the links anew if it has switched chains off."""
    search, bcc, size = method.search, method.bcc, links.codebook.size
    if links.chains > size and not search.switches_off and not links.on.is_meta:
        raise InputError(
            f"an AP serves {links.chains} users and has only {size} beams; use a smaller clusters.aps, "
            "rf=naive or rf=pooled"
        )
    channels, starts = estimate.channels.allocated(links.snr), None
    if "algo.inits" in search.reads:
        starts = links[:, None].on_chains(
            initial_beams(channels, size, search.settings["algo.inits"], bcc != "none", method.seed, links.slots)
        )
    precoder, rf, engine, room = method.precoder, method.rf, setup.engine, setup.direct_at_once
    rest = bcc, rf, method.meter(channels), starts, search.settings, setup.progress
    problem = Problem(channels, links, precoder, precoder.score, engine, room, *rest)
    beams = search.run(problem)
    if isinstance(beams, tuple):
        beams, links = beams
    elif search.switches_off:
        serves = beams >= 0 if rf.dedicated else links.served & (beams >= 0).any(-1, True)
        links = allocate(links, estimate, method, serves, beams >= 0)
        beams = links.on_chains(beams)
    channels = channels.allocated(links.snr)
    links = for_precoding(links, engine, precoder.score, method.precoding_kernel)
    return replace(problem, channels=channels, links=links).request(beams)
