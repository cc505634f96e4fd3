import pickle

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pyod.models import combination
from pyod.models.base import BaseDetector
from pyod.models.feature_bagging import FeatureBagging
from pyod.models.lscp import LSCP
from pyod.models.suod import SUOD
from pyod.utils.utility import standardizer
from pythresh.thresholds.iqr import IQR
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.metrics import roc_auc_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import RobustScaler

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
