"""The axes that each tool's files have, and the doubts that a file leaves about them."""

from dataclasses import dataclass
from typing import Any

from cfbeam.channels.files.arrays import StoredArray
from cfbeam.channels.files.axes import AXES, NamedAxes
from cfbeam.errors import InputError
from cfbeam.settings import Options, Role, choice, flag, integer, number, optional, setting

CONVENTIONS = {"cfbeam": "hHx", "sionna": "hx", "deepmimo": "hx"}
"""The formats, and what their users receive."""

REMEDIES = {
    "cfbeam": "name its axes, as in channel.axes=LKM, or give channel.format=sionna or deepmimo",
    "sionna": "name its axes, as in channel.axes=RALMTF for Sionna RT, or NKALMTF for Sionna PHY",
    "deepmimo": "stack the APs' arrays, or name its axes, as in channel.axes=LRAMF",
}
"""For an array that has not the format's number of axes."""


@dataclass(frozen=True)
class Layout(Options):
    """What a file holds, and which part of it is wanted. docs/channels.md explains the settings."""

    section, role = "channel", Role.CHANNELS
    path: Any = setting(None, role=Role.NAME)  # A file is known by its checksum.
    format: str = setting("cfbeam", choice(CONVENTIONS))
    variable: str | list[str] | tuple[str, str] | None = setting(None)
    axes: str | None = setting(None)
    convention: str | None = setting(None, optional(choice(("hHx", "hx"))))
    aps: int | None = setting(None, optional(integer()))
    mirror_angles: bool | None = setting(None, optional(flag))
    subcarrier: int | str = setting(0)
    time: int = setting(0, integer(0))
    gain_db: float = setting(0.0, number(-400, 400))
    users: int | None = setting(None, optional(integer()))
    draw: str = setting("consecutive", choice(("consecutive", "random")))


def usual_axes(name: str, format: str, array: StoredArray, beside_delays: bool, slices: str) -> str:
    """The axes of an array in a format. Only their number, the type and a `tau` beside it tell its variants apart.

    `slices` is the axis of which all entries are wanted, F or T, if there is one.
    """
    count = len(array.shape)
    if format == "deepmimo":
        return "LRAMP" if beside_delays else "LRAMF"
    if array.outer and not (format == "sionna" and array.shape[0] == 2 and array.is_real()):
        listed = array.outer == 1 or 1 in array.shape[: array.outer]
        example = "LKMN" if not listed else "LNKM" if count - array.outer < 4 else "LNFKM"
        raise InputError(
            f"{name} has shape {list(array.shape)}, where the files or cells come first; "
            f"name its axes, as in channel.axes={example}"
        )
    if format == "sionna":
        pair = count > 6 and array.shape[0] == 2 and array.is_real()
        return "C" * pair + ("NK" if count - pair > 6 else "R") + "ALM" + ("PT" if beside_delays else "TF")
    if array.from_matlab and count < 4:
        raise InputError(
            f"{name} has shape {list(array.shape)}, and MATLAB drops trailing axes of length 1, so it is "
            "unclear which is missing; name them all, as in channel.axes=LKMN, or for all APs' antennas on one "
            "axis as in channel.axes=SNK channel.aps=L"
        )
    if count == 5 and not slices:
        parts = "NLKMC for real and imaginary parts, " * (array.shape[-1] == 2)
        raise InputError(
            f"{name} has shape {list(array.shape)}, with five axes; give channel.subcarrier=all for a band, or "
            f"blocks=all for blocks, as cfbeam saves them; or name them with channel.axes={parts}NLKMF for "
            "subcarriers, or NLKMP for paths"
        )
    return f"N{slices}LKM" if count == 5 else "NLKM"


def axis_doubts(h: NamedAxes, format: str, named: bool, beside_delays: bool) -> list[str]:
    """Where these axes may take only part of the channel, each with the remedy. `named` if the user gave them."""
    axes, sizes, doubts = h.axes, h.sizes, []
    # Parts lie on an axis at either end, or on one from which a single entry is taken.
    twos = [axis for axis in dict.fromkeys("FT" + axes[-1] + axes[0]) if sizes.get(axis) == 2]
    if twos and "C" not in axes and h.array.is_real():
        remedy = f"give channel.axes={axes.replace(twos[0], 'C')}"
        if twos[0] not in "FTN":
            remedy = "name that axis C in channel.axes"
        doubts.append(
            f"the channel is real and has two {AXES[twos[0]]}; if those are its real and imaginary part, {remedy}"
        )
    if "P" not in axes and (beside_delays or not named):
        paths = axes[:-2] + "PT" if axes.endswith("TF") else axes.replace("F" if "F" in axes else "T", "P")
        taken = axes[paths.index("P")] if "P" in paths else ""
        if sizes.get(taken, 1) > 1 and (beside_delays or format != "cfbeam"):
            source = "DeepMIMO's time domain" if format == "deepmimo" else "Sionna's cir"
            silence = "" if named else f"; if not, channel.axes={axes} says so"
            doubts.append(
                f"an axis of {sizes[taken]} is read as {AXES[taken]}; if it holds paths, as in {source}, "
                f"give channel.axes={paths} to add them up{silence}"
            )
    return doubts
