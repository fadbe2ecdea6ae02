"""The settings that cannot work together, each with its reason."""

from cfbeam.errors import InputError
from cfbeam.methods.options import named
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


def _check_timescale(settings: Values, has_blocks: bool) -> None:
    estimator = settings.get("csi.estimator")
    if has_blocks and estimator == "sparse":
        raise InputError(
            "csi.estimator=sparse needs a sweep over all beams, and with blocks the beams stay; use mmse or ls"
        )
    needs_blocks = {
        "rate": RATES[settings["rate"]].least_blocks > 0,
        "scaling": settings.get("scaling") == "average",
        "csi.estimator": estimator == "mmse",
    }
    if not has_blocks and (keys := [key for key, needs in needs_blocks.items() if needs]):
        raise InputError(
            f"{named(settings, keys[0])} works from the statistics of a drop's fading blocks, and these realizations "
            "are single samples; give blocks, as in blocks=100 or draw_channels(..., blocks=100)"
        )
