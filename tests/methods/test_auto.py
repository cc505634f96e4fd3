import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist
from sklearn.datasets import load_digits
from sklearn.linear_model import Ridge
from sklearn.preprocessing import normalize

import hdout
from hdout_methods._auto.model import RowModel, fit_rows
from hdout_methods._auto.nearest import StoredRows
from hdout_methods._auto.search import central_rows
from hdout_methods._auto.winsorizing import winsor_limits
from synthetic import HEALTHY_COLUMNS, low_rank, normal


@pytest.mark.parametrize(("n", "p"), [(60, 9), (25, 70)])
def test_the_statistics_equal_their_twin(n, p):
    rows = low_rank(0, n + 30, p)
    origin = normal(1, p)
    state = fit_rows(rows[:n].copy(), origin, True)
    clipped = rows.clip(state["lower"], state["upper"])
    Z = (clipped - state["center"]) / state["unit"]
    rays = normalize((clipped - origin) / state["unit"])
    residuals = np.empty((30, p))
    for j, ridge in enumerate(state["ridges"] + state["floor"]):
        others = np.delete(Z, j, axis=1)
        regression = Ridge(ridge * (n - 1)).fit(others[:n], Z[:n, j])
        residuals[:, j] = Z[n:, j] - regression.predict(others[n:])
    is_ordinary = (np.abs(residuals) < 4 * state["noise"]).all(axis=1)

    found = RowModel(state).statistics(rows[n:].copy())
    assert_allclose(found["score"], np.sort(cdist(Z[n:], Z[:n]))[:, :3].mean(axis=1))
    assert_allclose(found["angle"], np.sort(cdist(rays[n:], rays[:n]))[:, :2].mean(axis=1))
    assert is_ordinary.sum() > 15
    unexplained = np.minimum(state["noise"] / Z[:n].std(axis=0), 1)
    expected = residuals * state["unit"] + (rows - clipped)[n:] * unexplained
    assert_allclose(found["residuals"][is_ordinary], expected[is_ordinary], atol=1e-8)


def rays_of_one_shape():
    """Their sizes differ a million times as much as their directions."""
    return np.exp(normal(0, 700, 1)) * (3 + normal(1, 12) + 1e-6 * normal(2, 700, 12))


@pytest.mark.parametrize(
    "rays",
    [
        normal(0, 700, 12),
        normal(0, 700, 1),
        normal(0, 700, 12) + 1e6,
        normal(0, 700, 12) * 1e50,
        normal(0, 700, 4).clip(0),
        rays_of_one_shape(),
    ],
    ids=["about the origin", "one column", "far from it", "huge", "some at it", "of one shape"],
)
def test_the_nearest_rows_and_rays_equal_their_twin(rays):
    center = rays[:400].mean(axis=0)
    distances, chords = StoredRows(rays[:400] - center, -center).nearest(rays[400:] - center, 3, 2)
    directions = normalize(rays)
    twin = np.sort(cdist(rays[400:], rays[:400]))[:, :3]
    assert_allclose(distances, twin, atol=1e-3 * rays.std())
    assert_allclose(np.median(distances), np.median(twin))
    twin = np.sort(cdist(directions[400:], directions[:400]))[:, :2]
    assert_allclose(chords, twin, rtol=1e-6, atol=1e-12)


def test_a_wide_model_finds_rows_nearly_as_near_as_the_nearest():
    rows = low_rank(0, 400, 600)
    state = fit_rows(rows[:300].copy(), np.full(600, -2.0), True)
    Z = (rows.clip(state["lower"], state["upper"]) - state["center"]) / state["unit"]
    rays = normalize(Z - state["origin"])
    model = RowModel(state)
    found = model.statistics(rows[300:])
    for key, points, count in (("score", Z, 3), ("angle", rays, 2)):
        exact = np.sort(cdist(points[300:], points[:300]))[:, :count].mean(axis=1)
        assert (found[key] > (1 - 1e-9) * exact).all()
        assert (found[key] < 1.05 * exact).all()
        alone = [model.statistics(row[None])[key][0] for row in rows[300:]]
        assert_allclose(alone, found[key], rtol=1e-9)


