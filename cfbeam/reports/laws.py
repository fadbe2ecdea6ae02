"""What a channel model fixes and no setting says, for the table of parameters."""

from cfbeam.channels.models.geometric import PUBLISHED_REFERENCE_M
from cfbeam.channels.models.rayleigh import HALVING_M, LOSS_A_DECADE_DB, LOSS_AT_1_M_DB, SHADOWING_DB
from cfbeam.channels.models.scenario import FROM_SIONNA


def laws_of(channel: str) -> dict[str, str]:
    """In words, by their titles. A file has none that cfbeam knows of."""
    if channel == "file":
        return {}
    if channel == "rayleigh":
        return {
            "Path-loss law": f"{LOSS_AT_1_M_DB:g} + {LOSS_A_DECADE_DB:g} log10(d/1 m) dB",
            "Shadowing": f"{SHADOWING_DB:g} dB, with a correlation between users that halves every {HALVING_M:g} m",
            "Small-scale fading": "Rayleigh, with Gaussian local scattering",
        }
    if channel in FROM_SIONNA:
        return {
            "Path-loss law": "TR 38.901, clause 7.4",
            "Small-scale fading": "TR 38.901, clause 7.5; Rician with a line of sight",
        }
    reference_m = PUBLISHED_REFERENCE_M if channel.startswith("published") else 1
    return {
        "Path-loss law": f"free space up to {reference_m:g} m, and the exponent from there on",
        "Small-scale fading": "Rayleigh on each path",
    }
