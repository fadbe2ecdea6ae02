"""Users' channel files, read a batch at a time."""

import math
import os
from pathlib import Path
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from cfbeam.channels.batch import LINK_ARRAYS, Channels
from cfbeam.channels.files.arrays import choose_array, open_arrays, reading
from cfbeam.channels.files.axes import AXES, NamedAxes, parse_axes, spell
from cfbeam.channels.radio import Radio
from cfbeam.errors import InputError, check_choice, check_integer, check_number
from cfbeam.network import Network
from cfbeam.randomness import Stream, uniform

FORMATS = {"cfbeam": ("NLKM", "hHx"), "sionna": ("RALMTF", "hx"), "deepmimo": ("LRAMF", "hx")}
"""Each layout's axes and convention."""

COMPANIONS = (*LINK_ARRAYS, "initial_beams")


class ChannelFile:
    """A channel file with its layout checked. `load_channels` describes the arguments.

    Attributes:
        network: Its sizes.
        count: Its own number of realizations.
        limit: The most that it can give; `None` if users are drawn at random.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        *,
        format: str = "cfbeam",
        variable: str | None = None,
        axes: str | None = None,
        convention: str | None = None,
        users: int | None = None,
        draw: str = "consecutive",
        subcarrier: int = 0,
        time: int = 0,
        gain_db: float = 0.0,
        radio: Radio | None = None,
        seed: int = 0,
    ) -> None:
        check_choice("channel.format", format, FORMATS)
        check_choice("channel.draw", draw, ("consecutive", "random"))
        check_number("channel.gain_db", gain_db, -400, 400)
        self.convention = FORMATS[format][1] if convention is None else convention
        check_choice("channel.convention", self.convention, ("hHx", "hx"))
        self.path, self.radio = Path(os.path.expanduser(path)), radio or Radio()
        self.gain_db, self.seed, self.random = gain_db, seed, draw == "random"

        arrays = open_arrays(self.path)
        extras = {name.lower(): array for name, array in arrays.items() if name.lower() in COMPANIONS}
        others = {name: array for name, array in arrays.items() if name.lower() not in COMPANIONS}
        self.variable = choose_array(self.path, others, variable, "channel.variable", "h")
        stored, name = arrays[self.variable], f"{self.variable} in {self.path}"
        remedy = "name its axes, as in channel.axes=LKM, or give channel.format=sionna or deepmimo"
        if stored.from_matlab and len(stored.shape) < 4 and axes is None and format == "cfbeam":
            raise InputError(
                f"{name} has shape {list(stored.shape)}, and MATLAB drops trailing axes of length 1, so it is "
                "unclear which is missing; name them all, as in channel.axes=LKMN or channel.axes=NLKM"
            )
        self.h = NamedAxes(name, stored, FORMATS[format][0] if axes is None else parse_axes(axes), remedy)
        self.picked = {"F": self._pick("F", "subcarrier", subcarrier), "T": self._pick("T", "time", time)}
        if self.h.sizes.get("A", 1) > 1:
            raise InputError(f"{name} has {self.h.sizes['A']} antennas a receiver; keep one, as users have one")
        self.network = Network(self.h.sizes["L"], self._users(users), self.h.sizes["M"])
        self.count = self.h.sizes.get("N", self.h.sizes.get("R", self.network.users) // self.network.users)
        self.limit = None if self.random else self.count

        self.constants, self.extras = {}, {}
        for extra, array in extras.items():
            if extra == "stream_snr" and array.numeric and math.prod(array.shape) == 1:
                with reading(self.path):
                    self.constants[extra] = _real(extra, array.read((slice(None),) * len(array.shape))).item()
                continue
            link_axes = "NILK" if extra == "initial_beams" else "".join(a for a in self.h.axes if a in "NLKR")
            expected = [self.h.sizes.get(axis, AXES[axis]) for axis in link_axes]
            remedy = f"give {expected} to match {self.variable}".replace("'", "")
            self.extras[extra] = named = NamedAxes(f"{extra} in {self.path}", array, link_axes, remedy)
            sizes = {"N": self.count, "K": self.network.users} | self.h.sizes
            if any(sizes.get(axis, size) != size for axis, size in named.sizes.items()):
                raise InputError(f"{extra} in {self.path} has shape {list(array.shape)}; {remedy}")

    def read(self, first: int, count: int) -> Channels:
        """Realizations `first` to `first + count - 1`."""
        with reading(self.path):
            h = torch.from_numpy(np.array(self._take(self.h, "M", first, count), np.complex128, order="C"))
            arrays: dict[str, Any] = {
                "stream_snr": self.radio.stream_snr(self.network.users),
                **self.constants,
            }
            for name, array in self.extras.items():
                if name == "initial_beams":
                    values = array.read("NILK", {"N": slice(first, first + count)})
                else:
                    values = self._take(array, "", first, count)
                arrays[name] = _real(name, values)
        if self.gain_db:
            h *= 10 ** (self.gain_db / 20)
            if "path_loss_db" in arrays:
                arrays["path_loss_db"] -= self.gain_db
        return Channels(h.conj() if self.convention == "hx" else h, **arrays, first=first)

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
        lines = [
            f"{self.path}: {self.variable} {list(sizes.values())} read as {spell(self.h.axes)}",
            f"{self.network}, users receive {'h x' if self.convention == 'hx' else 'h^H x'}, gain {self.gain_db:g} dB"
            + "".join(
                f", {AXES[a][:-1]} {at.start} of {sizes[a]}" for a, at in self.picked.items() if sizes.get(a, 1) > 1
            ),
        ]
        if self.extras or self.constants:
            given = [*self.constants, *self.extras]
            lines.append("also read: " + ", ".join(given).replace("_snr", "_snr (in place of the radio settings)"))
        if "R" in sizes and not self.random and sizes["R"] % self.network.users:
            lines.append(f"the last {sizes['R'] % self.network.users} receivers fill no group and are not used")
        return lines

    def _pick(self, axis: str, setting: str, index: int) -> slice:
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
        check_integer("channel.users", users)
        if users > sizes["R"]:
            raise InputError(f"channel.users={users}, but {self.path} holds {sizes['R']} receivers; give fewer")
        return users

    def _take(self, array: NamedAxes, tail: str, first: int, count: int) -> NDArray[Any]:
        """[count, L, K, *tail] of an array with one of the file's layouts."""
        if "R" not in array.sizes:
            return array.read("NLK" + tail, {"N": slice(first, first + count), **self.picked})
        users = self.network.users
        if self.random:
            drawn = draw_receivers(array.sizes["R"], users, self.seed, first, count)
            needed, place = np.unique(drawn.ravel(), return_inverse=True)
            values = array.read("RL" + tail, {"R": needed, **self.picked})[place]
        else:
            values = array.read("RL" + tail, {"R": slice(first * users, (first + count) * users), **self.picked})
        return values.reshape(count, users, *values.shape[1:]).swapaxes(1, 2)