@pytest.mark.parametrize("n", [3, 20, 21, 200])
def test_the_winsor_limits_equal_their_twin(n):
    X = normal(0, n, 400) ** 3 * (normal(1, n, 400) > np.linspace(-3, 3, 400))
    for column, lower, upper in zip(X.T, *winsor_limits(X), strict=True):
        deviations = np.sort(np.abs(column - np.median(column)))
        untied = deviations[deviations > 0]
        cap = deviations[-max(int(np.ceil((1 - 0.95) * len(untied))), 1)]
        spread = np.sqrt(np.square(np.minimum(untied, cap)).sum() / max(len(untied), 1))
        assert_allclose([lower, upper], np.median(column) + 4.5 * spread * np.array([-1, 1]))


def test_a_gap_has_no_residual_and_leaves_the_others_finite():
    rows = low_rank(0, 130, 9)
    model = RowModel(fit_rows(rows[:100].copy(), np.zeros(9), True))
    gaps = normal(1, 30, 9) > 1
    found = model.statistics_with_gaps(np.where(gaps, np.nan, rows[100:]))
    assert_array_equal(np.isnan(found["residuals"]), gaps)
    assert np.isfinite([found["score"], found["angle"]]).all()


@pytest.mark.parametrize(("n", "p"), [(300, 9), (40, 70)])
def test_the_row_scorer_gives_the_batchs_statistics(n, p):
    rows = low_rank(0, n + 50, p) + 2
    rows[-10:] += 50 * (normal(1, 10, p) > 1.2)
    model = RowModel(fit_rows(rows[:n].copy(), np.zeros(p), True))
    batch = model.statistics(rows[n:])
    score_row = model.row_scorer()
    for i in range(50):
        for key, value in score_row(rows[n + i]).items():
            assert_allclose(value, batch[key][i], atol=1e-10)


@pytest.mark.parametrize("n_zeros", [0, 50])
def test_a_row_of_zeros_scores_alike_alone_and_in_a_batch(n_zeros):
    rows = normal(0, 200, 5) + 2
    rows[:n_zeros] = 0
    model = hdout.fit(rows, max_contamination=0, random_state=0)
    alone = hdout.Monitor.from_model(model).update(np.zeros(5)).score
    assert alone == pytest.approx(model.score(np.zeros(5)).score[0], rel=1e-4)


def test_a_broken_cell_hardly_moves_the_other_residuals():
    rows = low_rank(0, 400, 20)
    model = RowModel(fit_rows(rows[:300].copy(), np.zeros(20), True))
    broken = rows[300:] + 1e6 * (np.arange(20) == 3)
    moved = model.statistics(broken)["residuals"] - model.statistics(rows[300:])["residuals"]
    assert moved[:, 3].min() > 1e5
    assert np.median(np.abs(np.delete(moved, 3, axis=1))) < 0.03


@pytest.mark.filterwarnings("ignore::hdout.HdoutWarning")
@settings(max_examples=12)
@given(
    kinds=st.lists(st.sampled_from(sorted(HEALTHY_COLUMNS)), min_size=1, max_size=3),
    seed=st.integers(0, 1000),
)
def test_healthy_columns_cost_a_steady_one_only_the_price_of_more_tests(kinds, seed):
    """That price is what as many columns of plain noise cost."""
    rng = np.random.default_rng(seed)
    steady = low_rank(seed, 900, 15)
    added = np.hstack([HEALTHY_COLUMNS[kind](rng, 900, 30) for kind in kinds])

    def rates(others, shift):
        rows = np.hstack([steady, others])
        model = hdout.fit(rows[:500], random_state=seed)
        faulty = rows[500:].copy()
        faulty[np.arange(400), np.arange(400) % 15] += shift
        return [model.score(new).is_outlier.mean() for new in (rows[500:], faulty)]

    false_alarms, found = rates(added, 3.6)
    # Beside noise, a fault of two thirds the size.
    assert found > rates(rng.standard_normal(added.shape), 2.4)[1] - 0.1
    assert false_alarms < 0.05


