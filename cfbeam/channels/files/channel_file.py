"""Users' channel files, read a batch at a time."""

import math
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from cfbeam.channels.batch import Channels
from cfbeam.channels.fading import NUMBERS_AT_ONCE
from cfbeam.channels.files.arrays import SLAB, reading
from cfbeam.channels.files.axes import NamedAxes, spell
from cfbeam.channels.files.companions import ERRORS, clearly_best, plausible
from cfbeam.channels.files.contents import Contents
from cfbeam.channels.files.facts import LOSS_IN_SNR
from cfbeam.channels.files.layouts import Layout
from cfbeam.channels.given import real_tensor
from cfbeam.channels.survey import angle_doubts, stands_for
from cfbeam.compute.randomness import Stream, uniform

LINKS_SEEN, BLOCKS_SEEN = 1024, 50
"""Of h, to tell the order of another array's axes."""


class ChannelFile(Contents):
    """A file whose realizations can be read."""

    def __init__(self, layout: Layout, **others: Any) -> None:
        super().__init__(layout, **others)
        if any(len(ways) > 1 for _, ways in self.readings.values()):
            self._settle_axes()
        if "angle" in self.companions:
            self.doubts += angle_doubts(self.read(0, min(self.count, 16)), self.mirror)

    def _settle_axes(self) -> None:
        """Where equal lengths allow several orders: the one that fits h, or else the documented one, with a doubt."""
        count = min(self.count, max(1, LINKS_SEEN // (self.network.aps * self.network.users)))
        h = self.read_h(0, count, range(min(self.blocks or 1, BLOCKS_SEEN))).numpy()
        told_by_h: dict[str, str] = {}
        for name in sorted(self.readings, key=lambda name: name != "path_loss_db"):
            key, ways = self.readings[name]
            if len(ways) == 1:
                continue
            with self._watch.unchanged(), reading(self.path):
                values = {way: self._companion(name, way, 0, count).numpy() for way in ways}
            ways = plausible(name, values)
            if len(ways) == 1:
                best: NamedAxes | None = ways[0]
            elif name in ERRORS:
                best = clearly_best(ways, [ERRORS[name](values[way], h) for way in ways])
                if best is not None:
                    told_by_h[name] = best.axes
            else:  # It is taken to be in the path loss's order.
                best = next((way for way in ways if way.axes == told_by_h.get("path_loss_db")), None)
            chosen = ways[0] if best is None else best
            self.companions[name] = key, chosen
            self.notes.append(f"{key} {list(chosen.shape)} read as {spell(chosen.axes)}")
            if best is None:
                self.doubts.append(
                    f"{key} in {self.path} is read as {spell(chosen.axes)}, but its axes have equal lengths, so it "
                    f"could also be {spell(ways[1].axes)}; if so, save it in the first order"
                )

    def _companion(self, name: str, array: NamedAxes, first: int, count: int) -> Tensor:
        """An array beside h, for so many realizations from the `first` on."""
        if name == "initial_beams":
            values = array.read("NILK", {"N": slice(first, first + count)})
        else:
            values = self._take(array, "MW" * (name == "covariance"), first, count)
        if name == "covariance":
            return self._as_ours(torch.from_numpy(np.array(values, complex)), 2)
        return real_tensor(name, np.array(values), "cpu")

    def read(self, first: int, count: int) -> Channels:
        """Realizations `first` to `first + count - 1`."""
        h = self.read_h(first, count, range(1))
        arrays: dict[str, Any] = {"stream_snr": self.radio.stream_snr(self.network.users)}
        with self._watch.unchanged(), reading(self.path):
            arrays |= {name: self._companion(name, array, first, count) for name, (_, array) in self.companions.items()}
        if self.blocks and "covariance" not in arrays:
            arrays["covariance"] = self._sample_covariance(first, count)
        for name in set(self.mirrored) & set(arrays):
            arrays[name] *= -1
        if self.gain_db and "path_loss_db" in arrays:
            arrays["path_loss_db"] -= self.gain_db
        power = None if self.facts.get(LOSS_IN_SNR) else self.radio.tx_power_dbm
        known: dict[str, Any] = {"tx_power_dbm": power, "bandwidth_hz": self.radio.bandwidth_hz, "array": self.array}
        channels = Channels(h, **arrays, **known, first=first)
        if self.blocks:
            channels = channels.changed(blocks=self.blocks, read_blocks=self.read_blocks)
        return channels.changed(power_assumed=not (self.power_known or stands_for(channels, self.radio)))

    def read_blocks(self, drops: Channels, blocks: range) -> Tensor:
        """`h` of some of the file's consecutive drops."""
        return self.read_h(drops.first, len(drops), blocks)

    def read_h(self, first: int, count: int, blocks: range) -> Tensor:
        """The channels alone, [count, F, L, K, M]: in those `blocks` if the file is read as drops."""
        slices, tail, picked = self.subcarriers, "MF", {}
        if self.blocks:
            slices, tail, picked = len(blocks), "MT", {"T": slice(blocks.start, blocks.stop)}
        h = torch.empty(count, slices, *vars(self.network).values(), dtype=torch.complex128, device="cpu")
        step = max(1, SLAB // (16 * h[0].numel() * self.h.sizes.get("P", 1)))
        with self._watch.unchanged(), reading(self.path):
            for start in range(0, count, step):
                values = self._take(self.h, tail, first + start, min(step, count - start), **picked)
                h.numpy()[start : start + step] = np.moveaxis(values, -1, 1)
        return self._as_ours(h, 1)

    def _as_ours(self, values: Tensor, degree: int) -> Tensor:
        """Turn h, or its products of that `degree`, to this project's convention, and apply the gain. In place."""
        if self.convention == "hx":
            values.conj_physical_()
        return values.mul_(10 ** (degree * self.gain_db / 20)) if self.gain_db else values

    def _sample_covariance(self, first: int, count: int) -> Tensor:
        """[count, L, K, M, M], over all the blocks that the file has."""
        held, step = self.h.sizes["T"], max(1, NUMBERS_AT_ONCE // math.prod(vars(self.network).values()))
        total = np.zeros((), complex)
        for start in range(0, held, step):
            h = np.moveaxis(self.read_h(first, count, range(start, min(held, start + step))).numpy(), 1, -1)
            total = total + h @ h.conj().swapaxes(-1, -2)
        return torch.from_numpy(total / held)

    def _take(self, array: NamedAxes, tail: str, first: int, count: int, **picked: slice) -> NDArray[Any]:
        """[count, L, K, *tail] of an array with one of the file's layouts."""
        picked |= self.picked
        if "R" not in array.sizes:
            return array.read("NLK" + tail, {"N": slice(first, first + count), **picked})
        users = self.network.users
        if self.random:
            drawn = draw_receivers(array.sizes["R"], users, self.seed, first, count)
            needed, place = np.unique(drawn.ravel(), return_inverse=True)
            values = array.read("RL" + tail, {"R": needed, **picked})[place]
        else:
            values = array.read("RL" + tail, {"R": slice(first * users, (first + count) * users), **picked})
        return values.reshape(count, users, *values.shape[1:]).swapaxes(1, 2)


def draw_receivers(receivers: int, users: int, seed: int, first: int, count: int) -> NDArray[np.int64]:
    """For each realization, K different receivers in random order: [count, K]."""
    drawn = (uniform(seed, Stream.USERS, first, count, (users,)) * (receivers - np.arange(users))).astype(np.int64)
    for user in range(1, users):
        for earlier in np.sort(drawn[:, :user]).T:
            drawn[:, user] += drawn[:, user] >= earlier
    return drawn
