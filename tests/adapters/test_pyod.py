import copy
import pickle

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pyod.models import combination
from pyod.models.base import BaseDetector
from pyod.models.feature_bagging import FeatureBagging
from pyod.models.knn import KNN
from pyod.models.loda import LODA
from pyod.models.lscp import LSCP
from pyod.models.suod import SUOD
from pyod.utils.utility import standardizer
from pythresh.thresholds.iqr import IQR
from pythresh.thresholds.zscore import ZSCORE
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import RobustScaler
from sklearn.utils.estimator_checks import check_estimator

import hdout
from hdout_pyod import Detector, FastHCS, FastPCS, LocOut, PCOut
from synthetic import frame, low_rank, normal
from toys import Centroid

ROWS = low_rank(0, 300, 8)
REFERENCE, NEW = ROWS[:150], ROWS[150:].copy()
TRUTH = np.arange(150) < 15
NEW[TRUTH] += 4 * normal(1, 15, 8)
CLASSES = [Detector, FastHCS, FastPCS, PCOut, LocOut]


def members():
    return [cls(random_state=0) for cls in CLASSES]


def ranks_well(scores):
    return roc_auc_score(TRUTH, scores) > 0.97


@pytest.mark.parametrize("cls", CLASSES)
def test_pyods_contract(cls):
    detector = cls(contamination=0.2, random_state=0)
    with pytest.raises(NotFittedError):
        detector.predict(NEW)
    before = detector.get_params()
    assert detector.fit(REFERENCE) is detector
    assert isinstance(detector, BaseDetector)
    assert detector.get_params() == before == clone(detector).get_params()
    assert detector.labels_.sum() == 30
    labels, confidence = detector.predict(NEW, return_confidence=True)
    assert labels[TRUTH].all()
    assert labels[~TRUTH].mean() == pytest.approx(0.2, abs=0.12)
    assert confidence[TRUTH].min() > 0.9
    for way in ("linear", "unify"):
        assert detector.predict_proba(NEW, way)[TRUTH, 1].min() > 0.9
    assert (detector.predict_with_rejection(NEW)[TRUTH] != 0).all()
    assert_array_equal(pickle.loads(pickle.dumps(detector)).predict(NEW), labels)


def test_the_fit_allows_for_the_contamination():
    dirty = np.vstack([ROWS[200:260] + 6 * normal(2, 8), REFERENCE])
    detector = FastHCS(contamination=60 / 210, random_state=0).fit(dirty)
    assert_array_equal(detector.labels_, np.arange(210) < 60)


def test_a_false_alarm_rate_replaces_the_forced_share():
    detector = Detector(false_alarm_rate=0.001, random_state=0).fit(REFERENCE)
    assert detector.threshold_ == detector.model_.limit
    assert not detector.labels_.any()
    assert_array_equal(detector.predict(NEW, return_confidence=True)[0], TRUTH)


def test_a_pythresh_thresholder_is_used_and_left_unfitted():
    thresholder = IQR()
    detector = FastHCS(contamination=thresholder, random_state=0).fit(REFERENCE)
    labels = detector.predict(NEW, return_confidence=True)[0]
    assert labels[TRUTH].all()
    assert labels[~TRUTH].mean() < 0.1
    assert detector.contamination is thresholder
    assert vars(thresholder) == vars(IQR())


def test_a_generator_as_seed_is_left_alone():
    detector = Detector(random_state=np.random.RandomState(0))
    assert detector.fit(REFERENCE).threshold_ == detector.fit(REFERENCE).threshold_


def test_column_names_are_kept_and_checked():
    detector = PCOut().fit(frame(REFERENCE))
    assert detector.feature_names_in_.tolist() == list(frame(NEW))
    assert_array_equal(
        detector.decision_function(frame(NEW).iloc[:, ::-1]), detector.decision_function(NEW)
    )
    with pytest.raises(ValueError, match="'s0'"):
        detector.predict(frame(NEW).drop(columns="s0"))
    assert not hasattr(detector.fit(REFERENCE), "feature_names_in_")


