"""The settings that cannot work together, each with its reason."""

from cfbeam.errors import InputError
from cfbeam.methods.options import named
from cfbeam.precoding.catalog import PRECODERS
from cfbeam.rates.ergodic import RATES
from cfbeam.search.catalog import SEARCHES
from cfbeam.serving.rf import rf_mode
from cfbeam.settings import Values


def check_together(settings: Values, has_blocks: bool) -> None:
    """Refuse `settings`, which are those that have an effect, if no channels could be solved with them."""
    if "algo.name" in settings:
        _check_search(settings)
    if settings.get("energy.csi_bits") and settings.get("csi.coherence") is None:
        raise InputError(
            "energy.csi_bits are exchanged once in every coherence block, whose length is not given; "
            "give csi.coherence, as in csi.coherence=200"
        )
    if settings["direction"] == "uplink":
        _check_uplink(settings)
    if RATES[settings["rate"]].on_estimate:
        _check_rate_on_estimate(settings)
    if settings["power_control"] == "joint":
        _check_joint(settings, has_blocks)
    _check_timescale(settings, has_blocks)


def _check_search(settings: Values) -> None:
    search, algo = SEARCHES[settings["algo.name"]], named(settings, "algo")
    if "algo.model" in settings and not hasattr(settings["algo.model"], "choose"):
        raise InputError("algo=learned needs a model; give algo.model=FOLDER, or model=load_model(folder)")
    if "algo.function" in settings and not callable(settings["algo.function"]):
        raise InputError("algo=custom needs a function; give algo.function=MODULE.NAME, or pass it as algo")
    if search.by_user and not rf_mode(settings).dedicated:
        raise InputError(f"{algo} chooses a beam for each user, which {named(settings, 'rf')} has not; use algo=refine")
    for key, allowed in search.needs.items():
        if settings[key] not in allowed:
            name = key.removesuffix(".name")
            raise InputError(
                f"{algo} designs for {name}={' or '.join(allowed)}, and cannot work with "
                f"{named(settings, name)}; give method={settings['algo.name']}, and leave {name} as it sets it"
            )


def _check_uplink(settings: Values) -> None:
    precoder = PRECODERS.chosen(settings["precoder"])
    if precoder.scale is None and precoder.combiner is None:
        raise InputError(
            f"{named(settings, 'precoder')} scales itself to the APs' power, so it is no combiner for the uplink; "
            "let it declare a combiner or a scale, or use precoder=p_mmse"
        )
    if rf_mode(settings).only_mutes:
        raise InputError("rf.rule=published mutes streams at the APs, which send none in the uplink; use rf.rule=text")
    if settings.get("cooperative.objective", "sum_rate") != "sum_rate":
        raise InputError(
            f"{named(settings, 'cooperative.objective')} shares out the APs' power, and in the uplink the MMSE "
            "combiner already gives each user its best rate; leave it out"
        )


def _check_rate_on_estimate(settings: Values) -> None:
    rate = named(settings, "rate")
    if settings["direction"] != "uplink":
        raise InputError(
            f"{rate} is the rate of a central unit that knows the estimates, which a user in the downlink does not; "
            "give direction=uplink, or rate=hardening"
        )
    if "algo.name" in settings and SEARCHES[settings["algo.name"]].may_be_local:
        raise InputError(
            f"{rate} needs a centralized combiner, and {named(settings, 'algo')} may choose a local one; "
            "use rate=instantaneous"
        )
    if "lsfd" in settings:
        raise InputError(
            f"{rate} needs a centralized combiner, and {named(settings, 'precoder')} is local; use precoder=p_mmse or "
            "rate=hardening, or give a function of your own centralized=true"
        )
    if settings["csi.name"] == "pilots" and settings["csi.estimator"] != "mmse":
        raise InputError(
            f"{rate} needs an error that is uncorrelated with the estimate, and that of "
            f"{named(settings, 'csi.estimator')} is not; give blocks and csi.estimator=mmse, or use rate=instantaneous"
        )
    if settings["phase_error_deg"]:
        raise InputError(
            f"{rate} works from the estimates, which do not show the phase errors; give phase_error_deg=0, or use "
            "rate=instantaneous or hardening"
        )


def _check_joint(settings: Values, has_blocks: bool) -> None:
    if not PRECODERS.chosen(settings["precoder"]).tunable:
        tunable = ", ".join(sorted(name for name, precoder in PRECODERS.items() if precoder.tunable))
        raise InputError(
            f"power_control=joint tunes MMSE vectors to the users' powers, and cannot tune "
            f"{named(settings, 'precoder')}; use power_control=max_min, or one of the precoders {tunable}"
        )
    if not has_blocks:
        raise InputError(
            "power_control=joint works from the statistics of a drop's fading blocks, and these realizations are "
            "single samples; give blocks, as in blocks=100 or draw_channels(..., blocks=100), or power_control=max_min"
        )


def _check_timescale(settings: Values, has_blocks: bool) -> None:
    estimator = settings.get("csi.estimator")
    if has_blocks and estimator == "sparse":
        raise InputError(
            "csi.estimator=sparse needs a sweep over all beams, and with blocks the beams stay; use mmse or ls"
        )
    needs_blocks = {
        "rate": RATES[settings["rate"]].least_blocks > 0,
        "scaling": settings.get("scaling") == "average",
        "lsfd": settings.get("lsfd", "none") != "none",
        "csi.estimator": estimator == "mmse",
    }
    if not has_blocks and (keys := [key for key, needs in needs_blocks.items() if needs]):
        raise InputError(
            f"{named(settings, keys[0])} works from the statistics of a drop's fading blocks, and these realizations "
            "are single samples; give blocks, as in blocks=100 or draw_channels(..., blocks=100)"
        )
