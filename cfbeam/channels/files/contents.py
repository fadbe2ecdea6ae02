"""What a user's channel file holds, as its settings and its own arrays tell it."""

import os
import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from cfbeam.channels.array import LINEAR, Array
from cfbeam.channels.fading import check_blocks, check_narrowband
from cfbeam.channels.files.arrays import StoredArray, in_memory, reading
from cfbeam.channels.files.axes import AXES, NamedAxes, parse_axes, spell
from cfbeam.channels.files.companions import looks_like_covariances, misfit, orders_of, readings
from cfbeam.channels.files.facts import OF_RADIO, overruled, read_facts, restored
from cfbeam.channels.files.layouts import CONVENTIONS, REMEDIES, Layout, axis_doubts, usual_axes
from cfbeam.channels.files.opening import Watch, matching_files, open_arrays, open_stack
from cfbeam.channels.files.variables import (
    COMPANIONS,
    Arrays,
    base_name,
    choose_array_or_parts,
    nearest_arrays,
    other_part,
)
from cfbeam.channels.network import Network
from cfbeam.channels.radio import Radio
from cfbeam.errors import InputError, check_integer

BLOCKS_AN_ANTENNA = 5
"""A sample covariance from fewer gets a warning."""


class Contents:
    """A channel file with its layout checked.

    What the file says of its radio and its array replaces the defaults: the radio's fields that are not `stated`, and
    an `array` that is `None`.

    Attributes:
        radio: As it is in effect, and likewise the `array`.
        network: Its sizes.
        files: The one file, or those that the pattern names.
        subcarriers: F, as read.
        blocks: T, if the realizations are read as drops.
        readings: For each array beside the channel, its name in the file and every order of axes that its shape allows.
        companions: The same with the one order in which it is read.
        doubts: Where the settings may not mean what the file holds, each with its remedy.
        notes: What else the user should know of it.
        count: Its own number of realizations.
        limit: The most that it can give; `None` if users are drawn at random.
    """

    def __init__(
        self, layout: Layout, radio: Radio, stated: Collection[str], array: Array | None, seed: int, blocks: Any = None
    ) -> None:
        check_blocks("blocks", blocks)
        self.convention = layout.convention or CONVENTIONS[layout.format]
        self.path = Path(os.path.expanduser(layout.path))
        self.gain_db, self.seed, self.random = layout.gain_db, seed, layout.draw == "random"
        usual = layout.format != "cfbeam" and self.convention == "hx"
        self.mirror = usual if layout.mirror_angles is None else layout.mirror_angles
        # Sionna counts an array's rows downwards, which has mirrored the elevation once already.
        self.mirrored = () if not self.mirror else ("angle",) if layout.format == "sionna" else ("angle", "elevation")

        matches = matching_files(self.path)
        self.files = matches or [self.path]
        self._watch = Watch(self.files)
        arrays = open_stack(matches) if matches else open_arrays(self.path)
        self.doubts: list[str] = []
        self.notes: list[str] = []
        with reading(self.path):
            band = layout.subcarrier == "all"
            slices = "F" if band else "T" if blocks else ""
            channel = self._find_channel(arrays, layout.format, layout.variable, layout.axes, layout.aps, slices)
            self.picked = {} if blocks else {"T": self._pick("T", "time", layout.time)}
            if not band:
                self.picked["F"] = self._pick("F", "subcarrier", layout.subcarrier)
            self.subcarriers = self.h.sizes.get("F", 1) if band else 1
            self.blocks = self._count_blocks(blocks, layout.time) if blocks else None
            self.network = Network(self.h.sizes["L"], self._users(layout.users), self.h.sizes["M"])
            self.count = self.h.sizes.get("N", self.h.sizes.get("R", self.network.users) // self.network.users)
            self.limit = None if self.random else self.count
            self.readings = self._find_companions(arrays, channel)
            self.companions = {name: (key, ways[0]) for name, (key, ways) in self.readings.items()}
            self.facts, unused = read_facts(arrays, channel)
        has_snr = "stream_snr" in self.companions  # If not, the radio settings give it, and so must stay as they are.
        self.radio, array = restored(self.facts, radio, array, stated if has_snr else OF_RADIO)
        self.array = LINEAR if array is None or array.plain else array
        if layout.format == "sionna" and not self.array.plain and not self.array.first:
            self.array = replace(self.array, first="vertical")
        self.array.grid(self.network.antennas, "array")
        self.power_known = not has_snr or "tx_power_dbm" in (*stated, *self.facts)
        self.doubts += unused + overruled(self.facts, self.radio, self.array, stated, has_snr)
        if self.blocks and "covariance" not in self.companions:
            self._say_sampled()

    def check_count(self, realizations: int) -> None:
        """Refuse more realizations than the file can give."""
        check_integer("realizations", realizations)
        if self.limit is not None and realizations > self.limit:
            raise InputError(
                f"realizations={realizations}, but {self.path} holds {self.limit}; give at most that many"
                + (", or channel.draw=random" if "R" in self.h.sizes else "")
            )

    def describe(self) -> list[str]:
        """How the file was understood, in a few lines."""
        sizes = self.h.sizes
        picks = [f"{AXES[a][:-1]} {at.start} of {sizes[a]}" for a, at in self.picked.items() if sizes.get(a, 1) > 1]
        picks += [f"all {self.subcarriers} subcarriers"] * (self.subcarriers > 1) + ["paths added up"] * ("P" in sizes)
        picks += [f"{self.blocks} of {sizes['T']} blocks"] if self.blocks else []
        receive = "h x" if self.convention == "hx" else "h^H x"
        lines = [
            f"{self.path}: {self.variable} {list(self.h.shape)} read as {spell(self.h.axes)}",
            ", ".join([f"{self.network}, users receive {receive}, gain {self.gain_db:g} dB", *picks]),
        ]
        if len(self.files) > 1:
            names = [file.name for file in self.files]
            shown = names if len(names) < 9 else [*names[:4], "...", names[-1]]
            lines.append(f"{len(names)} files, in this order: {', '.join(shown)}")
        if self.companions or self.facts:
            remarks = {"stream_snr": " (in place of the radio settings)", "angle": " (mirrored)" * self.mirror}
            given = (key + remarks.get(name, "") for name, (key, _) in self.companions.items())
            lines.append("also read: " + ", ".join([*given, *(f"{key}={fact:g}" for key, fact in self.facts.items())]))
        if "R" in sizes and not self.random and sizes["R"] % self.network.users:
            lines.append(f"the last {sizes['R'] % self.network.users} receivers fill no group and are not used")
        return lines + self.notes

    def _find_channel(
        self, arrays: Arrays, format: str, variable: Any, axes: str | None, aps: int | None, slices: str
    ) -> str:
        """Set `variable` and `h`, and return the name of the array, or of its real part."""
        delays = {name: array for name, array in arrays.items() if base_name(name) == "tau" and array.size > 1}
        others = {name: array for name, array in arrays.items() if base_name(name) not in COMPANIONS}
        if variable is None and format != "cfbeam":
            others = {name: array for name, array in others.items() if name not in delays}
        beside = [name for name in arrays if base_name(name) in COMPANIONS]
        if variable is None and beside and not any(array.size > 1 for array in others.values()):
            raise InputError(
                f"{self.path} holds {' and '.join(beside)}, but no channel h; save h beside it"
                + ", with blocks drawn as h = sqrtm(R)·z for z ~ CN(0, I)" * ("covariance" in map(base_name, beside))
            )
        names, stored = choose_array_or_parts(self.path, others, variable, "channel.variable=", "h", 3)
        self.variable = " + j·".join(names)
        name = f"{self.variable} in {self.path}"
        # Sionna's delays have the paths last, and its coefficients last but one. A frequency response is not `a`.
        beside_delays = not re.search("^h$|freq|cfr", base_name(names[0])) and any(
            stored.shape[-2 if format != "deepmimo" else -1 :][:1] == array.shape[-1:] for array in delays.values()
        )
        letters = usual_axes(name, format, stored, beside_delays, slices) if axes is None else parse_axes(axes)
        self.h = NamedAxes(name, stored, letters, REMEDIES[format], aps)
        if self.h.sizes.get("A", 1) > 1:
            raise InputError(f"{name} has {self.h.sizes['A']} antennas a receiver; keep one, as users have one")
        if aps not in (None, self.h.sizes["L"]):
            raise InputError(f"channel.aps={aps}, but {name} has {self.h.sizes['L']} on axis L; leave it out")

        self.doubts += axis_doubts(self.h, format, axes is not None, beside_delays)
        if len(names) == 1 and (parts := other_part(others, names[0])) and stored.is_real():
            self.doubts.append(f"{name} is only one part; give channel.variable=[{','.join(parts)}] to read both")
        if variable is None and base_name(names[0]) != "h" and looks_like_covariances(stored):
            self.doubts.append(
                f"{name} is read as the channel, but looks like covariances; if so, name it covariance, and save h too"
            )
        rivals = [key for key in others if base_name(key) == "h" and len(others[key].shape) > 2 and key not in names]
        if variable is None and rivals:
            self.doubts.append(f"{name} was read, not {rivals[0]}; name the one that you mean with channel.variable")
        if str(variable).endswith("/value") and not names[0].endswith("/value") and axes is not None:
            self.doubts.append(
                f"channel.axes must name the axes as Octave shows them, {list(stored.shape)}; if you named them as "
                f"HDF5 lists them, give channel.axes={letters[::-1]} with channel.variable={names[0]}"
            )
        return names[0]

    def _find_companions(self, arrays: Arrays, channel: str) -> dict[str, tuple[str, list[NamedAxes]]]:
        """The arrays that belong with the channel, each with its name in the file and the ways to read it."""
        nearest, elsewhere = nearest_arrays(arrays, channel, COMPANIONS)
        self.doubts += [
            f"{key} in {self.path} is not used, as it is in another group than {channel}; if it belongs, move it there"
            for key in elsewhere
            if base_name(key) == "stream_snr" or (base_name(key) == "covariance" and self.blocks)
        ]
        found = {}
        if "covariance" not in nearest:
            self._mention_covariances(arrays, channel)
        elif not self.blocks:
            unused = f"{nearest.pop('covariance')} in {self.path} is not used"
            self.doubts.append(f"{unused}, and the search sees the fading; for drops with blocks, give blocks=all")
        for name, key in nearest.items():
            try:
                found[name] = key, self._readings(name, f"{key} in {self.path}", arrays[key])
            except InputError as error:
                # A workspace may well hold an unrelated angle or path loss. Nothing runs without them unawares.
                if name in ("stream_snr", "initial_beams", "covariance"):
                    raise
                (self.doubts if name == "path_loss_db" else self.notes).append(f"not used: {error}")
        return found

    def _mention_covariances(self, arrays: Arrays, channel: str) -> None:
        """Point out those that go by another name, such as the literature's R."""
        for key in (key for key in arrays if key != channel and base_name(key) not in COMPANIONS):
            with suppress(InputError):  # One that is too large to read.
                if looks_like_covariances(arrays[key], self.network.antennas):
                    self.doubts.append(
                        f"{key} in {self.path} looks like the links' covariances, and is not used; if it is E[h h^H], "
                        f"save it under the name covariance{'' if self.blocks else ', and give blocks=all'}"
                    )

    def _readings(self, kind: str, name: str, array: StoredArray) -> list[NamedAxes]:
        if kind == "stream_snr" and array.numeric and array.size == len(self.files):  # One number in each file.
            axes = self.h.axes[0] * (len(self.files) > 1)
            return [NamedAxes(name, in_memory(array.whole().reshape([len(self.files)] * len(axes))), axes, "")]
        sizes = {"N": self.count, "K": self.network.users, "W": self.network.antennas} | self.h.sizes
        orders = orders_of(kind, self.h.axes, sizes)
        if not (found := readings(name, array, orders, sizes)):
            raise misfit(name, array, orders[0], sizes, self.variable)
        return found

    def _count_blocks(self, wanted: Any, time: int) -> int:
        check_narrowband(self.subcarriers)
        if time:
            raise InputError(f"channel.time={time} picks one sample, and blocks takes them all; give only one")
        if (held := self.h.sizes.get("T")) is None:
            raise InputError(
                f"{self.variable} in {self.path} is read as {spell(self.h.axes)}, which has no blocks; "
                "name their axis T, as in channel.axes=NTLKM, or leave blocks out"
            )
        if wanted != "all" and wanted > held:
            raise InputError(f"blocks={wanted}, but {self.path} has {held}; give at most that many, or blocks=all")
        return held if wanted == "all" else wanted

    def _say_sampled(self) -> None:
        held, enough = self.h.sizes["T"], BLOCKS_AN_ANTENNA * self.network.antennas
        self.notes.append(f"the statistics are the sample covariance of its {held:,} blocks")
        if held < enough:
            self.doubts.append(
                f"{self.path} has no covariance, and that of only {held} blocks tells the beams and the estimator "
                f"about the very fading that is scored, so the rates may be too high; give covariance beside "
                f"{self.variable}, or at least {enough} blocks"
            )

    def _pick(self, axis: str, setting: str, index: Any) -> slice:
        if isinstance(index, str) and axis == "F":
            raise InputError(f"channel.subcarrier={index} is not valid; give a number from 0, or all")
        check_integer(f"channel.{setting}", index, minimum=0)
        size = self.h.sizes.get(axis, 1)
        if index >= size:
            raise InputError(f"channel.{setting}={index}, but {self.path} has {size}; count from 0 to {size - 1}")
        return slice(index, index + 1)

    def _users(self, users: int | None) -> int:
        sizes = self.h.sizes
        if "K" in sizes:
            if self.random or users not in (None, sizes["K"]):
                raise InputError(
                    f"channel.users and channel.draw group receivers, but {self.path} has its {sizes['K']} users "
                    "on an axis of their own; leave both out"
                )
            return sizes["K"]
        if users is None:
            raise InputError(
                f"{self.path} holds {sizes['R']} receivers; say how many form a network with channel.users=K"
            )
        if users > sizes["R"]:
            raise InputError(f"channel.users={users}, but {self.path} holds {sizes['R']} receivers; give fewer")
        return users
