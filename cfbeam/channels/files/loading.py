"""Opening and loading what a user names: a channel file, several of them, or a codebook."""

import math
import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from cfbeam.channels.array import LINEAR, Array
from cfbeam.channels.batch import Channels
from cfbeam.channels.block_survey import BlockSurvey
from cfbeam.channels.fading import written_out
from cfbeam.channels.files.arrays import reading
from cfbeam.channels.files.channel_file import ChannelFile
from cfbeam.channels.files.facts import OF_RADIO
from cfbeam.channels.files.layouts import Layout
from cfbeam.channels.files.opening import matching_files, open_arrays
from cfbeam.channels.files.variables import choose_array_or_parts, other_part
from cfbeam.channels.radio import Radio
from cfbeam.channels.survey import Survey
from cfbeam.compute.memory import check_fits
from cfbeam.compute.tensors import join
from cfbeam.compute.threads import safe_after_fork
from cfbeam.errors import InputError, warn
from cfbeam.settings import Values, as_options, written_in


class Chunks(ChannelFile):
    """Files that each hold some of the realizations, read one after the other."""

    def __init__(self, pattern: Path, parts: list[ChannelFile]) -> None:
        vars(self).update(vars(parts[0]))
        for part in parts:
            if (part.network, part.subcarriers, part.blocks, set(part.companions), part.facts) != (
                self.network, self.subcarriers, self.blocks, set(self.companions), self.facts
            ):  # fmt: skip
                raise InputError(
                    f"{part.path} has other sizes, arrays or powers than {self.path}; leave it out of {pattern}"
                )
        self.path, self.parts, self.files = pattern, parts, [part.path for part in parts]
        self.count = self.limit = sum(part.count for part in parts)
        self.notes = [*self.notes, f"they hold {self.count:,} realizations, one file after the other"]
        if self.network.aps == 1 and len(parts) > 1:
            self.doubts.append("each file has one AP; if the files are APs, give channel.axes=LNAKM, if not, join them")

    def read(self, first: int, count: int) -> Channels:
        """Realizations `first` to `first + count - 1`."""
        channels = join([part.read(*some) for part, *some in self._in_parts(first, count)])
        return channels.changed(first=first, read_blocks=self.read_blocks if self.blocks else None)

    def read_h(self, first: int, count: int, blocks: range) -> Tensor:
        """Their channels alone."""
        return torch.cat([part.read_h(start, some, blocks) for part, start, some in self._in_parts(first, count)])

    def _in_parts(self, first: int, count: int) -> Iterator[tuple[ChannelFile, int, int]]:
        """The files that hold these realizations, each with its own index of the first, and their count."""
        start = 0
        for part in self.parts:
            low, high = max(first, start), min(first + count, start + part.count)
            if low < high:
                yield part, low - start, high - low
            start += part.count


def open_channels(layout: Layout, **others: Any) -> ChannelFile:
    """A file, or those of a pattern. They make up the first axis, unless each has all the axes, N among them."""
    try:
        return ChannelFile(layout, **others)
    except InputError as error:
        pattern = Path(os.path.expanduser(layout.path))
        files = matching_files(pattern) or []
        try:
            first = ChannelFile(replace(layout, path=files[0]), **others).h
        except (InputError, IndexError):
            raise error from None
        if "N" not in first.sizes or len(first.array.shape) < len(first.axes):
            raise
    return Chunks(pattern, [ChannelFile(replace(layout, path=file), **others) for file in files])


@safe_after_fork
def load_channels(
    path: str | os.PathLike[str],
    realizations: int | None = None,
    *,
    radio: Radio | Values | None = None,
    array: Array | Values | None = None,
    seed: int = 0,
    blocks: int | str | None = None,
    **layout: Any,
) -> Channels:
    """Read channels from an `.npz`, `.npy`, `.pt`, MATLAB or HDF5 file into memory.

    Where the settings may take only part of the channel, an `InputWarning` says so.

    Args:
        path: The file, or a pattern such as `ap*.npy`.
        realizations: How many; by default all that it holds.
        radio: Power and noise. What it leaves out is the file's own, or else the paper's.
        array: The APs' antenna array; by default the file's own, or else linear.
        seed: Of the users that `draw="random"` picks.
        blocks: How many entries of the axis T are read as each drop's coherence blocks, or `"all"`. The statistics are
            the file's `covariance`, or else the sample covariance of its blocks.
        layout: Any of these, which docs/channels.md explains:
            `format` (`cfbeam`, `sionna` or `deepmimo`), `variable` (the array's name, or those of its two parts),
            `axes` (such as `"MKLN"`), `aps`, `convention` (`hHx` or `hx`), `mirror_angles`, `subcarrier` (a number or
            `"all"`), `time`, `gain_db`, `users` and `draw` (`consecutive` or `random`).
    """
    radio = as_options(radio, Radio())
    file = open_channels(
        Layout(path, **layout),
        radio=radio,
        stated=[name for name in OF_RADIO if name in written_in(radio)],
        array=None if array is None else as_options(array, LINEAR),
        seed=seed,
        blocks=blocks,
    )
    count = file.count if realizations is None else realizations
    file.check_count(count)
    file.read(0, 1)  # A file that claims more than it holds says so here.
    vectors = file.blocks + 3 * file.network.antennas if file.blocks else file.subcarriers
    needed = 16 * count * vectors * math.prod(vars(file.network).values())
    check_fits(needed, f"loading {path}", "give fewer realizations, or use the command, which reads a batch at a time")
    channels = written_out(file.read(0, count))
    channels.check_values()
    for doubt in [*file.doubts, *Survey.of(channels).value_doubts(), *BlockSurvey.of(channels).doubts()]:
        warn(doubt)
    return channels


def load_codebook(path: Path, variable: Any = None) -> tuple[Tensor, list[str]]:
    """The matrix [M, B] in a file, and any doubt about it."""
    arrays = open_arrays(path)
    names, array = choose_array_or_parts(path, arrays, variable, "codebook.variable=", "codebook", 2)
    if len(array.shape) != 2 or 0 in array.shape:
        raise InputError(f"the codebook in {path} has shape {list(array.shape)}; give [antennas, beams]")
    parts = other_part(arrays, names[0]) if len(names) == 1 else None
    doubts = [f"{names[0]} in {path} is only one part; give codebook.variable=[{','.join(parts)}]"] if parts else []
    with reading(path):
        return torch.from_numpy(np.array(array.whole(), np.complex128, order="C")), doubts
