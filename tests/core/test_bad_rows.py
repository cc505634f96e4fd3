"""A stored model keeps what its search found, whatever honest bound it is given."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import hdout
from hdout._model.columns.scaling import Scaler
from synthetic import BUILT_IN, frame, low_rank, normal
from toys import Centroid


@pytest.mark.parametrize("method", ["auto", "fasthcs", "fastpcs"])
@pytest.mark.parametrize("spread", [1.0, 0.01], ids=["shift", "point mass"])
def test_a_third_of_outliers_is_set_aside(method, spread):
    rows = low_rank(0, 1200, 8)
    outliers = spread * rows[:70] + 6 * normal(1, 8)
    model = hdout.fit(
        np.vstack([outliers[:60], rows[70:200]]), method, max_contamination=0.4, random_state=0
    )
    assert model.set_aside[:60].all()
    assert model.set_aside[60:].sum() <= 3
    assert model.score(outliers[60:]).is_outlier.all()
    assert model.score(rows[200:]).is_outlier.mean() < 0.05


def test_a_few_gross_outliers_do_no_harm_with_the_defaults():
    rows = low_rank(0, 300, 20)
    dirty = rows.copy()
    dirty[::50] += 1e6 * normal(1, 6, 20)
    clean, model = hdout.fit(rows, random_state=0), hdout.fit(dirty, random_state=0)
    assert model.set_aside[::50].all()
    assert model.set_aside.sum() <= 6 + 3
    assert model.limit == pytest.approx(clean.limit, rel=0.1)


@pytest.mark.parametrize("method", ["auto", "fasthcs"])
def test_a_second_regime_is_kept_with_a_warning_that_names_both_remedies(method):
    rows = low_rank(0, 1300, 10) + np.outer(np.arange(1300) % 10 < 3, 8 * normal(1, 10))
    with pytest.warns(
        hdout.ContaminationWarning, match=r"max_contamination=0\.35.*max_contamination=0\."
    ) as seen:
        model = hdout.fit(rows[:300], method, random_state=0)
    assert seen[0].filename == __file__
    assert model.set_aside.sum() <= 30
    assert model.score(rows[300:]).is_outlier.mean() < 0.04


def test_a_bound_of_zero_trusts_every_row_in_silence():
    rows = low_rank(0, 100, 5)
    rows[:20] += 30
    with warnings.catch_warnings(action="error"):
        assert not hdout.fit(rows, max_contamination=0).set_aside.any()


@pytest.mark.parametrize("method", [*BUILT_IN, "centroid"])
def test_every_bound_above_the_true_share_gives_the_same_model(method):
    hdout.register(Centroid())
    rows = low_rank(0, 700, 8)
    # A local method takes a group as large as its neighbourhood for one more mode.
    offsets = 10 * (normal(1, 140, 8) if method in ("locout", "cop") else normal(1, 8))
    outliers, clean = rows[:140] + offsets, rows[140:]
    reference = np.random.default_rng(0).permutation(np.vstack([outliers[:40], clean[:160]]))
    models = [hdout.fit(reference, method, max_contamination=b, random_state=0) for b in (0.3, 0.5)]
    for model in models:
        assert model.score(outliers[40:]).is_outlier.mean() > 0.95
        assert model.score(clean[160:]).is_outlier.mean() < 0.07
    assert_array_equal(models[0].set_aside, models[1].set_aside)
    assert models[0].limit == models[1].limit


@pytest.mark.parametrize("n", [300, 3000])
def test_mild_scattered_outliers_do_not_mask_each_other(n):
    rows, is_outlier = low_rank(0, n + 1000, 20), np.arange(n + 1000) % 25 == 0
    rows[is_outlier] += 1.2 * normal(1, is_outlier.sum(), 20)
    flags = hdout.fit(rows[:n], random_state=0).score(rows[n:]).is_outlier
    assert flags[is_outlier[n:]].mean() > 0.95
    assert flags[~is_outlier[n:]].mean() < 0.03


@pytest.mark.parametrize("method", ["auto", "fasthcs"])
def test_many_scattered_gross_outliers_are_set_aside(method):
    rows, is_outlier = low_rank(0, 1000, 20), np.arange(1000) % 10 < 3
    rows[is_outlier] += 5 * normal(1, 300, 20)
    model = hdout.fit(rows[:300], method, max_contamination=0.4, random_state=0)
    assert model.set_aside[is_outlier[:300]].all()
    flags = model.score(rows[300:]).is_outlier
    assert flags[is_outlier[300:]].all()
    assert flags[~is_outlier[300:]].mean() < 0.04


@pytest.mark.parametrize("method", ["auto", "fasthcs"])
def test_gross_outliers_in_three_columns_are_set_aside(method):
    rows = normal(0, 300, 3)
    rows[:5, 1] += 14
    assert hdout.fit(rows, method, random_state=0).set_aside[:5].all()


@pytest.mark.parametrize("seed", range(4))
def test_clean_rows_that_the_search_rejects_do_not_hide_a_mild_outlier(seed):
    rows = low_rank(0, 400, 6)[:100]
    rows[24::25] += 5 * normal(1, 4, 6)
    set_aside = hdout.fit(rows, random_state=seed).set_aside
    assert set_aside[24::25].all()
    assert set_aside.sum() <= 5


@pytest.mark.filterwarnings("ignore::hdout.ContaminationWarning")
def test_a_small_tight_group_amid_many_modes_is_not_learned():
    centers, mode = 4 * normal(0, 7, 12), np.arange(1400) % 7
    clean = centers[mode] + normal(1, 1400, 12)
    outliers = centers.mean(axis=0) + 0.5 * normal(2, 80, 12)
    model = hdout.fit(np.vstack([clean[:700], outliers[:30]]), random_state=0)
    typical = np.quantile(model.score(clean[700:]).score, 0.9)
    assert np.mean(model.score(outliers[30:]).score > typical) > 0.9


def test_the_warning_names_the_columns_behind_it():
    rows = frame(low_rank(0, 300, 10))
    rows.loc[::4, ["s2", "s7"]] += 30
    with pytest.warns(hdout.ContaminationWarning, match=r"in column ('s2', 's7'|'s7', 's2'), but"):
        hdout.fit(rows, random_state=0)


def test_small_clean_references_seldom_draw_a_warning():
    with warnings.catch_warnings(record=True, action="always") as caught:
        for seed in range(20):
            assert hdout.fit(low_rank(seed, 60, 3, 1, 0.15), random_state=0).set_aside.sum() < 3
    assert len(caught) <= 4


def test_a_plugin_searches_at_half_and_refits_beside_the_doubted_rows():
    seen = {}

    class Watcher(Centroid):
        @hdout.hookimpl
        def hdout_fit_reference(self, X, max_contamination):
            seen["bound"] = max_contamination
            return {"center": np.median(X, axis=0)}

        @hdout.hookimpl
        def hdout_refit_trusted(self, X, doubted):
            seen["rows"] = len(X), len(doubted)
            return {"center": X.mean(axis=0)}

    hdout.fit(normal(0, 200, 5), hdout.register(Watcher()), random_state=0)
    assert seen["bound"] == 0.5
    assert sum(seen["rows"]) == 200
    assert 18 <= seen["rows"][1] < seen["rows"][0]


def test_a_point_mass_at_the_centre_collapses_no_columns_spread():
    X = normal(0, 100, 5000)
    X[:40] *= 0.01
    assert Scaler.fit(X, slice(None), robust=True).spread.min() > 0.4
