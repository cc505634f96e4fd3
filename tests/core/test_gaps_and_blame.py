import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hdout
from synthetic import BUILT_IN, MAIN, frame, low_rank, normal

ROWS = low_rank(0, 1300, 12)
REFERENCE, NEW = ROWS[:300], ROWS[300:]
BROKEN = np.arange(len(NEW)) % 12
FAULTY = NEW + 5 * np.eye(12)[BROKEN]


def with_gaps(X, share, keep=None):
    gaps = np.random.default_rng(1).random(X.shape) < share
    gaps[np.arange(len(X)), 0 if keep is None else keep] = False
    return np.where(gaps, np.nan, X)


@pytest.fixture(scope="module", params=MAIN)
def model(request):
    return hdout.fit(REFERENCE, request.param, false_alarm_rate=0.05, random_state=0)


@pytest.mark.parametrize("share", [0.1, 0.5])
def test_gaps_do_not_raise_false_alarms(model, share):
    assert (
        model.score(with_gaps(NEW, share)).is_outlier.mean()
        < model.score(NEW).is_outlier.mean() + 0.02
    )


def test_gaps_do_not_hide_a_fault(model):
    assert model.score(with_gaps(FAULTY, 0.15, BROKEN)).is_outlier.mean() > 0.95


def test_a_row_with_gaps_scores_the_same_alone(model):
    batch = with_gaps(NEW[:20], 0.3)
    assert_allclose([model.score(row).score[0] for row in batch], model.score(batch).score)


def test_an_empty_row_is_unscored_and_infinity_is_an_outlier(model):
    batch = NEW[:4].copy()
    batch[0], batch[1, 3], batch[2, 3:5] = np.nan, np.inf, [-np.inf, np.nan]
    with pytest.warns(hdout.HdoutWarning, match="not scored"):
        scores = model.score(batch)
    assert scores.unscored.tolist() == [True, False, False, False]
    assert np.isnan(scores.p_value[0])
    assert scores.is_outlier[1:3].all()
    assert_array_equal(scores.p_value[1:3], 0)
    parts = model.explain(batch)
    assert np.isnan(parts[0]).all()
    assert_array_equal(parts[1:3].argmax(axis=1), 3)


@pytest.mark.parametrize("method", ["auto", "fasthcs"])
def test_gaps_in_the_reference_cost_neither_the_rate_nor_the_power(method):
    reference = with_gaps(REFERENCE, 0.15)
    reference[0], reference[1, 2] = np.nan, np.inf
    model = hdout.fit(reference, method, false_alarm_rate=0.05, random_state=0)
    assert model.set_aside[:2].all()
    assert model.reference.unscored[0]
    assert model.reference.is_outlier[1]
    rates = []
    for seed in range(8):
        rows = low_rank(seed, 1000, 12)
        other = hdout.fit(
            with_gaps(rows[:300], 0.15), method, false_alarm_rate=0.05, random_state=0
        )
        rates.append(other.score(rows[300:]).is_outlier.mean())
    assert 0.03 < np.mean(rates) < 0.07
    assert model.score(FAULTY).is_outlier.mean() > 0.98


def test_screen_reports_empty_and_infinite_rows():
    X = with_gaps(REFERENCE, 0.02)
    X[0], X[1, 2] = np.nan, np.inf
    scores = hdout.screen(X, "pcout", random_state=0)
    assert_array_equal(np.flatnonzero(scores.unscored), [0])
    assert scores.is_outlier[1]
    assert len(scores.details["weight"]) == len(X)


@pytest.mark.parametrize("method", BUILT_IN)
def test_explain_names_the_broken_column_and_adds_up(method):
    model = hdout.fit(REFERENCE, method, random_state=0)
    batch = with_gaps(FAULTY[:200], 0.05, BROKEN[:200])
    parts = model.explain(batch)
    assert np.mean(parts.argmax(axis=1) == BROKEN[:200]) > 0.97
    assert_allclose(parts.sum(axis=1), model.score(batch).score)
    assert not parts[np.isnan(batch)].any()


def test_explain_gives_a_frame_for_a_frame():
    model = hdout.fit(frame(REFERENCE), random_state=0)
    batch = frame(FAULTY).iloc[5:8, ::-1]
    assert model.explain(batch).idxmax(axis=1).to_dict() == {5: "s5", 6: "s6", 7: "s7"}
    assert model.explain(pl.DataFrame(batch.to_dict("list")))["s6"].arg_max() == 1


@pytest.mark.parametrize("method", ["auto", "locout", "pyod:KNN"])
def test_gaps_do_not_raise_false_alarms_between_modes(method):
    rows = normal(0, 1400, 6) + 8 * normal(1, 4, 6)[np.arange(1400) % 4]
    model = hdout.fit(rows[:400], method, max_contamination=0, random_state=0)
    rates = [model.score(with_gaps(rows[400:], share)).is_outlier.mean() for share in (0, 0.4)]
    assert rates[1] < rates[0] + 0.02


def test_a_column_that_is_rarely_measured_keeps_its_spread():
    rates = []
    for seed in range(6):
        rows = normal(seed, 900, 5)
        rows[20:400, 4] = np.nan
        rates.append(hdout.fit(rows[:400], random_state=0).score(rows[400:]).is_outlier.mean())
    assert np.mean(rates) < 0.03
    rows[5:400, 4] = np.nan
    with pytest.raises(hdout.InputError, match=r"Column 4 .* too few"):
        hdout.fit(rows[:400])