@pytest.mark.filterwarnings("ignore:Rows with nothing")
def test_gaps_and_infinity():
    detector = Detector(random_state=0).fit(REFERENCE)
    batch = np.array([[np.inf, *NEW[20, 1:]], [np.nan, *NEW[0, 1:]]])
    assert detector.predict_proba(batch)[:, 1].tolist() == [1, 1]
    with pytest.raises(ValueError, match="Row 0 has nothing observed"):
        detector.predict(np.full((1, 8), np.nan))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "ensemble",
    [
        lambda: LSCP(members(), random_state=0),
        lambda: FeatureBagging(FastHCS(), n_estimators=4, random_state=0),
        lambda: SUOD(members(), n_jobs=2, verbose=False),
        lambda: clone(
            make_pipeline(RobustScaler(), Detector("robpca", options={"n_components": 3}))
        ),
    ],
    ids=["LSCP", "FeatureBagging", "SUOD", "Pipeline"],
)
def test_inside_an_ensemble(ensemble):
    assert ranks_well(ensemble().fit(REFERENCE).decision_function(NEW))


def test_with_the_score_combiners():
    fitted = [detector.fit(REFERENCE) for detector in members()[:4]]
    trained = np.column_stack([detector.decision_scores_ for detector in fitted])
    _, scores = standardizer(trained, np.column_stack([d.decision_function(NEW) for d in fitted]))
    for combined in (
        combination.average(scores),
        combination.aom(scores, 2),
        combination.moa(scores, 2),
    ):
        assert ranks_well(combined)


def test_in_joblib_workers():
    remote = joblib.Parallel(2)(
        joblib.delayed(detector.fit)(REFERENCE) for detector in members()[:2]
    )
    for there, here in zip(remote, members(), strict=False):
        assert_allclose(there.decision_function(NEW), here.fit(REFERENCE).decision_function(NEW))


def test_any_registered_method_is_a_detector():
    assert ranks_well(Detector(hdout.register(Centroid())).fit(REFERENCE).decision_function(NEW))


def test_infinity_in_the_training_rows_leaves_the_probabilities_usable():
    detector = Detector(false_alarm_rate=1e-4, random_state=0).fit(
        np.vstack([REFERENCE, [np.inf] * 8])
    )
    assert detector.labels_[-1] == 1
    assert detector.predict_proba(NEW)[TRUTH, 1].mean() > 0.9
    assert Detector(false_alarm_rate=1e-4).fit(REFERENCE).predict_confidence(NEW[TRUTH]).min() > 0.3


@pytest.mark.parametrize(
    "change",
    [
        {"false_alarm_rate": 0.2},
        {"false_alarm_rate": None},
        {"false_alarm_rate": None, "contamination": 0.3},
        {"false_alarm_rate": None, "contamination": IQR()},
    ],
)
def test_a_new_rate_or_share_acts_as_it_would_have_before_the_fit(change):
    unfitted = PCOut(false_alarm_rate=0.01, max_contamination=0.1, random_state=0)
    expected = clone(unfitted).set_params(**change).fit(REFERENCE)
    assigned = unfitted.fit(REFERENCE)
    changed, before = copy.deepcopy(assigned).set_params(**change), assigned.threshold_
    for name, value in change.items():
        setattr(assigned, name, value)
    for detector in (changed, assigned):
        assert before != detector.threshold_ == expected.threshold_
        assert_array_equal(detector.labels_, expected.labels_)
        assert_array_equal(detector.predict(NEW, True), expected.predict(NEW, True))


def test_so_does_a_thresholders_own_parameter():
    detector = PCOut(ZSCORE(), random_state=0).fit(REFERENCE)
    before = detector.labels_.sum()
    assert detector.set_params(contamination__factor=2.5).labels_.sum() < before


@pytest.mark.parametrize("bad", ["auto", None, 0.7])
def test_a_bad_contamination_is_refused_and_changes_nothing(bad):
    with pytest.raises(hdout.InputError, match="contamination must be"):
        PCOut().set_params(contamination=bad).fit(REFERENCE)
    detector = PCOut(0.2).fit(REFERENCE)
    with pytest.raises(hdout.InputError, match="contamination must be"):
        detector.contamination = bad
    assert (detector.contamination, detector.labels_.sum()) == (0.2, 30)


@pytest.mark.parametrize("rule", [{"false_alarm_rate": 0.3}, {"contamination": ZSCORE()}])
def test_rejection_follows_the_threshold_in_force(rule):
    detector = PCOut(**rule, random_state=0).fit(REFERENCE)
    expected = KNN(float(detector.labels_.mean())).fit(REFERENCE).compute_rejection_stats()
    assert_allclose(detector.compute_rejection_stats(), expected)
    assert_allclose(detector.predict_with_rejection(NEW, return_stats=True)[1], expected)
    assert np.isfinite(detector.set_params(false_alarm_rate=1e-6).compute_rejection_stats()).all()


