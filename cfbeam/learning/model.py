"""A trained model, with all that it must be used with."""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from cfbeam.channels.array import Array
from cfbeam.channels.batch import Channels
from cfbeam.channels.network import Network
from cfbeam.errors import InputError
from cfbeam.learning.beamnet import BeamNet
from cfbeam.learning.features import Scaling, feature_names, link_features


def check_array(model: str, array: Array) -> None:
    """Refuse an array that a kind of model cannot follow. The classifiers learn any from their labels."""
    if model == "beamnet" and not array.plain:
        raise InputError("beamnet works from the beam patterns of a linear array; use model=forest or algo=geometry")


@dataclass(frozen=True)
class Model:
    """What `algo=learned` chooses its beams by.

    Attributes:
        settings: The `model` settings that it was trained with.
        network: The sizes that it fits.
        codebook: [M, B], the beams that it fits, on the host.
        scaling: Of its features.
        teacher: The settings of the search and channels that it learned from.
        predictor: A `BeamNet`, or a fitted `BeamChain`.
    """

    settings: dict[str, Any]
    network: Network
    codebook: Tensor
    scaling: Scaling
    teacher: dict[str, Any]
    predictor: Any

    @property
    def features(self) -> tuple[str, ...]:
        """The arrays of `Channels` that it reads."""
        return feature_names(self.settings["gain"])

    def check(self, network: Network, codebook: Tensor, array: Array) -> None:
        """Refuse a network, a codebook [M, B] or an array that it was not trained for."""
        check_array(self.settings["name"], array)
        if network != self.network:
            raise InputError(
                f"algo.model was trained for {self.network}, not for {network}; "
                f"run it with network={self.network}, or train another with task=train"
            )
        if codebook.shape != self.codebook.shape or not torch.allclose(codebook, self.codebook, atol=1e-6):
            raise InputError(
                f"algo.model was trained with another codebook, of {self.codebook.shape[1]} beams; "
                "give the same codebook settings, or train another with task=train"
            )

    def choose(self, channels: Channels, served: Tensor | None, enforce_bcc: bool) -> Tensor:
        """Beams [N, L, K] for the links that are `served` [N, L, K] (`None`: all), and -1 for the others."""
        device = channels.h.device
        features = link_features(channels, self.settings["gain"])
        scaled = self.scaling(features)
        if isinstance(self.predictor, BeamNet):
            return self.predictor.to(device).choose(
                features[..., 1], scaled, self.codebook.to(device), served, enforce_bcc
            )
        on = None if served is None else served.flatten(1).cpu().numpy()
        beams = self.predictor.decode(scaled.flatten(1).cpu().numpy(), on, enforce_bcc)
        return torch.from_numpy(beams).view(features.shape[:3]).to(device)