def test_a_rows_batch_does_not_decide_between_tied_neighbours():
    rows = np.random.default_rng(0).integers(0, 5, (450, 6))
    model = hdout.fit(rows[:400], random_state=0)
    new = rows[400:]
    assert_allclose([model.score(row).score[0] for row in new], model.score(new).score)


@pytest.mark.parametrize("p", [50, 400, 2000])
def test_one_broken_column_is_found_and_named_at_any_width(p):
    rows = low_rank(0, 500, p)
    broken = np.arange(300) * 7 % p
    model = hdout.fit(rows[:200], random_state=0)
    faulty = rows[200:].copy()
    faulty[np.arange(300), broken] += 8 * 0.3
    assert model.score(rows[200:]).is_outlier.mean() < 0.04
    assert model.score(faulty).is_outlier.mean() > 0.85
    assert np.mean(model.explain(faulty).argmax(axis=1) == broken) > 0.85


@pytest.mark.parametrize("shape", [(150, 12), (50, 120)])
def test_units_change_nothing(shape):
    X = low_rank(0, shape[0] + 50, shape[1]) + 3
    X[:4] += 4 * normal(1, shape[1])
    X[:, 1] = X[:, 1] > 4
    converted = X * 10.0 ** np.linspace(-8, 8, shape[1])
    plain, moved = (hdout.fit(A[:-50], random_state=0) for A in (X, converted))
    assert_array_equal(moved.set_aside, plain.set_aside)
    assert_allclose(moved.score(converted[-50:]).score, plain.score(X[-50:]).score, rtol=1e-6)


@pytest.mark.parametrize("offset", [0, 50, 1e9])
def test_an_offset_costs_neither_the_rate_nor_the_power(offset):
    rows = low_rank(0, 1300, 30) + offset
    model = hdout.fit(rows[:300], random_state=0)
    assert model.score(rows[300:]).is_outlier.mean() < 0.03
    assert model.score(rows[300:] + normal(1, 1000, 30)).is_outlier.mean() > 0.95


def test_a_row_that_differs_only_in_size_is_found():
    spectra = (1 + 0.05 * normal(0, 400, 1)) * (5 + np.sin(np.arange(300) / 9))
    spectra += 0.02 * normal(1, 400, 300)
    model = hdout.fit(spectra[:200], random_state=0)
    assert model.score(1.6 * spectra[200:]).is_outlier.all()
    assert model.score(0.5 * spectra[200:]).is_outlier.all()


def test_a_row_between_two_regimes_is_an_outlier():
    X = normal(0, 300, 6) + np.outer(np.arange(300) % 2, np.full(6, 12))
    scores = hdout.fit(X, max_contamination=0).score(np.outer([0, 6, 12], np.ones(6)) + 0.5)
    assert scores.is_outlier.tolist() == [False, True, False]


def test_a_broken_relation_between_columns_is_found_however_small():
    X = normal(0, 200, 4)
    model = hdout.fit(np.c_[X, X.sum(axis=1)], random_state=0)
    assert model.score([[1, 1, 0, 0, 2], [1, 1, 0, 0, 2.05]]).is_outlier.tolist() == [False, True]


@pytest.mark.parametrize("n", [200, 1000])
def test_lone_rows_are_trusted_and_a_nearer_tight_group_is_not(n):
    X = normal(0, n, 30)
    X[: n // 5] = 0.2 * X[: n // 5] + 1.3
    X[-5:] *= 1.8
    trusted = central_rows(X, np.random.default_rng(0))
    assert not trusted[: n // 5].any()
    assert trusted[n // 5 :].mean() > 0.9


@pytest.mark.filterwarnings("ignore::hdout.ContaminationWarning")
def test_clean_real_data_with_ten_modes_gives_few_false_alarms():
    images = np.random.default_rng(0).permutation(load_digits().data)
    assert hdout.fit(images[:500], random_state=0).score(images[500:]).is_outlier.mean() < 0.04


def test_threads_change_nothing():
    rows = low_rank(0, 320, 200)
    one, two = (hdout.fit(rows[:300], random_state=0, n_jobs=n_jobs) for n_jobs in (1, 2))
    assert_allclose(two.score(rows[300:]).score, one.score(rows[300:]).score, rtol=1e-6)
