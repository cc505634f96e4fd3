"""Codes such as -9999 are gaps, and models and monitors remember them."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hdout
from synthetic import frame, low_rank
from toys import with_hooks

pytestmark = pytest.mark.filterwarnings("ignore:.*code for a missing value")
ROWS = frame(20 + low_rank(0, 400, 4))


def with_cells(value, every=4, column="s1"):
    rows = ROWS.copy()
    rows.loc[1::every, column] = value
    return rows


@pytest.mark.parametrize(
    "code",
    [-9999, -200, 32767, 999.9, float(np.float32(-999.9)), 9.96921e36, -99999999, -3.40282e38],
)
def test_a_code_is_a_gap_for_good(code, tmp_path):
    coded, gaps = with_cells(code), with_cells(np.nan)
    with pytest.warns(hdout.HdoutWarning, match="column 's1', .* missing value: 75 gaps"):
        hdout.fit(coded[:300], random_state=0).save(tmp_path / "model")
    model, plain = hdout.load(tmp_path / "model"), hdout.fit(gaps[:300], random_state=0)
    assert model.missing["s1"] == (code,)
    assert_array_equal(model.score(coded[300:]).score, plain.score(gaps[300:]).score)
    assert coded.s1[1] == code


def test_a_code_holds_wherever_it_cannot_be_a_reading():
    rows = with_cells(-200).assign(wide=np.arange(400) * 7 % 1500, signed=90 * (ROWS.s0 - 20))
    rows.loc[::2, "wide"], rows.loc[5:9, "s2"] = -200, 9999
    missing = hdout.fit(rows, "pcout").missing
    assert missing["s0"] == missing["s1"] == missing["wide"] == (-200, 9999)
    assert -200 not in missing.get("signed", ())


@pytest.mark.parametrize(
    "column",
    [
        with_cells(0).s1,
        with_cells(250.37).s1,
        with_cells(-9999, every=999).s1,
        np.arange(400) % 2 * 65535,
        np.arange(400) % 3 - 1,
        np.arange(400) % 100,
    ],
    ids=["stopped", "saturated", "once", "on and off", "direction", "up to 99"],
)
@pytest.mark.filterwarnings("ignore::hdout.HdoutWarning")
def test_real_states_are_no_codes(column):
    assert not hdout.fit(ROWS.assign(s1=column), "pcout").missing


@pytest.mark.filterwarnings("ignore::hdout.HdoutWarning")
def test_the_user_names_codes_or_turns_the_search_off():
    rows = with_cells(3.33)
    expected = hdout.screen(with_cells(np.nan), "pcout", random_state=0).score
    for missing in (3.33, [0, 3.33], {"S1": 3.33}):
        found = hdout.screen(rows, "pcout", missing=missing, random_state=0)
        assert_array_equal(found.score, expected)
    model = hdout.fit(rows, "pcout", missing={"s1": [3.33]})
    assert model.missing == {"s1": (3.33,)}
    assert_allclose(model.score(rows.astype("f4")).score, model.score(rows).score, rtol=1e-3)
    assert not hdout.fit(with_cells(-9999), "pcout", missing=False).missing
    for missing, message in (("n/a", "must be a number"), ({"s11": 0}, "Did you mean 's1'")):
        with pytest.raises(hdout.InputError, match=message):
            hdout.fit(rows, missing=missing)


def test_a_method_with_an_option_of_that_name_gets_it():
    declared = hdout.Method("own", options={"missing": hdout.Option(str)})
    hdout.register(with_hooks(declare_method=lambda: declared))
    try:
        assert hdout.fit(ROWS, "own", missing="mean").options == {"missing": "mean"}
        assert len(hdout.screen(ROWS, "own", missing="mean")) == 400
        assert hdout.Monitor("own", missing="mean").fit(ROWS).missing == {}
    finally:
        hdout.unregister("own")


STARTS = {
    "reference": lambda rows, **o: hdout.Monitor(random_state=0, **o).fit(rows),
    "model": lambda rows, **o: hdout.Monitor.from_model(hdout.fit(rows, random_state=0, **o)),
    "warm-up": lambda rows, **o: hdout.Monitor(random_state=0, warmup=50, **o),
}


@pytest.mark.parametrize("start", STARTS.values(), ids=STARTS)
@pytest.mark.parametrize(("code", "missing"), [(-9999, None), (3.33, 3.33)])
def test_a_monitor_and_its_checkpoint_remember_codes(start, code, missing):
    coded, gaps = with_cells(code), with_cells(np.nan)
    expected = start(gaps[:300]).update_many(gaps[300:]).score
    monitor = pickle.loads(pickle.dumps(start(coded[:300], missing=missing)))
    scores = list(monitor.update_many(coded[300:370]).score)
    monitor = pickle.loads(pickle.dumps(monitor))
    scores += [monitor.update(row).score for row in coded[370:].to_dict("records")]
    assert_allclose(scores, expected, rtol=1e-4)
    assert monitor.missing["s1"] == (code,)
