import copy
import pickle

import numpy as np
import polars as pl
import pytest
from river import anomaly, base, checks, preprocessing

from hdout_river import Detector
from synthetic import frame, low_rank, normal

TABLE = frame(low_rank(0, 400, 6))
IS_OUTLIER = np.arange(400) % 25 == 24
TABLE[IS_OUTLIER] += 5 * normal(1, 16, 6)
ROWS = TABLE.to_dict("records")


def trained(model):
    for row in ROWS[:150]:
        model.learn_one(row)
    return model


@pytest.mark.filterwarnings("ignore::hdout.HdoutWarning")
@pytest.mark.parametrize(
    "options", [{}, {"refit_every": 100, "options": {"lags": 1, "smoothing": 0.3}}]
)
def test_rivers_own_checks_on_local_data(options, monkeypatch):
    # river would download its data set; the checks themselves are its own.
    monkeypatch.setattr(
        checks, "_yield_datasets", lambda *_, **__: [list(zip(ROWS, IS_OUTLIER, strict=True))]
    )
    model = Detector(warmup=60, seed=0, **options)
    assert isinstance(model, base.AnomalyDetector)
    assert "check_roc_auc" in [check.__name__ for check in checks.yield_checks(model)]
    checks.check_estimator(model)


def test_it_scores_zero_until_it_has_learned():
    assert Detector().score_one(ROWS[0]) == trained(Detector()).score_one(ROWS[24]) == 0


@pytest.mark.parametrize("lags", [0, 2])
def test_scoring_changes_nothing(lags):
    model = trained(Detector(warmup=100, options={"lags": lags, "smoothing": 0.2 * lags}, seed=0))
    before = pickle.dumps(model)
    assert model.score_one(ROWS[174]) == model.score_one(ROWS[174]) > 2
    model.score_one({"s1": None, "s2": 1})
    assert pickle.dumps(model) == before


def test_keys_may_be_missing_new_or_reordered():
    model = trained(Detector(warmup=100, seed=0))
    far = ROWS[174]
    assert model.score_one(dict(reversed(far.items())) | {"new": "text"}) == model.score_one(far)
    assert model.score_one({key: far[key] for key in list(far)[1:]}) > 2
    assert model.score_one({"new": 1}) == model.score_one({}) == 0


@pytest.mark.parametrize("library", [lambda t: t, lambda t: pl.DataFrame(t.to_dict("list"))])
def test_mini_batches_equal_single_rows(library):
    single, batched = trained(Detector(warmup=100, seed=0)), Detector(warmup=100, seed=0)
    batched.learn_many(library(TABLE[:150]))
    assert list(batched.score_many(library(TABLE[150:]))) == list(map(single.score_one, ROWS[150:]))
    assert batched.score_many(TABLE[150:]).index[0] == 150


@pytest.mark.parametrize(
    "wrap",
    [
        lambda d: anomaly.QuantileFilter(d, q=0.95),
        lambda d: anomaly.ThresholdFilter(d, threshold=2),
    ],
)
def test_inside_a_filter_and_a_pipeline(wrap):
    guard = wrap(Detector(warmup=100, seed=0))
    model = trained(trained(preprocessing.StandardScaler()) | guard)
    model = copy.deepcopy(model)
    guard, flags = list(model.steps.values())[-1], []
    for row in ROWS[150:]:
        flags.append(guard.classify(model.score_one(row)))
        model.learn_one(row)
    assert np.array(flags)[IS_OUTLIER[150:]].mean() > 0.85
    assert np.array(flags)[~IS_OUTLIER[150:]].mean() < 0.1


def test_a_sensor_at_its_rail_stays_an_anomaly():
    model = trained(Detector(warmup=100, seed=0))
    for row in ROWS[150:190]:
        model.learn_one(row | {"s1": 999.0})
    assert model.score_one(ROWS[190] | {"s1": 999.0}) > 2
