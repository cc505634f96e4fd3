"""What the core does for a method that fails now and then, is blind, or has unusual details."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import hdout
from synthetic import low_rank
from toys import Centroid

ROWS = low_rank(0, 151, 5)


def distance(state, X):
    return np.linalg.norm(X - state["center"], axis=1)


def with_details(details, fit=None):
    def score(state, X):
        return {"score": distance(state, X), **details(state, X)}

    return hdout.register(Centroid(fit=fit, score=score))


@pytest.mark.parametrize("hook", ["fit", "prepare"])
def test_any_one_failed_fit_is_survived(hook):
    class Flaky(Centroid):
        @hdout.hookimpl
        def hdout_fit_reference(self, X):
            assert hook != "fit" or next(calls) % 2
            return self.fit(X) | {"trusted": np.ones(len(X), bool)}

        @hdout.hookimpl
        def hdout_prepare_state(self, state):
            assert hook != "prepare" or next(calls) % 2
            return state

    calls = itertools.count()
    model = hdout.fit(ROWS, hdout.register(Flaky()), random_state=0)
    assert np.isfinite(model.reference.score).all()
    assert_array_equal(model.score([ROWS.mean(axis=0), ROWS[0] + 50]).is_outlier, [False, True])


def test_a_refit_that_fails_on_certain_rows_gets_others():
    def fit(X):
        assert len(X) % 2
        return {"center": X.mean(axis=0)}

    assert hdout.fit(ROWS, hdout.register(Centroid(fit=fit))).score(ROWS[0] + 50).is_outlier


@pytest.mark.parametrize("fit", [hdout.fit, lambda X, name: hdout.Monitor(name).fit(X)])
def test_a_score_with_a_ceiling_is_warned_of(fit):
    name = hdout.register(Centroid(score=lambda state, X: np.minimum(distance(state, X), 2)))
    with pytest.warns(hdout.HdoutWarning, match="'centroid' model may flag nothing"):
        fit(ROWS, name)


def test_so_is_one_that_fails_far_out():
    name = hdout.register(Centroid(score=lambda _, X: np.sqrt(100 - np.abs(X[:, 0])) ** -1))
    with pytest.warns(hdout.HdoutWarning, match="cannot score a row.*holds NaN"):
        hdout.fit(ROWS, name)


@pytest.mark.filterwarnings("error:.*may flag nothing")
def test_a_score_that_looks_one_way_is_not():
    model = hdout.fit(ROWS, hdout.register(Centroid(score=lambda _, X: X[:, 0])), random_state=0)
    assert model.score(ROWS[0] + 50).is_outlier


def test_a_detail_whose_width_varies_between_fits_is_padded():
    name = with_details(
        lambda state, X: {"head": X[:, : state["k"]]},
        fit=lambda X: {"center": X.mean(axis=0), "k": 2 + len(X) % 2},
    )
    head = hdout.fit(ROWS, name, max_contamination=0).reference.details["head"]
    assert np.isfinite(head[:, :2]).all()
    assert 0 < np.isnan(head[:, 2]).mean() < 1


@pytest.mark.parametrize(
    ("detail", "kind"),
    [
        (lambda X: X.argmax(axis=1), "i"),
        (lambda X: X[:, 0] > 0, "b"),
        (lambda X: ["high" if x > 1 else "ok" for x in X[:, 0]], "U"),
        (lambda X: np.where(X[:, 0] > 1, "high", "ok").astype(object), "U"),
    ],
)
def test_a_detail_keeps_its_type_in_any_batch_and_in_a_file(detail, kind, tmp_path):
    model = hdout.fit(ROWS, with_details(lambda _, X: {"d": detail(X)}))
    model.save(tmp_path / "model")
    stored = hdout.load(tmp_path / "model").reference.details["d"]
    assert_array_equal(stored, model.reference.details["d"])
    many, few = model.score(ROWS).details["d"], model.score(ROWS[:9]).details["d"]
    assert_array_equal(many[:9], few)
    assert {found.dtype.kind for found in (stored, many, few)} == {kind}
    assert kind != "U" or set(stored) == {"high", "ok"}


def test_a_detail_that_no_file_can_hold_is_refused_before_the_file_is_written(tmp_path):
    model = hdout.fit(ROWS, with_details(lambda _, X: {"d": np.full(len(X), {1})}))
    with pytest.raises(hdout.ModelFileError, match="cannot hold"):
        model.save(tmp_path / "model")
    assert not list(tmp_path.iterdir())
