import numpy as np
import pytest
from numpy.testing import assert_allclose
from pyod.models import sod
from pyod.models.knn import KNN
from pyod.models.sod import SOD

import hdout
from synthetic import low_rank

X = low_rank(0, 80, 5)


def test_screen_gives_pyods_own_scores_with_its_options(monkeypatch):
    # On so few rows, compiling this loop takes far longer than running it as it is.
    monkeypatch.setattr(sod, "_snn_imp", sod._snn_imp.py_func)
    ours = hdout.screen(X, "pyod:KNN", n_neighbors=3, pyod_method="mean")
    assert_allclose(ours.score, KNN(n_neighbors=3, method="mean").fit(X).decision_scores_)
    assert_allclose(hdout.screen(X, "pyod:SOD").score, SOD().fit(X).decision_scores_)


@pytest.mark.parametrize("name", ["LOF", "COPOD", "HBOS", "PCA", "OCSVM"])
def test_a_detector_is_calibrated_and_independent_of_the_batch(name):
    model = hdout.fit(X[:60], f"pyod:{name}", false_alarm_rate=0.1, random_state=0)
    batch = np.vstack([X[60:], X[:1] + 40 * np.array([1, -1, 1, -1, 1])])
    scores = model.score(batch)
    assert scores.is_outlier[-1]
    assert scores.is_outlier[:-1].mean() < 0.4
    assert_allclose(model.score(batch[3]).score, scores.score[3])


@pytest.mark.parametrize("name", ["SOD", "COF", "SOS"])
def test_one_that_compares_the_batch_with_itself_is_refused(name):
    with pytest.raises(hdout.InputError, match=r"depends on the other rows.*screen"):
        hdout.fit(X, f"pyod:{name}")


def test_one_whose_score_has_a_ceiling_is_warned_of():
    with pytest.warns(hdout.HdoutWarning, match="may flag nothing"):
        hdout.fit(X, "pyod:HDBSCAN", max_contamination=0, random_state=0)


def test_a_wrong_name_or_option_gets_the_nearest_one():
    with pytest.raises(hdout.InputError, match="Did you mean 'pyod:IForest'"):
        hdout.fit(X, "pyod:iforest")
    with pytest.raises(hdout.InputError, match="Did you mean 'n_neighbors'"):
        hdout.fit(X, "pyod:KNN", n_neighbours=3)
    with pytest.raises(hdout.InputError, match="model file can hold"):
        hdout.fit(X, "pyod:KNN", metric=max)


def test_it_can_monitor():
    assert hdout.Monitor("pyod:KNN").fit(X).update(X[0] + [0, 0, 30, 0, 0]).suspects[0] == 2