@pytest.mark.filterwarnings("ignore::hdout.HdoutWarning")
@pytest.mark.parametrize("rule", [{}, {"false_alarm_rate": 0.02}, {"contamination": IQR()}])
def test_one_wild_training_row_does_not_flatten_the_probabilities(rule):
    wild = REFERENCE.copy()
    wild[7, 3] = 9999
    detector = PCOut(**rule, random_state=0).fit(wild)
    for way in ("linear", "unify"):
        probability = detector.predict_proba(NEW, way)[:, 1]
        assert probability[TRUTH].min() > 0.9
        assert np.median(probability[~TRUTH]) < 0.4
    assert detector.predict_proba(NEW)[detector.predict(NEW) == 1, 1].min() > 0.5


def test_without_one_the_probabilities_are_pyods():
    detector = PCOut(n_jobs=-2, random_state=0).fit(normal(0, 150, 8))
    for way in ("linear", "unify"):
        expected = BaseDetector.predict_proba(detector, normal(1, 50, 8), way)
        assert_allclose(detector.predict_proba(normal(1, 50, 8), way), expected)


@pytest.mark.filterwarnings("ignore")
def test_scikit_learns_checks():
    excused = {
        "check_outliers_train": "PyOD labels 0 and 1, not 1 and -1",
        "check_outliers_fit_predict": "PyOD labels 0 and 1, not 1 and -1",
        "check_do_not_raise_errors_in_init_or_set_params": "PyOD checks contamination in __init__",
        "check_fit2d_predict1d": "hdout takes a vector for one row",
    }
    results = check_estimator(PCOut(), expected_failed_checks=excused)
    assert {found["check_name"] for found in results if found["status"] == "xfail"} == {*excused}


def test_a_grid_search_reaches_a_methods_options():
    options = {"n_components": 1}
    detector = Detector("robpca", options=options, random_state=0)
    rows = np.vstack([REFERENCE, NEW])
    split = [(np.arange(150), np.arange(150, 300))]
    search = GridSearchCV(detector, {"options__n_components": [1, 3]}, scoring="roc_auc", cv=split)
    search.fit(rows, np.r_[np.zeros(150), TRUTH])
    assert search.best_estimator_.model_.options == {"n_components": 3}
    assert search.best_estimator_.get_params()["options__n_components"] == 3
    assert options == {"n_components": 1}


def test_a_pyod_instance_stands_for_its_name_and_options(tmp_path):
    hdout.fit(REFERENCE, KNN(n_neighbors=7, method="mean"), random_state=0).save(tmp_path / "m")
    named = hdout.fit(REFERENCE, "pyod:KNN", n_neighbors=7, pyod_method="mean", random_state=0)
    assert_array_equal(hdout.load(tmp_path / "m").score(NEW).score, named.score(NEW).score)


def test_a_monitor_and_screen_take_an_instance_too():
    assert hdout.Monitor(KNN()).method == "pyod:KNN"
    named = hdout.screen(NEW, "pyod:KNN", n_neighbors=7)
    assert_array_equal(hdout.screen(NEW, KNN(n_neighbors=7)).score, named.score)


def test_an_instances_seed_is_used_and_its_contamination_is_not():
    with pytest.warns(hdout.HdoutWarning, match="contamination of LODA is not used"):
        given = hdout.fit(REFERENCE, LODA(0.3, n_random_cuts=5, random_state=4), n_bins=5)
    named = hdout.fit(REFERENCE, "pyod:LODA", n_random_cuts=5, n_bins=5, random_state=4)
    assert given.limit == named.limit


@pytest.mark.parametrize(
    ("detector", "cause"),
    [
        (KNN(metric=max), "KNN cannot be stored. metric must be"),
        (KNN(metric_params={"w": 1}), "metric_params must be"),
        (KNN(p=None), "None stands for the detector's default"),
        (type("Mine", (KNN,), {})(), "not one of PyOD's own"),
    ],
    ids=["function", "dict", "none", "subclass"],
)
def test_an_instance_that_cannot_be_stored_says_why(detector, cause):
    with pytest.raises(hdout.InputError, match=cause):
        hdout.fit(REFERENCE, detector)
