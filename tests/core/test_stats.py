import numpy as np
import pytest
import scipy.stats
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

from hdout import stats
from hdout._model.columns.scaling import Scaler
from synthetic import low_rank, normal


@pytest.mark.parametrize("n", [1, 2, 7, 100])
def test_median_and_mad_equal_numpys(n):
    X = normal(0, n, 5).round(1)
    center, spread = stats.median_and_mad(X)
    assert_allclose([center, stats.median(X)], [np.median(X, axis=0)] * 2)
    assert_allclose(spread, 1.4826 * scipy.stats.median_abs_deviation(X), atol=1e-15)


def test_chi2_quantile_equals_scipys():
    assert stats.chi2_quantile(0.975, 7) == pytest.approx(scipy.stats.chi2.ppf(0.975, 7))


@pytest.mark.parametrize("shape", [(40, 6), (6, 40)])
def test_principal_axes_equal_the_svd(shape):
    X = normal(0, *shape)
    axes, variances = stats.principal_axes(X, 4)
    _, singular, right = np.linalg.svd(X)
    assert_allclose(variances, singular[:4] ** 2 / (len(X) - 1))
    assert_allclose(np.abs(axes @ right[:4].T), np.eye(4), atol=1e-10)


def test_the_spatial_median_balances_the_directions_of_the_rows():
    X = np.exp(normal(0, 50, 4))
    deviations = X - stats.spatial_median(X)
    assert_allclose(
        (deviations / np.linalg.norm(deviations, axis=1)[:, None]).sum(axis=0), 0, atol=1e-6
    )


@pytest.mark.parametrize(("n", "p", "n_missing"), [(80, 9, 3), (8, 30, 2), (8, 30, 20)])
def test_the_gaussian_fills_and_blames_as_its_covariance_matrix_does(n, p, n_missing):
    X = low_rank(0, n, p)
    model = stats.ShrunkGaussian.fit(X - X.mean(axis=0))
    covariance = model.axes.T * (model.variances - model.floor) @ model.axes + model.floor * np.eye(
        p
    )
    row, precision = normal(1, 1, p), np.linalg.inv(covariance)
    assert_allclose(model.blame(row), (row @ precision) ** 2 / np.diag(precision))
    seen = slice(n_missing, None)
    expected = covariance[:n_missing, seen] @ np.linalg.solve(covariance[seen, seen], row[0, seen])
    row[0, :n_missing] = np.nan
    assert_allclose(model.fill(row)[0, :n_missing], expected)


def test_shrinkage_follows_the_data():
    def shrinkage(X):
        return stats.ShrunkGaussian.fit(X - X.mean(axis=0)).shrinkage

    assert shrinkage(normal(0, 40, 100)) > 0.8
    assert shrinkage(low_rank(0, 500, 10, noise=0.01)) < 1e-3


@pytest.mark.parametrize("has_constant", [False, True])
def test_the_scaling_kernel_equals_its_twin(has_constant):
    X = normal(0, 30, 21)
    X[:, 4] *= not has_constant
    scaler = Scaler.fit(X, slice(None), robust=False)
    X[3, 4], X[5, 6], X[7, 8] = np.nan, np.inf, -1e200
    Z, not_finite = scaler.transform(X)
    kept = scaler.spread > 0
    assert_allclose(Z, np.clip((X - scaler.center)[:, kept] / scaler.spread[kept], -1e60, 1e60))
    assert not_finite == 2
    assert_array_equal(scaler.constant, [4] * has_constant)


def test_the_nearest_are_in_order_and_ties_go_by_position():
    squared = np.random.default_rng(0).integers(0, 6, (20, 30)) / 3
    blurred = squared * (1 + 1e-13 * np.random.default_rng(1).normal(size=squared.shape))
    expected = np.argsort(squared, axis=1, kind="stable")[:, :9]
    assert (stats.nearest_in_order(blurred, 9) == expected).all()


@pytest.mark.parametrize("count", [0, 1, 17, 30])
def test_the_nearest_hold_with_zeros_infinities_and_every_count(count):
    squared = np.random.default_rng(0).choice([-1e-12, 0, 1e-30, 2, 1e30, np.inf], (20, 30))
    expected = np.argsort(squared.clip(0), axis=1, kind="stable")[:, :count]
    assert_array_equal(stats.nearest_in_order(squared, count), expected)


