"""From a teacher's answers to a trained model."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from cfbeam.channels.network import Network
from cfbeam.errors import InputError, check_choice, check_flag, check_integer, check_number
from cfbeam.learning.beamnet import BeamNet, beam_inputs, beam_patterns, fit_beamnet
from cfbeam.learning.classifiers import ESTIMATORS, FOLDS, build_chain, fit_chain, fits_needed
from cfbeam.learning.features import Scaling
from cfbeam.learning.model import Model
from cfbeam.search.conflicts import BCC_MODES


class Trainer:
    """Checks the `model` settings at once, and trains when the labels have come.

    Args:
        settings: The `model` settings.
        network: The sizes.
        codebook: [M, B], on the host.
        size: The number of training realizations.
        seed: Of the model's own randomness.

    Attributes:
        steps: How often `fit` will report progress.
    """

    def __init__(self, settings: dict[str, Any], network: Network, codebook: Tensor, size: int, seed: int) -> None:
        check_choice("model", settings["name"], [*ESTIMATORS, "beamnet"])
        check_choice("model.bcc", settings["bcc"], BCC_MODES)
        check_flag("model.gain", settings["gain"])
        self.settings, self.network, self.codebook, self.seed = settings, network, codebook, seed
        if settings["name"] == "beamnet":
            for name in ("width", "layers", "steps"):
                check_integer(f"model.{name}", settings[name])
            check_number("model.learning_rate", settings["learning_rate"], 1e-8, 1)
            self.steps = settings["steps"]
            return
        check_flag("model.grid_search", settings["grid_search"])
        self.grid = settings["grid"] if settings["grid_search"] else None
        if self.grid and size < FOLDS:
            raise InputError(f"train.size={size} is too small for model.grid_search; give at least {FOLDS}")
        self.chain = build_chain(settings, network.users, codebook.shape[1], settings["bcc"] == "full", seed)
        self.steps = fits_needed(self.chain, network.aps * network.users, self.grid)

    def fit(self, features: Tensor, beams: Tensor, teacher: dict[str, Any], progress: Callable[[], object]) -> Model:
        """Learn `beams` [N, L, K] from `link_features` [N, L, K, F]; `beamnet` does so on their device."""
        settings, scaling = self.settings, Scaling.of(features)
        predictor: Any
        if settings["name"] == "beamnet":
            predictor = BeamNet(features.shape[-1], settings["width"], settings["layers"])
            codebook, inputs = self.codebook.to(features.device), []
            for part, chosen in zip(features.split(256), beams.split(256), strict=True):
                patterns = beam_patterns(part[..., 1], codebook) * (chosen >= 0).unsqueeze(-1)
                inputs.append(beam_inputs(patterns, scaling(part)))
            fit_beamnet(
                predictor,
                torch.cat(inputs),
                beams,
                steps=settings["steps"],
                learning_rate=settings["learning_rate"],
                seed=self.seed % 2**63,
                progress=progress,
            )
        else:
            predictor, chosen_parameters = fit_chain(self.chain, scaling(features), beams, self.grid, progress)
            settings = settings | {"params": settings["params"] | chosen_parameters}
        return Model(settings, self.network, self.codebook, scaling, teacher, predictor)
