"""`Model.sensitivity`, against the shares of shifted new rows that are flagged."""

import numpy as np
import pytest

import hdout
from synthetic import DATA, low_rank, normal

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
