"""The paper's four classifiers, on scikit-learn."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch
from sklearn.ensemble import RandomForestClassifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV, KFold, ParameterGrid
from sklearn.neural_network import MLPClassifier
from sklearn.svm import SVC, LinearSVC
from threadpoolctl import threadpool_limits
from torch import Tensor

from cfbeam.errors import InputError, check_choice
from cfbeam.learning.classifier_chain import OUTPUTS, BeamChain

ESTIMATORS = {
    "forest": RandomForestClassifier,
    "mlp": MLPClassifier,
    "linear_svm": LinearSVC,
    "gaussian_svm": SVC,
    "published_mlp": MLPClassifier,
    "published_linear_svm": SVC,
    "published_gaussian_svm": SVC,
}
FOLDS = 5


def build_chain(settings: Mapping[str, Any], users: int, beams: int, enforce_bcc: bool, seed: int) -> BeamChain:
    """An unfitted chain from the `model` settings, which are checked here."""
    name, outputs = settings["name"], settings["outputs"]
    check_choice("model.outputs", outputs, OUTPUTS)
    if outputs == "native" and name != "forest":
        raise InputError(f"model={name} has no native multi-output form; use model=forest or model.outputs=chain")
    estimator = ESTIMATORS[name](random_state=seed % 2**32)
    for section in ("params", "grid"):
        if not isinstance(settings[section], dict):
            raise InputError(
                f"model.{section}={settings[section]} is not valid; set one at a time, as model.{section}.NAME"
            )
        for key, value in settings[section].items():
            check_choice(f"a name in model.{section}", key, estimator.get_params())
            if section == "grid" and not (isinstance(value, list) and value):
                raise InputError(f"model.grid.{key}={value} is not valid; give a list, as in [1,10]")
            for option in value if section == "grid" else [value]:
                _check_parameter(name, f"model.{section}.{key}", {key: option})
    estimator.set_params(**settings["params"])
    return BeamChain(estimator, users, beams, outputs, enforce_bcc, n_jobs=torch.get_num_threads())


def _check_parameter(name: str, setting: str, parameter: dict[str, Any]) -> None:
    """Let scikit-learn judge a value now, on a toy problem, rather than after the teacher has run."""
    toy = np.arange(40).reshape(-1, 1)
    try:
        with warnings.catch_warnings(action="ignore"):
            ESTIMATORS[name](random_state=0).set_params(**parameter).fit(toy, toy[:, 0] // 20)
    except (ValueError, TypeError) as error:
        raise InputError(f"{setting} is not valid: {' '.join(str(error).split())}") from None


def fits_needed(chain: BeamChain, links: int, grid: Mapping[str, list[Any]] | None) -> int:
    """How many classifiers `fit_chain` will fit."""
    return (1 if chain.outputs == "native" else links) * (1 + (FOLDS * len(ParameterGrid(grid)) if grid else 0))


def fit_chain(
    chain: BeamChain,
    features: Tensor,
    beams: Tensor,
    grid: Mapping[str, list[Any]] | None,
    progress: Callable[[], object],
) -> tuple[BeamChain, dict[str, Any]]:
    """Fit to normalized `features` [N, L, K, F] and `beams` [N, L, K].

    Returns:
        The chain, and the parameters that 5-fold cross-validation chose from the `grid`, if any.
    """
    X, y = features.flatten(1).cpu().numpy(), beams.flatten(1).cpu().numpy()
    # The links already fill the cores. An MLP's limit on epochs is a setting, so reaching it is no news.
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        warnings.filterwarnings("ignore", "The number of unique classes|Got `batch_size`")
        if not grid:
            return chain.fit(X, y, progress), {}
        prefixed = {f"estimator__{key}": values for key, values in grid.items()}
        search = GridSearchCV(chain, prefixed, cv=KFold(FOLDS), error_score="raise").fit(X, y, progress=progress)
    return search.best_estimator_, {key: search.best_params_[f"estimator__{key}"] for key in grid}
