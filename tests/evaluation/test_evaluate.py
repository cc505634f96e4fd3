"""`hdout.evaluate`, against figures worked out from a model's or a monitor's own answers."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from pyod.models.knn import KNN
from sklearn.metrics import average_precision_score, roc_auc_score

import hdout
from hdout._evaluation import figures
from synthetic import frame, low_rank, normal, sensors

pytestmark = pytest.mark.filterwarnings("ignore::hdout.HdoutWarning")

ROWS = low_rank(0, 320, 6)
REFERENCE = ROWS[:200]
TRUTH = np.arange(120) >= 100
NEW = ROWS[200:] + TRUTH[:, None] * normal(1, 120, 6)


@pytest.fixture(scope="module")
def history():
    """By the hour: a stop at 700, and two biases of s1 at 800 and 1000."""
    rows = sensors(0, 1200, 4).set_index(pd.date_range("2031-03-01", periods=1200, freq="h"))
    k = np.arange(1200)
    fault = ((k >= 800) & (k < 840)) | ((k >= 1000) & (k < 1040))
    rows["s1"] += 25 * fault
    rows.iloc[700:740] = 0
    return rows.assign(fault=fault * 1, on=rows.s0 != 0)


def quick(*tables, **options):
    return hdout.evaluate(*tables, **{"methods": "pcout", "random_state": 0} | options)


def test_labelled_samples_give_the_models_own_figures():
    methods = ["pcout", KNN(n_neighbors=7), ("robpca", {"n_components": 2})]
    table = quick(REFERENCE, NEW, TRUTH, methods=methods, false_alarm_rate=0.05).to_frame()
    assert list(table.index) == ["pcout", "pyod:KNN(n_neighbors=7)", "robpca(n_components=2)"]
    model = hdout.fit(REFERENCE, "pyod:KNN", n_neighbors=7, false_alarm_rate=0.05, random_state=0)
    scores = model.score(NEW)
    assert table.iloc[1, :4].tolist() == pytest.approx(
        [
            roc_auc_score(TRUTH, scores.score),
            average_precision_score(TRUTH, scores.score),
            scores.is_outlier[TRUTH].mean(),
            scores.is_outlier[~TRUTH].mean(),
        ]
    )
    assert (table.seconds > 0).all()


def test_a_method_that_cannot_fit_says_why_and_an_option_goes_to_those_that_have_it():
    found = quick(REFERENCE, NEW, TRUTH, methods=["robpca", "pcout"], n_components=50)
    assert "too many" in found.figures["robpca"]["error"]
    assert np.isnan(found.figures["robpca"]["auc"])
    assert found.figures["pcout"]["error"] is None
    assert list(found.results) == ["pcout"]
    assert "robpca failed: n_components=50 is too many" in repr(found)


@pytest.mark.parametrize(
    "labels",
    [
        "truth",
        TRUTH.tolist(),
        TRUTH[:, None] * 3,
        pd.Series(np.where(TRUTH, "leak", "Normal")),
        [1 if own else None for own in TRUTH],
        [(100, 120)],
        "100/",
    ],
    ids=lambda labels: str(labels)[:12],
)
def test_each_form_of_labels(labels):
    found = quick(frame(REFERENCE), frame(NEW).assign(truth=TRUTH), labels)
    assert found.summary.endswith("120 others, with 20 labelled as faulty.")
    assert found.figures["pcout"]["auc"] == roc_auc_score(TRUTH, found.results["pcout"].score)


def test_infinite_and_empty_rows():
    rows = NEW.copy()
    rows[0] = np.nan
    rows[100:, 0] = np.inf
    found = quick(pl.DataFrame(REFERENCE), rows, TRUTH).to_frame()
    assert found.select("method", "auc", "found").rows() == [("pcout", 1, 1)]


class Spy:
    """Notes the size of each fit, and has an option with the name of one of our keywords."""

    def __init__(self):
        self.n_fitted = []

    @hdout.hookimpl
    def hdout_declare_method(self):
        return hdout.Method("spy", options={"exclude": hdout.Option(str)})

    @hdout.hookimpl
    def hdout_fit_reference(self, X, options):
        self.n_fitted.append((len(X), options["exclude"]))
        return {}

    @hdout.hookimpl
    def hdout_score_batch(self, X):
        return np.abs(X).max(axis=1)


def test_with_no_labels_a_third_is_held_back_and_faults_are_planted():
    spy = Spy()
    rows = frame(low_rank(0, 600, 8))
    found = quick(rows, methods=[hdout.register(spy), "robpca"], exclude="mine")
    assert max(spy.n_fitted) == (400, "mine")
    assert len(set(found.results["robpca"].to_frame().index)) == 200
    table = found.to_frame()
    assert (table.false_alarms < 0.05).all()
    # A method that sees how the columns go together finds more than one that does not.
    assert table.found["robpca"] > max(table.found["spy"] + 0.1, 0.6)
    assert table.found_bias["robpca"] > 0.8
    assert quick(rows, methods="robpca").figures["robpca"]["auc"] == table.auc["robpca"]


def test_no_row_of_the_reference_is_judged(history):
    with pytest.warns(hdout.HdoutWarning, match="in the reference: 200 rows"):
        found = quick(REFERENCE, np.vstack([REFERENCE, NEW]), np.r_[np.zeros(200), TRUTH])
    assert len(found.results["pcout"]) == 120
    assert len(quick(history[:600], history[590:], "fault").results["pcout"]) == 600
    with pytest.raises(hdout.InputError, match="Every row of the data is in the reference"):
        quick(REFERENCE, REFERENCE)


def test_one_labelled_table_of_samples_keeps_its_faults_out_of_the_fit():
    found = quick(np.vstack([REFERENCE, NEW]), labels=np.r_[np.zeros(200), TRUTH])
    assert (
        found.summary == "Fitted on 200 rows and judged on 120 others, with 20 labelled as faulty."
    )


def test_samples_that_are_sorted_by_label_are_no_series():
    found = quick(np.vstack([REFERENCE, NEW + 50]), labels=np.arange(320) >= 200)
    assert "time order" not in found.summary


def test_incidents_in_one_history(history):
    found = hdout.evaluate(history, labels="fault", reference_until="25d", running="on")
    assert "600 rows and judged on 560 others in time order, with 2 labelled inc" in found.summary
    row = found.figures["auto"]
    assert row["found"] == 1
    assert row["delay"] <= 3
    later = history[600:][history.on[600:]]
    alarm = hdout.Monitor().fit(history.iloc[:600, :4]).update_many(later).alarm
    is_healthy = later.fault.rolling(31, 1).max() == 0
    assert row["false_alarms"] == pytest.approx(alarm[is_healthy].mean(), abs=0.02)
    periods = ["2031-04-03 08:00/40h", ("2031-04-11 16:00", "2031-04-13 08:00")]
    backward = history.drop(columns="fault")[::-1]
    same = hdout.evaluate(backward, labels=periods, reference_until="25d", running="on")
    assert same.figures["auto"] | {"seconds": 0} == row | {"seconds": 0}
    ignorant = hdout.evaluate(history.drop(columns="on"), labels="fault", reference_until="25d")
    assert ignorant.figures["auto"]["false_alarms"] > row["false_alarms"] + 0.05


def test_the_reference_of_a_labelled_history_ends_at_its_first_incident(history):
    rows = history[400:].drop(columns="on")
    assert hdout.evaluate(rows, labels="fault").summary.startswith("Fitted on 400 rows")
    with pytest.warns(hdout.HdoutWarning, match="40 rows labelled as faulty"):
        found = hdout.evaluate(rows, labels="fault", reference_until=500)
    assert found.summary.startswith("Fitted on 460 rows")


def test_faults_are_planted_in_a_stream():
    row = hdout.evaluate(sensors(0, 900, 4), random_state=0).figures["auto"]
    assert row["found_bias"] > 0.8
    assert row["auc"] > 0.8
    assert row["delay"] < 20


def test_the_figures_of_a_stream():
    faulty = np.zeros(400, bool)
    faulty[[*range(50, 70), *range(150, 170), 250]] = True
    alarm = np.zeros(400, bool)
    # The first is found, and clears within its aftermath. The spike's alarm comes after it.
    alarm[[*range(55, 90), *range(253, 260), *range(10, 15), *range(350, 355)]] = True
    found = figures.of_stream(faulty, faulty * 1.0, alarm, 4)
    assert (found["found"], found["delay"], found["false_events"]) == (2 / 3, 4, 2)
    assert found["false_alarms"] == 10 / (400 - 41 - 3 * 30)
    assert found["faulty_rows_found"] == 15 / 41


@pytest.mark.parametrize(
    ("tables", "options", "cause"),
    [
        ((REFERENCE, NEW, TRUTH[:-1]), {}, "119 labels for 120 rows"),
        ((REFERENCE, NEW, [(500, 600)]), {}, "outside the data"),
        ((REFERENCE, NEW, np.where(TRUTH, -1, 1)), {}, "none of those marks a healthy row"),
        ((frame(REFERENCE), frame(NEW), "fault"), {}, "names no column"),
        ((REFERENCE[:3], NEW, TRUTH), {}, "too short"),
        ((REFERENCE[:24],), {"ordered": True}, "too short.*a third is held back"),
        ((REFERENCE, NEW[:0]), {}, "no rows"),
        ((REFERENCE, None, np.zeros(200)), {"reference_until": 200}, "no rows to judge"),
        ((np.ones((50, 2)),), {}, "No column of the reference varies"),
        ((REFERENCE,), {"methods": ["pcuot"]}, "Did you mean 'pcout'"),
        ((REFERENCE,), {"methods": []}, "empty"),
        ((REFERENCE,), {"false_alarm_rat": 0.1}, "Did you mean 'false_alarm_rate'"),
        ((REFERENCE,), {"false_alarm_rate": 5}, "between 0 and 1"),
        ((REFERENCE,), {"ordered": False, "lags": 1}, "lags is for rows in time order"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_mistakes_are_named(tables, options, cause):
    with pytest.raises(hdout.InputError, match=cause):
        quick(*tables, **options)


def test_progress_shows_on_a_terminal(capsys, monkeypatch):
    quick(REFERENCE, NEW, TRUTH)
    assert not capsys.readouterr().err
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    quick(REFERENCE, NEW, TRUTH, methods=["pcout", "sign"])
    assert "Evaluating sign (2 of 2)" in capsys.readouterr().err


def test_columns_of_an_array_are_named_by_their_positions(history):
    named = hdout.evaluate(history, labels="fault", running="on", inputs=["s3"]).figures["auto"]
    X = history[["fault", "on", "s0", "s1", "s2", "s3"]].to_numpy(float)
    plain = hdout.evaluate(X, labels=0, running=1, inputs=[5]).figures["auto"]
    assert plain["auc"] == pytest.approx(named["auc"], abs=0.01)
