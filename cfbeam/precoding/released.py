"""Precoders in the form of release 0.3, whose `design` takes one `Request` and has its slices after the APs."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass

from torch import Tensor

from cfbeam.channels.batch import Channels
from cfbeam.channels.codebooks import Codebook
from cfbeam.estimation.effective import Effective
from cfbeam.serving.allocation import Allocation
from cfbeam.settings import Values


class ChosenLinks:
    """What such a precoder reads of its `links`: `served` and `snr` [N, L, K], `ap_snr` [N, L], and the `codebook`."""

    def __init__(self, allocation: Allocation, known: Effective | None) -> None:
        self.codebook: Codebook = allocation.codebook
        self.served, self.snr, self.ap_snr = allocation.served[:, 0], allocation.snr[:, 0], allocation.limit[:, 0]
        self._known = known

    def effective(self, beams: Tensor) -> Tensor:
        """H [N, L, F, K, R] for the request's own `beams`."""
        assert self._known is not None, "only a precoder's design is shown the channel"
        return self._known.channel.transpose(1, 2)


@dataclass(frozen=True)
class Request:
    """What such a precoder is designed from. Its `scale` gets one without `channels`.

    Attributes:
        channels: N realizations, as the APs know them, with the streams' allocated powers.
        links: The same behind the beams.
        beams: [N, L, R].
        settings: Those that the precoder declares.
    """

    channels: Channels | None
    links: ChosenLinks
    beams: Tensor
    settings: Values


def takes_a_request(design: Callable[..., Tensor]) -> bool:
    """Whether a precoder's `design` has that form."""
    return sum(item.default is item.empty for item in inspect.signature(design).parameters.values()) == 1


def adapted_design(design: Callable[..., Tensor], known: Effective, allocation: Allocation, settings: Values) -> Tensor:
    """V [N, F, L, R, K] from a `design` that gives [N, L, F, R, K]."""
    channels = known.at_antennas.allocated(allocation.snr[:, 0])
    request = Request(channels, ChosenLinks(allocation, known), allocation.beams[:, 0], settings)
    return design(request).transpose(1, 2) * allocation.served.unsqueeze(-2)


def adapted_scale(scale: Callable[..., Tensor], allocation: Allocation, norms: Tensor, settings: Values) -> Tensor:
    """The factors [N, F, L, K] from a `scale` that takes and gives [N, L, F, K]."""
    request = Request(None, ChosenLinks(allocation, None), allocation.beams[:, 0], settings)
    return scale(request, norms.transpose(1, 2)).transpose(1, 2)