def test_distances_and_the_nearest_row_equal_scipys():
    X, examples = normal(0, 300, 4), normal(1, 400, 4)
    assert_allclose(stats.squared_distances(X), cdist(X, X, "sqeuclidean"), atol=1e-12)
    assert_array_equal(stats.nearest_row(X, examples), cdist(X, examples).argmin(axis=1))
    X[normal(2, 300, 4) > 1.2] = np.nan
    observed = np.nansum(np.square(X[:, None] - examples), axis=2)
    assert_array_equal(stats.nearest_row(X, examples), observed.argmin(axis=1))


@pytest.mark.parametrize("unit", [1e-200, 1, 1e200])
def test_the_moments_kernel_equals_its_twin(unit):
    X, rows = normal(0, 90, 21) + 5, np.arange(1, 90, 2)
    X[:, 4], X[7, 5] = 0.1, 99
    scaler, own = Scaler.fit(X * unit, rows, robust=False), X[rows]
    reach = np.abs(own - own.mean(axis=0)).max(axis=0)
    assert_allclose(scaler.center / unit, own.mean(axis=0))
    assert_allclose(scaler.spread / unit, np.fmax(own.std(axis=0, ddof=1), reach / 3.5), atol=1e-15)
    assert (scaler.center[4], scaler.spread[4]) == (0.1 * unit, 0)


def test_the_moments_of_the_largest_floats_are_finite():
    X = np.finfo(float).max * np.array([[1.0], [-1], [-1], [-1]]) * np.ones(9)
    assert_allclose(Scaler.fit(X, slice(None), robust=False).center, X[1] / 2)


@pytest.mark.parametrize(("n", "p"), [(80, 9), (8, 30), (20, 30)])
def test_a_batch_with_shared_and_lone_patterns_of_gaps_is_filled_as_each_row_alone(n, p):
    X = low_rank(0, n, p)
    model = stats.ShrunkGaussian.fit(X - X.mean(axis=0))
    precision, rng = model.times_precision(np.eye(p)), np.random.default_rng(0)
    gaps = (rng.random((40, p)) < np.linspace(0, 1, 40)[:, None])[rng.integers(40, size=100)]
    rows = normal(1, 100, p)
    filled = model.fill(np.where(gaps, np.nan, rows))
    for row, gap, answer in zip(rows, gaps, filled, strict=True):
        row[gap] = -np.linalg.solve(precision[gap][:, gap], precision[gap][:, ~gap] @ row[~gap])
        assert_allclose(answer, row, atol=1e-9)


@pytest.mark.parametrize("gaps", [0, 0.3])
@pytest.mark.parametrize(("n", "p"), [(5, 2), (300, 41)])
def test_the_neighbour_index_equals_its_twin(n, p, gaps):
    rows = 1e6 + normal(0, n, p)
    new = 1e6 + normal(1, 50, p)
    new[:, 1:][np.random.default_rng(2).random((50, p - 1)) < gaps] = np.nan
    twin = np.sqrt(np.nansum(np.square(new[:, None] - rows), axis=2))
    distances, nearest = stats.NeighborIndex(rows).query(new, 4)
    assert_allclose(distances, np.sort(twin)[:, :4])
    assert (nearest == np.argsort(twin)[:, :4]).all()


def test_a_search_on_the_axes_that_span_the_rows_finds_the_nearest_despite_gaps():
    rows = normal(0, 80, 5) @ normal(1, 5, 60) + 100
    new = rows[:30] + normal(2, 30, 60)
    new[np.random.default_rng(3).random(new.shape) < 0.2] = np.nan
    axes = stats.principal_axes(rows - rows.mean(axis=0))[0]
    distances, nearest = stats.NeighborIndex(rows, axes).query(new, 3)
    twin = np.sqrt(np.nansum(np.square(new[:, None] - rows), axis=2))
    assert_allclose(distances, np.sort(twin)[:, :3])
    assert (nearest == np.argsort(twin)[:, :3]).all()


