"""PyOD's contract, on top of any hdout method."""

import abc
import copy
import numbers
from typing import Any, Self

import numpy as np
from pyod.models.base import BaseDetector
from sklearn.utils.validation import check_is_fitted

import hdout

_DEFAULT_BOUND = 0.1
# `contamination` is an estimate, and the fit needs a bound.
_HEADROOM = 1.5
# PyOD's combiners and scikit-learn's metrics refuse infinity, and square what they are given.
_LARGEST_SCORE = 1e150


class Adapter(BaseDetector):
    """Parameters that every detector shares.

    contamination: As in PyOD: the share of the training rows labelled 1, or a PyThresh thresholder.
    false_alarm_rate: If given, `threshold_` is the calibrated limit, and no share is forced.
    max_contamination: The most that the fit may set aside. Default: 1.5 times `contamination`,
        within 0.1 and 0.5.
    scale, random_state, n_jobs: As in `hdout.fit`.

    After `fit`, `model_` is the `hdout.Model`, and `decision_scores_` are out of sample.
    """

    def __init__(
        self,
        contamination: Any,
        false_alarm_rate: float | None,
        max_contamination: float | None,
        scale: bool,
        random_state: Any,
        n_jobs: int | None,
    ) -> None:
        super().__init__(contamination=contamination)
        self.false_alarm_rate = false_alarm_rate
        self.max_contamination = max_contamination
        self.scale = scale
        self.random_state = random_state
        self.n_jobs = n_jobs

    @abc.abstractmethod
    def _method_and_options(self) -> tuple[str, dict[str, Any]]: ...

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit on `X`; `y` is ignored."""
        method, options = self._method_and_options()
        if self.false_alarm_rate is not None:
            options = options | {"false_alarm_rate": self.false_alarm_rate}
        model = hdout.fit(
            X,
            method,
            max_contamination=self._contamination_bound(),
            random_state=copy.deepcopy(self.random_state),
            scale=self.scale,
            n_jobs=self.n_jobs,
            **options,
        )
        scores = _finite(model.reference)
        # PyOD's probabilities are scaled by these, so an infinite row must not dwarf the rest.
        self.decision_scores_ = np.minimum(scores, _just_above(scores[scores < _LARGEST_SCORE]))
        self._set_n_classes(y)
        self._set_threshold(model)
        self.model_, self.n_features_in_ = model, model.n_columns
        self.__dict__.pop("feature_names_in_", None)
        if model.columns and all(isinstance(name, str) for name in model.columns):
            self.feature_names_in_ = np.array(model.columns, dtype=object)
        return self

    def decision_function(self, X: Any) -> np.ndarray:
        """Outlier scores of `X`. Columns are matched by name if both have names."""
        check_is_fitted(self, "model_")
        return _finite(self.model_.score(X))

    def predict(self, X: Any, return_confidence: bool = False) -> Any:
        """1 for an outlier and 0 for an inlier, and optionally PyOD's confidence in each."""
        check_is_fitted(self, "model_")
        return super(Adapter, self._as_fitted()).predict(X, return_confidence)

    def predict_confidence(self, X: Any) -> np.ndarray:
        """PyOD's confidence in each of `predict`'s labels."""
        check_is_fitted(self, "model_")
        return super(Adapter, self._as_fitted()).predict_confidence(X)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    def _contamination_bound(self) -> float:
        if self.max_contamination is not None:
            return self.max_contamination
        if isinstance(self.contamination, numbers.Real):
            return min(max(_HEADROOM * float(self.contamination), _DEFAULT_BOUND), 0.5)
        return _DEFAULT_BOUND

    def _set_threshold(self, model: hdout.Model) -> None:
        if self.false_alarm_rate is not None:
            self._rule = max(float(model.reference.is_outlier.mean()), 1.5 / len(model.set_aside))
        elif isinstance(self.contamination, numbers.Real):
            self._rule = float(self.contamination)
            if not 0 < self._rule <= 0.5:
                raise hdout.InputError(f"contamination must be in (0, 0.5], not {self._rule}.")
        else:
            self._rule = copy.deepcopy(self.contamination)
        fitted = self._as_fitted()._process_decision_scores()
        self.__dict__.update(vars(fitted), contamination=self.contamination)
        if self.false_alarm_rate is not None:
            self.threshold_ = model.limit
            self.labels_ = model.reference.is_outlier.astype(int)

    def _as_fitted(self) -> Self:
        """PyOD fits and reads `contamination` in place. This twin spares the user's."""
        twin = copy.copy(self)
        twin.contamination = self._rule
        return twin


def _finite(scores: hdout.Scores) -> np.ndarray:
    if scores.unscored.any():
        raise hdout.InputError(
            f"Row {np.argmax(scores.unscored)} has nothing observed, and PyOD has no label for an "
            "unscored row. Drop such rows, or use hdout.Model.score."
        )
    return np.minimum(scores.score, _LARGEST_SCORE)


def _just_above(scores: np.ndarray) -> float:
    return float(scores.max() + np.ptp(scores))