def _real(name: str, values: NDArray[Any]) -> Tensor:
    if np.iscomplexobj(values) and values.imag.any():
        raise InputError(f"{name} is complex; give real numbers")
    return torch.from_numpy(np.array(values.real, np.float64, order="C"))


def draw_receivers(receivers: int, users: int, seed: int, first: int, count: int) -> NDArray[np.int64]:
    """For each realization, K different receivers in random order: [count, K]."""
    drawn = (uniform(seed, Stream.USERS, first, count, (users,)) * (receivers - np.arange(users))).astype(np.int64)
    for user in range(1, users):
        for earlier in np.sort(drawn[:, :user]).T:
            drawn[:, user] += drawn[:, user] >= earlier
    return drawn


def load_channels(path: str | os.PathLike[str], realizations: int | None = None, **layout: Any) -> Channels:
    """Read channels from an `.npz`, `.npy`, MATLAB or HDF5 file into memory.

    Args:
        path: The file.
        realizations: How many; by default all that it holds.
        layout: Any of these, which docs/channels.md explains:
            `format` (`cfbeam`, `sionna` or `deepmimo`), `variable` (the array's name),
            `axes` (such as `"MKLN"`), `convention` (`hHx` or `hx`), `subcarrier`, `time`, `gain_db`,
            `users` and `draw` (`consecutive` or `random`) with its `seed`, and `radio`.
    """
    file = ChannelFile(path, **layout)
    count = file.count if realizations is None else realizations
    file.check_count(count)
    channels = file.read(0, count)
    channels.check_values()
    return channels


def load_codebook(path: str | os.PathLike[str], variable: str | None = None) -> Tensor:
    """The matrix [M, B] in a file."""
    file = Path(os.path.expanduser(path))
    arrays = open_arrays(file)
    name = choose_array(file, arrays, variable, "codebook.variable", "codebook")
    if len(arrays[name].shape) != 2 or 0 in arrays[name].shape:
        raise InputError(f"the codebook in {file} has shape {list(arrays[name].shape)}; give [antennas, beams]")
    with reading(file):
        return torch.from_numpy(np.array(arrays[name].read((slice(None),) * 2), np.complex128, order="C"))
