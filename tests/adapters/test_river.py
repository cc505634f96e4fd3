import copy
import pickle

import numpy as np
import polars as pl
import pytest
from river import anomaly, base, checks, preprocessing

import hdout
from hdout_river import Detector, Filter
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
        Filter,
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


CLEAN = frame(low_rank(2, 1200, 4, rank=2))
STEPPED = CLEAN + np.array([0, 8, 0, 0])


def flags(guard, table):
    found = []
    for row in table.to_dict("records"):
        found.append(guard.classify(guard.score_one(row)))
        guard.learn_one(row)
    return np.array(found)


def protecting(detector):
    return anomaly.ThresholdFilter(detector, threshold=2)


def test_refits_inside_our_filter_follow_a_drift_and_still_alarm():
    drifting = CLEAN + np.linspace(0, 2, 1200)[:, None] * np.array([0, 1, 0, 0])
    frozen, refitted = (Filter(Detector(refit_every=every, seed=0)) for every in (None, 100))
    assert flags(refitted, drifting)[-400:].mean() < 0.06 < flags(frozen, drifting)[-400:].mean()
    assert flags(refitted, STEPPED[:20]).all()


@pytest.mark.parametrize("wrap", [protecting, Filter])
@pytest.mark.parametrize("lasted", [60, 300])
@pytest.mark.parametrize("remedy", ["accept", "rebaseline"])
@pytest.mark.filterwarnings("ignore:.*may be stale")
def test_an_operator_frees_it_from_a_lasting_step(wrap, lasted, remedy):
    guard = wrap(Detector(seed=0))
    flags(guard, CLEAN[:250])
    guard = pickle.loads(pickle.dumps(guard))
    assert flags(guard, STEPPED[250 : 250 + lasted]).all()
    detector = guard.anomaly_detector
    getattr(detector if lasted == 60 else detector.monitor, remedy)()
    assert detector.monitor.n_rows == pytest.approx(250 + lasted, abs=5)
    assert flags(guard, STEPPED[600:1000]).mean() < 0.06
    back = flags(guard, CLEAN[1000:1030])
    assert back.all() if remedy == "rebaseline" else back.mean() < 0.15


def test_accepting_leaves_out_a_fault_that_was_over():
    guard, fault = protecting(Detector(seed=0)), CLEAN + np.array([0, 0, 0, 30])
    for part in (CLEAN[:250], fault[250:300], CLEAN[300:350], STEPPED[350:450]):
        flags(guard, part)
    guard.anomaly_detector.accept()
    assert flags(guard, fault[450:470]).all()


def test_a_change_that_lasts_is_accepted_unattended():
    guard = Filter(Detector(accept_after=100, seed=0)).clone()
    flags(guard, CLEAN[:250])
    found = flags(guard, STEPPED[250:600])
    assert found[:100].all()
    assert found[110:].mean() < 0.06
    assert guard.anomaly_detector.monitor.events[0].accepted


def test_inside_a_protecting_filter_that_cannot_work_and_it_says_so():
    guard = protecting(Detector(accept_after=30, seed=0))
    flags(guard, CLEAN[:200])
    with pytest.warns(hdout.HdoutWarning, match="use hdout_river.Filter"):
        flags(guard, STEPPED[200:250])


def test_a_frame_that_was_only_scored_is_never_accepted():
    detector = Detector(seed=0)
    detector.learn_many(CLEAN[:200])
    detector.score_many(STEPPED[:50])
    with pytest.raises(hdout.InputError, match="no event to accept"):
        detector.accept()


def test_a_quantile_filter_keeps_its_rate_if_it_is_put_on_after_the_warm_up():
    rates = []
    for seed in range(4):
        table, detector = frame(low_rank(seed, 400, 4, rank=2)), Detector(seed=0)
        detector.learn_many(table[:200])
        rates.append(flags(anomaly.QuantileFilter(detector, q=0.95), table[200:]).mean())
    assert 0.03 < np.mean(rates) < 0.09
