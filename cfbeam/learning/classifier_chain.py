"""A classifier chain for multiclass labels, which scikit-learn's own does not support.

Under BCC, each link's classifier takes its best beam among those still allowed, and leaves one for each user to come.
"""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
import torch
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, MultiOutputMixin, clone
from sklearn.dummy import DummyClassifier
from sklearn.utils.parallel import Parallel, delayed
from sklearn.utils.validation import check_is_fitted, validate_data

from cfbeam.compute.tensors import first_best
from cfbeam.errors import check_choice
from cfbeam.search.conflicts import Ownership

OUTPUTS = ("chain", "independent", "native")
UNSEEN = -1e30
"""The score of a beam that a link never had in training: it is taken only if BCC leaves no other."""

Array = NDArray[Any]


class BeamChain(MultiOutputMixin, BaseEstimator):
    """Predicts the L·K beams of a network, link by link in (AP, user) order.

    Args:
        estimator: The classifier of one link.
        users: K.
        beams: B.
        outputs: `chain` shows each link's classifier the beams of the links before it, and
            `independent` does not. `native` fits `estimator` once, to all labels.
        enforce_bcc: Whether a link takes its best beam among those still allowed, or of all.
        n_jobs: Threads that fit the links' classifiers.

    >>> from sklearn.tree import DecisionTreeClassifier
    >>> chain = BeamChain(DecisionTreeClassifier(), users=2, beams=4).fit([[0], [1]], [[0, 3], [2, 1]])
    >>> chain.predict([[1]]).tolist()
    [[2, 1]]
    """

    def __init__(
        self,
        estimator: Any,
        users: int,
        beams: int,
        outputs: str = "chain",
        enforce_bcc: bool = True,
        n_jobs: int | None = None,
    ) -> None:
        self.estimator = estimator
        self.users = users
        self.beams = beams
        self.outputs = outputs
        self.enforce_bcc = enforce_bcc
        self.n_jobs = n_jobs

    def fit(self, X: Array, y: Array, progress: Callable[[], object] | None = None) -> Self:
        """Learn beams y [N, L·K] from features X [N, F]. `progress` is called after each classifier."""
        check_choice("model.outputs", self.outputs, OUTPUTS)
        X, y = validate_data(self, X, y, multi_output=True)
        y = y.reshape(len(y), -1)
        if y.shape[1] % self.users or y.min() < -1 or y.max() >= self.beams:
            raise ValueError(f"y must hold {self.users} beams for each AP, from -1 (off) to {self.beams - 1}")
        self.n_links_ = y.shape[1]

        def fit_link(link: int) -> Any:
            constant = (y[:, link] == y[0, link]).all()
            return (DummyClassifier() if constant else clone(self.estimator)).fit(self._inputs(X, y, link), y[:, link])

        if self.outputs == "native" and self.n_links_ > 1:
            jobs = [delayed(clone(self.estimator).set_params(n_jobs=self.n_jobs).fit)(X, y)]
        else:
            jobs = [delayed(fit_link)(link) for link in range(self.n_links_)]
        self.estimators_ = []
        for fitted in Parallel(self.n_jobs, prefer="threads", return_as="generator")(jobs):
            # Threads would add the trees' votes in a varying order.
            self.estimators_.append(fitted.set_params(n_jobs=None) if hasattr(fitted, "n_jobs") else fitted)
            if progress is not None:
                progress()
        return self

    def predict(self, X: Array) -> Array:
        """Beams [N, L·K] for features X [N, F]."""
        return self.decode(X, None, self.enforce_bcc)

    def score(self, X: Array, y: Array) -> float:
        """The share of the labels y [N, L·K] that are predicted exactly."""
        return float(np.mean(self.predict(X) == np.reshape(y, (len(y), -1))))

    def decode(self, X: Array, served: Array | None, enforce_bcc: bool) -> Array:
        """Beams [N, L·K] for the links that are `served` [N, L·K] (`None`: all), and -1 for the others."""
        check_is_fitted(self)
        X = validate_data(self, X, reset=False)
        beams = np.full((len(X), self.n_links_), -1)
        on = np.ones_like(beams, dtype=bool) if served is None else served
        ownership = Ownership(torch.from_numpy(on).unflatten(1, (-1, self.users)), self.beams, enforce_bcc)
        joint = self.estimators_[0].predict_proba(X) if len(self.estimators_) < self.n_links_ else None
        for link in range(self.n_links_):
            scores = np.full((len(X), self.beams + 1), UNSEEN)  # The last column takes the label -1.
            if joint is None:
                estimator = self.estimators_[link]
                scores[:, estimator.classes_] = _class_scores(estimator, self._inputs(X, beams, link))
            else:
                scores[:, self.estimators_[0].classes_[link]] = joint[link]
            user = torch.full((len(X), 1), link % self.users, device="cpu")
            best = first_best(torch.from_numpy(scores[:, :-1]), ownership.allowed(user))
            beams[:, link] = np.where(on[:, link], best.numpy(), -1)
            ownership.claim(user, torch.from_numpy(beams[:, link]))
        return beams

    def _inputs(self, X: Array, beams: Array, link: int) -> Array:
        """What a link's classifier sees: in a chain, also the earlier beams, at about unit variance."""
        earlier = beams[:, : link if self.outputs == "chain" else 0]
        return np.hstack([X, ((earlier + 0.5) / self.beams - 0.5) * np.sqrt(12)])


def _class_scores(estimator: Any, X: Array) -> Array:
    """[N, classes], higher for the likelier class."""
    if hasattr(estimator, "predict_proba"):
        return estimator.predict_proba(X)
    margin = estimator.decision_function(X)
    return np.column_stack([-margin, margin]) if margin.ndim == 1 else margin
