"""`sensitivity`, against the shares of shifted new rows that are flagged."""

import copy

import numpy as np
import pytest

import hdout
from synthetic import DATA, low_rank, normal, sensors

pytestmark = pytest.mark.filterwarnings("ignore::hdout.HdoutWarning")


def shares_flagged(model, rows, columns, factor):
    shifts = factor * model.sensitivity()
    unit = np.eye(rows.shape[1])
    return np.array([model.score(rows + shifts[j] * unit[j]).is_outlier.mean() for j in columns])


@pytest.mark.parametrize("method", ["auto", "fasthcs", "pcout", "locout", "pyod:KNN"])
def test_the_shift_is_found_in_half_of_the_new_rows_in_any_unit(method):
    X = np.c_[low_rank(0, 500, 5), np.random.default_rng(1).standard_t(3, 500)]
    X[:, 0] = np.exp(X[:, 0] / 2)
    X *= 10.0 ** np.arange(-3, 3)
    model = hdout.fit(X[:300], method, random_state=0)
    less, same, more = (shares_flagged(model, X[300:], range(6), k) for k in (0.6, 1, 1.6))
    assert less.max() < 0.45
    assert same.mean() == pytest.approx(0.5, abs=0.12)
    assert more.min() > 0.55


@pytest.mark.parametrize("method", ["auto", "robpca"])
def test_a_wide_models_own_rows_do_not_flatter_it(method):
    X = low_rank(0, 200, 600)
    model = hdout.fit(X[:100], method, random_state=0)
    shares = shares_flagged(model, X[100:], range(0, 600, 50), 1)
    assert shares.mean() == pytest.approx(0.5, abs=0.15)


def test_it_follows_the_rate_and_outlives_the_file(tmp_path):
    model = hdout.fit(low_rank(0, 300, 5), "pcout", random_state=0)
    strict = model.sensitivity()
    model.save(tmp_path / "model")
    assert np.array_equal(hdout.load(tmp_path / "model").sensitivity(), strict)
    model.false_alarm_rate = 0.2
    assert (model.sensitivity() < strict).all()
    assert (hdout.load(DATA / "formats/v1/pcout.hdout").sensitivity() >= 0).all()


class FirstColumn:
    @hdout.hookimpl
    def hdout_declare_method(self):
        return hdout.Method("first")

    @hdout.hookimpl
    def hdout_fit_reference(self):
        return {}

    @hdout.hookimpl
    def hdout_score_batch(self, X):
        return np.abs(X[:, 0])


def test_a_column_that_is_never_seen_and_one_that_is_constant(tmp_path):
    X = np.c_[normal(0, 1000, 2), np.full(1000, 7.0)]
    model = hdout.fit(X, hdout.register(FirstColumn()), max_contamination=0, random_state=0)
    assert model.sensitivity().tolist() == [pytest.approx(2.58, abs=0.4), np.inf, 0]
    assert hdout.fit(X[:, 2:]).sensitivity().tolist() == [0]
    verdict = hdout.report(model, X[:5] * [0.1, 1, 1], tmp_path / "page.html")
    assert verdict[0].startswith("No outliers")
    assert verdict[-1] == "It could hardly have seen a fault in column 1 (no shift is found)."


class Lopsided(FirstColumn):
    @hdout.hookimpl
    def hdout_score_batch(self, X):
        return np.maximum(X[:, 0], -X[:, 0] / 3)


def test_the_harder_direction_counts():
    X = normal(0, 3000, 2)
    model = hdout.fit(X[:2000], hdout.register(Lopsided()), max_contamination=0, random_state=0)
    assert shares_flagged(model, X[2000:], [0], 1) > 0.99
    assert shares_flagged(model, X[2000:], [0], -1) == pytest.approx(0.5, abs=0.15)


def shares_of_a_lasting_shift(monitor, stream, shift, n_rows=40):
    """Upward and downward, from several moments of the stream."""
    monitor = copy.deepcopy(monitor)
    monitor.update_many(stream[:50])
    shares = []
    for block in stream[50:].reshape(-1, 50, stream.shape[1]):
        shifted = (block[:n_rows] + sign * shift for sign in (1, -1))
        shares.append([copy.deepcopy(monitor).update_many(X).is_outlier.mean() for X in shifted])
        monitor.update_many(block)
    return np.mean(shares, axis=0)


@pytest.mark.parametrize("smoothing", [None, 0.9])
def test_a_monitors_shift_is_found_within_forty_rows(smoothing):
    X = sensors(0, 1500, 6).to_numpy()
    monitor = hdout.Monitor(smoothing=smoothing, random_state=0).fit(X[:1000])
    shifts = np.diag(monitor.sensitivity())
    shares = [shares_of_a_lasting_shift(monitor, X[1000:], shift) for shift in shifts]
    assert 0.38 < np.mean(shares) < 0.67


def test_a_wandering_sensors_jump_is_found_before_it_fades():
    X = sensors(0, 1140, 4).to_numpy().copy()
    X[:, 0] = np.cumsum(normal(1, 1140, 1))
    monitor = hdout.Monitor(wandering=[0], random_state=0).fit(X[:640])
    jump = monitor.sensitivity()[0] * np.eye(4)[0]
    assert shares_of_a_lasting_shift(monitor, X[640:], jump, 20).mean() == pytest.approx(
        0.55, abs=0.2
    )


def test_a_monitor_of_a_model_has_the_models_sensitivity():
    model = hdout.fit(low_rank(0, 300, 5), random_state=0)
    assert hdout.Monitor.from_model(model).sensitivity() == pytest.approx(
        model.sensitivity(), rel=0.15
    )
