"""From a method and what the APs know to the problem that its search is given."""

from cfbeam.errors import InputError
from cfbeam.estimation.sample import Swept
from cfbeam.methods.costs import meter_for
from cfbeam.methods.method import Method
from cfbeam.methods.setup import Setup
from cfbeam.search.links import Links
from cfbeam.search.problem import Problem
from cfbeam.search.starts import initial_beams
from cfbeam.serving.allocation import Allocation


def problem_for(estimate: Swept, allocation: Allocation, method: Method, setup: Setup) -> Problem:
    """The search for the beams that an `allocation` lacks."""
    search, rf, size = method.search, method.rf, setup.codebook.size
    channels = estimate.channels.allocated(allocation.snr[:, 0])
    one_for_each_user = allocation.serves_all and rf.dedicated
    slots_on = None if one_for_each_user else rf.slots_on(channels.network, allocation.served[:, 0])
    links = Links.of(estimate, allocation, slots_on)
    if links.chains > size and not search.switches_off:
        raise InputError(
            f"an AP serves {links.chains} users and has only {size} beams; use a smaller clusters.aps, "
            "rf=naive or rf=pooled"
        )

    starts = None
    if "algo.inits" in search.reads:
        inits, conflict_free = search.settings["algo.inits"], method.bcc != "none"
        starts = links[:, None].on_chains(initial_beams(channels, size, inits, conflict_free, method.seed, links.slots))
    return Problem(
        channels=channels,
        errors=estimate.errors,
        allocation=allocation,
        links=links.scored_by(method.score, allocation.uplink_snr, estimate.errors.variance),
        precoder=method.precoder,
        score=method.score,
        engine=setup.engine,
        direct_at_once=setup.direct_at_once,
        bcc=method.bcc,
        rf=rf,
        meter=meter_for(method, channels),
        starts=starts,
        settings=search.settings,
        progress=setup.progress,
    )
