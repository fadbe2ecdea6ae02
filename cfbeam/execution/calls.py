"""What the library's verbs share: the checks of their arguments, and the batches with their progress bar."""

import warnings
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any

from torch import Tensor

from cfbeam.channels.batch import Channels
from cfbeam.channels.block_survey import BlockSurvey
from cfbeam.channels.survey import Survey
from cfbeam.compute.memory import check_fits
from cfbeam.compute.threads import alone
from cfbeam.errors import InputError, check_integer, warn
from cfbeam.execution import footprint
from cfbeam.execution.batches import Batch, in_batches
from cfbeam.methods.doubts import examine
from cfbeam.methods.keywords import given_keywords
from cfbeam.methods.method import Method
from cfbeam.methods.sizes import check_network, sizes_for
from cfbeam.search.engines import engine_on
from cfbeam.serving.clusters import Clusters, checked_mask

Function = Callable[..., Any]

OF_EVERY_BLOCK = ("precoders", "h", "h_estimate")
"""The arrays of a solution that grow with the blocks."""


def method_keywords(arguments: dict[str, Any], *others: str) -> dict[str, Any]:
    """Those of a verb's `arguments` that describe the method, which the `others` do not."""
    keywords = {name: value for name, value in arguments.items() if name not in others}
    check_type(channels := keywords.pop("channels"))
    keywords = given_keywords(keywords, keywords.pop("options"))
    if is_mask(mask := keywords.get("clusters", "")):
        keywords["clusters"] = by_batch(checked_mask("clusters", mask, channels), channels)
    return keywords


def is_mask(clusters: object) -> bool:
    """Whether that keyword is an array, and no rule."""
    return not isinstance(clusters, Clusters | str | Mapping) and not callable(clusters)


def by_batch(values: Tensor, channels: Channels, by_slice: bool = False) -> Function:
    """An array [N, ...] or [N, F, ...] for all the `channels`, as a user's function that gets part after part."""

    def given(batch: Channels, *beams: Tensor, codebook: Any = None, serves: Any = None) -> Tensor:
        some = values[batch.first - channels.first :][: len(batch)]
        if by_slice:
            return some[:, batch.first_block :][:, : batch.h.shape[1]] if batch.h.ndim == 5 else some[:, 0]
        return some

    return given


def checked_batch_size(method: Method, channels: Channels, batch_size: int | None, unwanted: Collection[str]) -> int:
    """Refuse a method that does not fit the channels, warn of doubts, and return how many to solve at once."""
    check_network(method, channels.network, channels.array)
    sizes = sizes_for(method, channels)
    fitting = footprint.batch_size(method, sizes, channels.h.device, unwanted)
    remedy = "give keep_blocks=False, or take fewer drops at a time"
    check_fits(
        2 * len(channels) * footprint.kept_bytes(method, sizes, unwanted), "keeping every block's precoders", remedy
    )
    size = fitting if batch_size is None else batch_size
    check_integer("batch_size", size)
    examine(method, channels)
    return size


def batches_of(
    method: Method, channels: Channels, size: int, unwanted: Collection[str], bar: Any, timed: bool = False
) -> Iterator[Batch]:
    """`in_batches` for channels in memory. The realizations are added to a `progress_bar`, if there is one."""
    earlier = 0 if bar is None else bar.n

    def read(first: int, count: int) -> Channels:
        return channels[first : first + count]

    def show(done: int) -> None:
        if bar is not None:
            bar.update(earlier + done - bar.n)

    return in_batches(method, read, range(len(channels)), size, channels.h.device, show, unwanted, timed)


def is_on_worker(method: Method, channels: Channels) -> bool:
    """Whether the work is done on the compiled engine's threads, so that torch's own should stay asleep."""
    return engine_on(channels.h.device, method.settings["engine"]) == "compiled"


def progress_bar(total: int, **options: Any) -> Any:
    """A progress bar: a widget in a notebook that has them, and otherwise text."""
    with warnings.catch_warnings(action="ignore"):
        from tqdm.auto import tqdm
    return tqdm(total=total, unit=" realizations", **options)


def check_type(channels: Channels) -> None:
    """Refuse anything else."""
    if not isinstance(channels, Channels):
        raise InputError(f"channels is a {type(channels).__name__}; wrap your array as Channels(h, stream_snr)")


def check_values(channels: Channels, on_worker: bool = False) -> None:
    """Refuse values that no channel has, and warn of unlikely ones."""

    def doubts() -> list[str]:
        channels.check_values()
        return Survey.of(channels).doubts()

    for doubt in alone(doubts, on_worker):
        warn(doubt)


def warn_about_blocks(channels: Channels) -> None:
    """Say if they depend on each other, or contradict their covariance."""
    for doubt in BlockSurvey.of(channels).doubts():
        warn(doubt)
