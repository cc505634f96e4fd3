import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hdout
from hdout._model.calibration import Calibration
from hdout._model.folds import Folds
from synthetic import low_rank, normal
from toys import Centroid


def mean_rate(make_rows, n, repeats=8, **options):
    rates = []
    for seed in range(repeats):
        rows = make_rows(seed, n + 1000)
        rates.append(
            hdout.fit(rows[:n], random_state=seed, **options).score(rows[n:]).is_outlier.mean()
        )
    return np.mean(rates)


@pytest.mark.parametrize("method", ["auto", "fasthcs", "pcout", "centroid"])
@pytest.mark.parametrize(("n", "p"), [(150, 10), (60, 200)])
def test_new_clean_rows_are_flagged_at_the_rate_asked_for(method, n, p):
    hdout.register(Centroid())
    rate = mean_rate(
        lambda seed, rows: low_rank(seed, rows, p), n, method=method, false_alarm_rate=0.05
    )
    assert 0.025 < rate < 0.08


def test_long_tails_are_not_trimmed_away():
    def student(seed, n):
        return low_rank(seed, n, 15) / np.sqrt(np.random.default_rng(seed).chisquare(5, (n, 1)) / 5)

    assert mean_rate(student, 300) < 0.025


def test_the_rate_can_change_without_a_refit():
    rows = low_rank(0, 2300, 6)
    model = hdout.fit(rows[:300], random_state=0)
    model.false_alarm_rate = 0.2
    scores = model.score(rows[300:])
    assert model.limit == hdout.fit(rows[:300], random_state=0, false_alarm_rate=0.2).limit
    assert_array_equal(scores.is_outlier, scores.p_value < 0.2)
    assert model.reference.is_outlier.mean() == pytest.approx(0.2, abs=0.01)


def test_reference_scores_are_on_the_scale_of_new_rows():
    def ratio(rows):
        model = hdout.fit(rows[:60], random_state=0)
        return np.median(model.reference.score) / np.median(model.score(rows[60:]).score)

    ratios = [ratio(low_rank(seed, 560, 400)) for seed in range(6)]
    assert np.mean(ratios) == pytest.approx(1, rel=0.03)


@pytest.mark.parametrize("scores", [np.exp(normal(0, 50)), normal(0, 50), np.arange(50.0) // 10])
def test_limits_and_p_values_are_inverses(scores):
    calibration = Calibration(scores)
    rates = [0.5, 0.1, 0.01, 1e-6]
    limits = np.array([calibration.limit(rate) for rate in rates])
    assert_allclose(calibration.p_values(limits), rates)
    probes = np.r_[limits, scores, -5, 0, np.inf, np.nan]
    assert_allclose([calibration.p_value(score) for score in probes], calibration.p_values(probes))


def test_the_tail_model_is_right_for_an_exponential_tail_far_below_one_over_n():
    draws = np.random.default_rng(0).exponential(size=(3000, 100))
    assert np.mean([1 / Calibration(np.exp(x)).limit(1e-3) for x in draws]) == pytest.approx(
        1e-3, rel=0.5
    )


def test_no_row_is_scored_by_a_fit_that_saw_it():
    trusted = np.arange(100) % 7 > 0
    pairs = Folds(5).split(trusted, 4)
    assert_array_equal(np.concatenate([held for _, held in pairs]), np.arange(100))
    for outside, held in pairs:
        assert not outside[held].any()
        assert (np.diff(held) == 1).all()


@pytest.mark.filterwarnings("error::hdout.ContaminationWarning")
@pytest.mark.parametrize("bound", [0.1, 0.5])
@pytest.mark.parametrize("draw", ["normal", "uniform"])
def test_rows_along_one_line_are_one_group(bound, draw):
    def line(seed, n):
        load = getattr(np.random.default_rng(seed), draw)(-2, 2, (n, 1))
        return load * [1, 2, 3, 4] + 0.2 * normal(seed + 99, n, 4)

    assert mean_rate(line, 400, repeats=4, max_contamination=bound) < 0.025
