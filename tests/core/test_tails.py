"""Each column against its own tail, and a method's several tests as one score."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import hdout
from hdout._model.combination import Combination
from hdout._model.folds import striped
from hdout._model.tails import ColumnTails
from synthetic import normal


@pytest.mark.parametrize("noise", [stats.norm(), stats.t(4), stats.cauchy()], ids=["normal", 4, 1])
def test_a_cells_rarity_is_near_its_tail_probability_and_errs_on_the_safe_side(noise):
    tails = ColumnTails.fit(noise.rvs((1000, 200), random_state=0))
    rarity = tails.log_rarity(np.full((1, 200), noise.isf(1e-4 / 2)))
    assert -np.log(2e-3) < np.median(rarity) < -np.log(1e-4)


def test_long_tailed_columns_cost_the_normal_ones_beside_them_little():
    plain = normal(0, 500, 100)
    mixed = np.c_[plain, stats.cauchy.rvs(size=(500, 100), random_state=0)]
    alone = ColumnTails.fit(plain).log_rarity(np.full((1, 100), 6.0))
    beside = ColumnTails.fit(mixed).log_rarity(np.full((1, 200), 6.0))
    assert np.median(beside[0, :100]) > 0.9 * np.median(alone)
    assert beside[0, 100:].max() < 4


def test_the_kernels_equal_their_twin():
    residuals = stats.t.rvs(np.linspace(1, 30, 20), size=(600, 20), random_state=0)
    tails = ColumnTails.fit(residuals[:300])
    new = np.where(normal(1, 300, 20) > 1.5, np.nan, residuals[300:])
    squares = np.square(new / tails.threshold)
    beyond = -stats.genpareto.logsf(squares - 1, tails.shape, scale=tails.scale)
    rarity = np.log(10) * np.minimum(squares, 1) + np.maximum(beyond - tails.shift, 0)
    terms = np.where(np.isnan(new), tails.mean_term, np.minimum(squares, (3 / 1.645) ** 2))
    assert_allclose(tails.log_rarity(new), rarity)
    assert_allclose(tails.statistics(new), [np.nanmax(rarity, axis=1), terms.sum(axis=1)])


def test_no_cell_can_dominate_the_sum_and_a_gap_adds_the_usual_term():
    residuals = normal(0, 300, 50)
    tails = ColumnTails.fit(residuals)
    rows = np.zeros((3, 50))
    rows[0, 0] = 10
    rows[1, 0] = 1e200
    rows[2] = np.nan
    worst, total = tails.statistics(rows)
    assert worst[1] > worst[0] > worst[2] == 0
    assert total[0] == total[1]
    assert total[2] == pytest.approx(tails.statistics(residuals)[1].mean(), rel=1e-5)


class TwoTests:
    """One test has so long a tail that it would hide the other in any sum."""

    @hdout.hookimpl
    def hdout_declare_method(self):
        return hdout.Method("two-tests", "Two statistics.", tests={"score": 1, "wild": 1})

    @hdout.hookimpl
    def hdout_fit_reference(self, X):
        return {"center": np.median(X, axis=0)}

    @hdout.hookimpl
    def hdout_score_batch(self, state, X):
        sizes = np.abs(X - state["center"])
        return {"score": sizes[:, 0], "wild": 1 / (sizes[:, 1] + 1e-9), "note": sizes[:, 1]}


def test_a_third_partys_tests_are_each_judged_on_their_own_scale(tmp_path):
    rows = normal(0, 2500, 2)
    model = hdout.fit(rows[:500], hdout.register(TwoTests()), max_contamination=0, random_state=0)
    model.save(tmp_path / "model")
    assert model.score(rows[500:]).is_outlier.mean() < 0.03
    found = model.score(rows[500:] + np.array([8, 0]))
    assert found.is_outlier.all()
    assert list(found.details) == ["note"]
    loaded = hdout.load(tmp_path / "model")
    assert_array_equal(loaded.score(rows[:9]).score, model.score(rows[:9]).score)
    assert_allclose(model.explain(rows[:9]).sum(axis=1), model.score(rows[:9]).score)


def test_a_test_that_is_missing_or_has_no_weight_is_named():
    class Forgetful(TwoTests):
        @hdout.hookimpl
        def hdout_score_batch(self, X):
            return np.abs(X[:, 0])

    with pytest.raises(hdout.PluginError, match="the test 'wild'"):
        hdout.fit(normal(0, 50, 2), hdout.register(Forgetful()))
    with pytest.raises(hdout.PluginError, match="'score' the weight 0"):
        hdout.Method("none", "No weight.", tests={"score": 0})


def test_the_combined_score_equals_its_twin():
    held_out = np.array([normal(0, 200), normal(1, 200).round(), np.ones(200)])
    weights = np.array([1.0, 4.0, 2.0])
    new = np.hstack([3 * normal(2, 3, 100), held_out])
    combination = Combination(("a", "b", "c"), None, weights, held_out)
    terms = []
    for seen, values, weight in zip(held_out, new, weights / 7, strict=True):
        levels = np.unique(seen)
        log_p = np.log([(seen >= level).sum() / 201 for level in levels])
        top = np.sort(seen)[-26:]
        slope = 25 / max((top - top[0]).sum(), 1e-9)
        beyond = slope * np.maximum(values - levels[-1], 0)
        terms.append(np.log(weight) - np.interp(values, levels, log_p, left=0) + beyond)
    found = combination.score(dict(zip("abc", new, strict=True)))
    assert_allclose(found, 1 + np.logaddexp.reduce(terms) / 10)
    score_row = combination.row_scorer()
    assert_allclose([score_row(dict(zip("abc", row, strict=True))) for row in new.T], found)
    assert np.isnan(score_row({"a": 0.0, "b": 0.0, "c": np.nan}))


@pytest.mark.parametrize("n_days", [5, 10, 20, 30])
def test_no_fold_of_the_tails_holds_all_of_one_time_of_day(n_days):
    hours = np.arange(120 * n_days) % 120
    for outside, _ in striped(np.ones(len(hours), bool)):
        assert len(np.unique(hours[outside])) == 120
