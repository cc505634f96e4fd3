"""A foreign group is told from a long tail, and the model flags more of its kind."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hdout
from hdout._model.rows.groups import separate_clusters
from synthetic import normal

SHIFT = np.r_[np.full(20, 2.5), np.zeros(20)]


def long_tailed(seed, n):
    """By its distance alone, a shifted row lies within the tail of these."""
    return normal(seed, n, 40) * np.exp(0.4 * normal(seed + 100, n, 1))


@pytest.fixture(scope="module")
def model():
    reference = np.vstack([normal(1, 60, 40) + SHIFT, long_tailed(0, 240)])
    return hdout.fit(reference, max_contamination=0.3, random_state=0)


@pytest.fixture
def fellows():
    return normal(2, 200, 40) + SHIFT


def test_a_cluster_is_picked_from_among_rejected_clean_rows():
    Z = normal(0, 300, 40)
    Z[:60] += SHIFT
    assert_array_equal(np.flatnonzero(separate_clusters(Z, np.arange(300) < 90)), np.arange(60))


def test_rows_that_point_every_way_are_no_cluster():
    Z = normal(0, 300, 40)
    Z[:60] *= 2
    assert not separate_clusters(Z, np.arange(300) < 60).any()


@pytest.mark.parametrize("p", [1, 3])
def test_one_end_of_a_continuum_is_no_cluster(p):
    Z = normal(0, 1000, p)
    assert not separate_clusters(Z, Z[:, 0] > 0.8).any()


def test_half_of_a_regime_that_is_too_large_for_the_bound_is_not_set_aside():
    reference = normal(0, 300, 40)
    reference[:90] += SHIFT
    with pytest.warns(hdout.ContaminationWarning, match=r"pass max_contamination=0\.35"):
        assert not hdout.fit(reference, max_contamination=0.2, random_state=0).set_aside.any()


def test_rows_like_the_group_are_flagged_though_they_lie_within_the_tail(model, fellows):
    clean = long_tailed(3, 2000)
    assert np.median(np.linalg.norm(fellows, axis=1)) < np.quantile(
        np.linalg.norm(clean, axis=1), 0.98
    )
    assert model.set_aside[:60].all()
    assert model.score(fellows).is_outlier.mean() > 0.8
    assert model.score(clean).is_outlier.mean() < 0.03


def test_they_are_flagged_with_gaps_and_explained_in_full(model, fellows):
    assert_allclose(model.explain(fellows).sum(axis=1), model.score(fellows).score)
    assert np.mean(model.explain(fellows).argmax(axis=1) < 20) > 0.9
    fellows[:, 30:33] = np.nan
    assert model.score(fellows).is_outlier.mean() > 0.8


def test_a_file_and_a_monitor_keep_the_discriminant(model, fellows, tmp_path):
    model.save(tmp_path / "model")
    loaded, scores = hdout.load(tmp_path / "model"), model.score(fellows[:5]).score
    assert_array_equal(loaded.score(fellows[:5]).score, scores)
    monitor = hdout.Monitor.from_model(loaded)
    assert_allclose([monitor.update(row).score for row in fellows[:5]], scores)


def test_a_group_that_lone_far_rows_crowd_out_of_the_bound_draws_a_warning():
    reference = long_tailed(0, 300)
    reference[:60] = normal(1, 60, 40) + SHIFT
    reference[60:80] = 100 * normal(2, 20, 40)
    with pytest.warns(hdout.ContaminationWarning, match=r"pass max_contamination=0\.3\."):
        hdout.fit(reference, max_contamination=0.25, random_state=0)
    assert hdout.fit(reference, max_contamination=0.3, random_state=0).set_aside[:80].all()


@pytest.mark.parametrize("along_the_group", [0, 1])
def test_one_gross_outlier_does_not_hide_the_group(along_the_group, fellows):
    reference = np.vstack([normal(1, 60, 40) + SHIFT, long_tailed(0, 240)])
    reference[-1] = 1e4 * (normal(4, 40) + along_the_group * SHIFT)
    model = hdout.fit(reference, max_contamination=0.3, random_state=0)
    assert model.set_aside[:60].all()
    assert model.score(fellows).is_outlier.mean() > 0.8
