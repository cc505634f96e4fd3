"""PyOD's contract, on top of any hdout method."""

import abc
import copy
import numbers
from typing import Any, Self

import numpy as np
from pyod.models.base import BaseDetector
from sklearn.utils.validation import check_is_fitted

import hdout
from hdout_pyod._wording import in_sklearns_words

_DEFAULT_BOUND = 0.1
# `contamination` is an estimate, and the fit needs a bound.
_HEADROOM = 1.5
# PyOD's combiners and scikit-learn's metrics refuse infinity, and square what they are given.
_LARGEST_SCORE = 1e150
_RULE_PARAMETERS = ("contamination", "false_alarm_rate")


class Adapter(BaseDetector):
    """Parameters that every detector shares.

    contamination: As in PyOD: the share of the training rows labelled 1, or a PyThresh thresholder.
    false_alarm_rate: If given, `threshold_` is the calibrated limit, and no share is forced.
    max_contamination: The most that the fit may set aside. Default: 1.5 times `contamination`,
        within 0.1 and 0.5.
    scale, random_state, n_jobs: As in `hdout.fit`.

    After `fit`, `model_` is the `hdout.Model`, and `decision_scores_` are out of sample. A new
    `contamination` or `false_alarm_rate` moves `threshold_` and `labels_` without a refit.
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
        if self.false_alarm_rate is None:
            _checked_rule(self.contamination)
        else:
            options = options | {"false_alarm_rate": self.false_alarm_rate}
        with in_sklearns_words(X):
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
        # PyOD's ensembles standardise by these, so an infinite row must not dwarf the rest.
        self.decision_scores_ = np.minimum(scores, _just_above(scores[scores < _LARGEST_SCORE]))
        self._set_n_classes(None if y is None else np.asarray(y))
        self._set_threshold(model, self.contamination, self.false_alarm_rate)
        self.model_, self.n_features_in_ = model, model.n_columns
        self.__dict__.pop("feature_names_in_", None)
        if model.columns and all(isinstance(name, str) for name in model.columns):
            self.feature_names_in_ = np.array(model.columns, dtype=object)
        return self

    def decision_function(self, X: Any) -> np.ndarray:
        """Outlier scores of `X`. Columns are matched by name if both have names."""
        check_is_fitted(self, "model_")
        with in_sklearns_words(X, fitted=self):
            return _finite(self.model_.score(X))

    def predict(self, X: Any, return_confidence: bool = False) -> Any:
        """1 for an outlier and 0 for an inlier, and optionally PyOD's confidence in each."""
        check_is_fitted(self, "model_")
        return super(Adapter, self._as_fitted()).predict(X, return_confidence)

    def predict_confidence(self, X: Any) -> np.ndarray:
        """PyOD's confidence in each of `predict`'s labels."""
        check_is_fitted(self, "model_")
        return super(Adapter, self._as_fitted()).predict_confidence(X)

    def predict_proba(self, X: Any, method: str = "linear", return_confidence: bool = False) -> Any:
        """PyOD's probabilities, from training scores that are capped so that none dwarfs the rest.

        The threshold lies halfway to the cap, so a row labelled 1 gets over 0.5 by "linear".
        """
        check_is_fitted(self, "model_")
        twin, scores = self._as_fitted(), self.decision_scores_
        # A thresholder's `threshold_` is not on the scale of the scores.
        is_share = isinstance(self._rule, float)
        limit = self.threshold_ if is_share else scores[self.labels_ == 0].max(initial=scores.min())
        twin.decision_scores_ = capped = np.minimum(scores, 2 * limit - scores.min())
        twin._mu, twin._sigma = capped.mean(), capped.std() * (np.ptp(capped) > 0)
        probabilities = super(Adapter, twin).predict_proba(X, method)
        return (probabilities, self.predict_confidence(X)) if return_confidence else probabilities

    def predict_with_rejection(
        self,
        X: Any,
        T: float = 32,
        return_stats: bool = False,
        delta: float = 0.1,
        c_fp: float = 1,
        c_fn: float = 1,
        c_r: float = -1,
    ) -> Any:
        """PyOD's labels, with -2 for doubt. A rejection's default cost is the share labelled 1."""
        check_is_fitted(self, "model_")
        cost = self._share() if c_r < 0 else c_r
        return super().predict_with_rejection(X, T, return_stats, delta, c_fp, c_fn, cost)

    def compute_rejection_stats(
        self,
        T: float = 32,
        delta: float = 0.1,
        c_fp: float = 1,
        c_fn: float = 1,
        c_r: float = -1,
        verbose: bool = False,
    ) -> Any:
        """PyOD's expected rate of rejection and its bounds, for the threshold in force."""
        check_is_fitted(self, "model_")
        twin = self._twin(self._share())
        return super(Adapter, twin).compute_rejection_stats(T, delta, c_fp, c_fn, c_r, verbose)

    def set_params(self, **params: Any) -> Self:
        """As in PyOD. On a fitted detector, the threshold follows."""
        rule = {name: params.pop(name, getattr(self, name)) for name in _RULE_PARAMETERS}
        if any(rule[name] is not getattr(self, name) for name in rule):
            self._change_rule(**rule)
        super().set_params(**params)
        if any(name.startswith("contamination__") for name in params):
            self._change_rule(**rule)
        return self

    def __setattr__(self, name: str, value: Any) -> None:
        if name in _RULE_PARAMETERS and "model_" in vars(self):
            self.set_params(**{name: value})
        else:
            super().__setattr__(name, value)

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

    def _change_rule(self, contamination: Any, false_alarm_rate: float | None) -> None:
        if "model_" in vars(self):
            self._set_threshold(self.model_, contamination, false_alarm_rate)
        self.__dict__.update(contamination=contamination, false_alarm_rate=false_alarm_rate)

    def _set_threshold(self, model: hdout.Model, contamination: Any, rate: float | None) -> None:
        if rate is None:
            twin = self._twin(_checked_rule(contamination))._process_decision_scores()
        else:
            model.false_alarm_rate = rate
            labels = model.reference.is_outlier.astype(int)
            twin = self._twin(_usable_share(labels.mean(), len(labels)))._process_decision_scores()
            twin.threshold_, twin.labels_ = model.limit, labels
        self.__dict__.update(vars(twin), contamination=self.contamination, _rule=twin.contamination)

    def _share(self) -> float:
        share = self._rule if isinstance(self._rule, float) else self.labels_.mean()
        return _usable_share(share, len(self.labels_))

    def _as_fitted(self) -> Self:
        return self._twin(self._rule)

    def _twin(self, rule: Any) -> Self:
        """PyOD fits and reads `contamination` in place. This copy spares the user's."""
        twin = copy.copy(self)
        twin.__dict__["contamination"] = rule
        return twin


def _checked_rule(contamination: Any) -> Any:
    """A share as a float, or a copy of a thresholder."""
    if isinstance(contamination, numbers.Real) and 0 < float(contamination) <= 0.5:
        return float(contamination)
    if hasattr(contamination, "fit") and hasattr(contamination, "predict"):
        return copy.deepcopy(contamination)
    raise hdout.InputError(
        f"contamination must be in (0, 0.5] or a PyThresh thresholder, not {contamination!r}. "
        "If you do not know the share, pass false_alarm_rate."
    )


def _usable_share(share: float, n_rows: int) -> float:
    """PyOD's confidence and rejection need one whole outlier among the training rows."""
    return float(share) if share * n_rows >= 1 + 1e-9 else 1.5 / n_rows


def _finite(scores: hdout.Scores) -> np.ndarray:
    if scores.unscored.any():
        raise hdout.InputError(
            f"Row {np.argmax(scores.unscored)} has nothing observed, and PyOD has no label for an "
            "unscored row. Drop such rows, or use hdout.Model.score."
        )
    return np.minimum(scores.score, _LARGEST_SCORE)


def _just_above(scores: np.ndarray) -> float:
    return float(scores.max() + np.ptp(scores))