def test_copies_of_columns_do_not_shrink_the_variance_of_the_axes_that_are_dropped():
    rows = normal(0, 600, 30)
    rows = np.c_[rows, np.repeat(rows[:, :1], 40, axis=1)]
    rows -= rows.mean(axis=0)
    dropped = stats.principal_axes(rows)[1][25:]
    assert stats.ShrunkGaussian.fit(rows, 25).floor == pytest.approx(dropped.mean(), rel=0.05)


def test_the_axes_that_a_wide_table_drops_share_all_of_its_dimensions():
    rows = normal(0, 100, 2000)
    assert stats.ShrunkGaussian.fit(rows - rows.mean(axis=0), 10).floor == pytest.approx(1, rel=0.1)


def test_regressions_with_as_many_rows_as_columns_do_not_overfit_by_chance():
    for seed in range(10):
        rows = normal(seed, 400, 100)
        center = rows[:100].mean(axis=0)
        model = stats.ShrunkGaussian.fit_regressions(rows[:100] - center)[0]
        assert model.residuals(rows[100:] - center).std(axis=0).max() < 1.6


@pytest.mark.parametrize(("n", "p"), [(60, 9), (20, 70)])
def test_naming_the_nonzero_columns_changes_no_residual(n, p):
    rows = low_rank(0, n, p)
    model = stats.ShrunkGaussian.fit_regressions(rows - rows.mean(axis=0))[0]
    nonzero = np.array([1, 4, 8])
    errors = normal(1, 5, p) * np.isin(np.arange(p), nonzero)
    assert_allclose(model.residuals(errors, nonzero), model.residuals(errors), atol=1e-12)


@pytest.mark.parametrize("n_missing", [2, 9])
def test_gaps_are_filled_even_if_an_axis_has_less_variance_than_the_floor(n_missing):
    axes = np.linalg.qr(normal(0, 20, 3))[0].T
    model = stats.ShrunkGaussian(axes, np.array([9, 2, 0.1]), 1.0)
    covariance = np.eye(20) + axes.T * (model.variances - 1) @ axes
    row = normal(1, 20)
    gap = np.arange(20) < n_missing
    expected = covariance[gap][:, ~gap] @ np.linalg.solve(covariance[~gap][:, ~gap], row[~gap])
    assert_allclose(model.fill(np.where(gap, np.nan, row)[None])[0, gap], expected)


def test_a_very_wide_table_with_a_few_factors_needs_only_a_few_axes():
    rows = low_rank(0, 600, 1000)
    rows -= rows[:100].mean(axis=0)
    model, noise = stats.ShrunkGaussian.fit_regressions(rows[:100])
    errors = model.residuals(rows[100:]).std(axis=0)
    assert len(model.axes) < 20
    # The noise is 0.3.
    assert errors.mean() < 0.31
    assert_allclose(noise.mean(), errors.mean(), rtol=0.05)


@pytest.mark.parametrize(
    ("X", "rank"),
    [
        (low_rank(0, 100, 300), 99),
        (normal(0, 100, 200) @ normal(1, 200, 1000), 99),
        (normal(0, 100, 30) @ normal(1, 30, 1000), 30),
        (np.repeat(normal(0, 100, 500), 2, axis=1), 99),
    ],
    ids=["less wide", "many factors", "no noise", "pairs of copies"],
)
def test_other_tables_keep_all_their_axes(X, rank):
    assert len(stats.ShrunkGaussian.fit_regressions(X - X.mean(axis=0))[0].axes) == rank


def test_rows_whose_gaps_begin_alike_are_filled_as_each_alone():
    model = stats.ShrunkGaussian.fit(low_rank(0, 100, 8))
    patterns = [[0, 1, 2], [0, 1], [0, 1, 2], [0, 1, 5], [], [0, 1, 5], range(8), [0, 1, 5], [1]]
    rows = low_rank(1, len(patterns), 8)
    for row, gaps in zip(rows, patterns, strict=True):
        row[list(gaps)] = np.nan
    assert_allclose(model.fill(rows), [model.fill(row[None])[0] for row in rows], atol=1e-12)
