"""Refusals of an array as scikit-learn words them, since its users and its checks match on that."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from sklearn.utils.validation import check_array

import hdout


class CellTypeError(hdout.InputError, TypeError):
    """A cell is neither a number nor text, which scikit-learn calls a TypeError."""


@contextmanager
def in_sklearns_words(X: Any, fitted: Any = None) -> Iterator[None]:
    """Add scikit-learn's objection, if it has one, to hdout's refusal of `X`."""
    try:
        yield
    except hdout.InputError as error:
        if not (isinstance(X, np.ndarray) and X.ndim == 2):
            raise
        try:
            _check(X, fitted)
        except (TypeError, ValueError) as objection:
            kind = CellTypeError if isinstance(objection, TypeError) else hdout.InputError
            raise kind(f"{error} ({str(objection).splitlines()[0]})") from error
        raise


def _check(X: np.ndarray, fitted: Any) -> None:
    check_array(X, ensure_all_finite=False, ensure_min_samples=2 if fitted is None else 0)
    if fitted is not None and X.shape[1] != fitted.n_features_in_:
        raise ValueError(
            f"X has {X.shape[1]} features, but {type(fitted).__name__} is expecting "
            f"{fitted.n_features_in_} features as input."
        )
