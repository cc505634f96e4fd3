from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import hdout
from synthetic import frame, low_rank, normal

ROWS = low_rank(0, 110, 4)
TABLE = frame(ROWS)


@pytest.fixture(scope="module")
def model():
    return hdout.fit(TABLE[:100], random_state=0)


def read_only(X):
    X = X.copy()
    X.flags.writeable = False
    return X


FORMS = {
    "array": lambda t: t.to_numpy(),
    "lists": lambda t: t.to_numpy().tolist(),
    "generator": lambda t: (tuple(row) for row in t.to_numpy()),
    "polars": lambda t: pl.DataFrame(t.to_dict("list")),
    "records": lambda t: t.to_dict("records"),
    "columns": lambda t: t.to_dict("list"),
    "structured": lambda t: t.to_records(index=False),
    "nullable": lambda t: t.astype("Float64"),
    "object": lambda t: t.astype(object),
    "decimal": lambda t: t.map(Decimal),
    "fortran": lambda t: np.asfortranarray(t),
    "strided": lambda t: np.repeat(t.to_numpy(), 2, axis=1)[:, ::2],
    "read-only": lambda t: read_only(t.to_numpy()),
    "big-endian": lambda t: t.to_numpy().astype(">f8"),
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_every_form_of_a_table_gives_the_same_scores(model, form):
    again = hdout.fit(form(TABLE[:100]), random_state=0)
    assert_array_equal(again.score(form(TABLE[100:])).score, model.score(TABLE[100:]).score)


@pytest.mark.parametrize("dtype", [np.int8, np.uint8, np.int64, np.float32, np.float16, bool])
def test_narrow_types_are_read_as_their_values(dtype):
    X = (np.abs(ROWS) > 1 if dtype is bool else np.abs(ROWS * 10)).astype(dtype)
    narrow, wide = (hdout.fit(A[:100], random_state=0).score(A[100:]) for A in (X, X.astype(float)))
    assert_array_equal(narrow.score, wide.score)


@pytest.mark.parametrize("library", [pd.DataFrame, pl.DataFrame])
def test_columns_are_matched_by_name_and_extras_ignored(model, library):
    shuffled = library(TABLE[100:].iloc[:, ::-1].assign(site="north").to_dict("list"))
    assert_array_equal(model.score(shuffled).score, model.score(ROWS[100:]).score)


@pytest.mark.parametrize(
    "row", [ROWS[105], list(ROWS[105]), TABLE.iloc[105, ::-1], dict(TABLE.iloc[105])]
)
def test_one_row_needs_no_outer_list(model, row):
    assert_allclose(model.score(row).score, model.score(ROWS).score[105:106])


@pytest.mark.parametrize("batch", [ROWS[:0], TABLE[:0], []])
def test_an_empty_batch_gives_empty_answers(model, batch):
    assert len(model.score(batch)) == 0
    assert np.shape(model.explain(batch)) == (0, 4)


def test_every_spelling_of_a_gap_is_one(model):
    expected = model.score([[1, np.nan, 1, 1]]).score
    masked = np.ma.array([[1, 99, 1, 1]], mask=[[0, 1, 0, 0]])
    nulls = pl.DataFrame({"s0": [1], "s1": [None], "s2": [1], "s3": [1]})
    for batch in ([[1, None, 1, 1]], [[1, pd.NA, 1, 1]], masked, nulls):
        assert_array_equal(model.score(batch).score, expected)


@pytest.mark.parametrize(
    ("reference", "message"),
    [
        (TABLE.assign(site="north"), "'site' is not numeric"),
        (TABLE.assign(when="2026-01-01"), "'when' is not numeric"),
        (TABLE.assign(wait=pd.Timedelta(1, "s")), "'wait' is not numeric"),
        (pl.DataFrame({"a": [1.0] * 9, "b": ["x"] * 9}), "'b' is not numeric"),
        ([[1, 2], [3, "4"]], "Column 1 is not numeric: row 1"),
        (ROWS + 1j, "complex"),
        ([[1, 2], [3]], "row 1 has 1 values"),
        (ROWS[:, 0], "reshape"),
        (ROWS[:4], "At least 5 rows"),
        (ROWS[:, :0], "0 columns"),
        (np.zeros((9, 2, 2)), r"\(9, 2, 2\)"),
        (TABLE.set_axis(list("aabc"), axis=1), "named 'a'"),
        (TABLE.assign(dead=np.nan), "'dead' has no values"),
        (scipy.sparse.eye(9), "toarray"),
        ("data.csv", "Read the file"),
        (pl.LazyFrame({"a": [1.0]}), "lazy"),
        (None, "NoneType"),
    ],
)
def test_a_bad_reference_is_refused_with_its_cause(reference, message):
    with pytest.raises(hdout.InputError, match=message):
        hdout.fit(reference)


def test_a_batch_that_does_not_fit_is_refused(model):
    with pytest.raises(hdout.InputError, match="3 columns but the reference had 4"):
        model.score(ROWS[:, :3])
    with pytest.raises(hdout.InputError, match=r"lacks 1 .* 's2'. Did you mean 's2x'"):
        model.score(TABLE.rename(columns={"s2": "s2x"}))


def test_names_match_whatever_their_case_or_spacing_but_an_exact_one_wins(model):
    loose = TABLE.rename(columns=lambda name: f" {name.upper()}_")
    for batch in (loose, loose.to_dict("list"), TABLE.assign(S1=0.0)):
        assert_array_equal(model.score(batch).score, model.score(TABLE).score)
    assert list(model.explain(loose)) == list(loose)
    with pytest.raises(hdout.InputError, match="More than one column"):
        model.score(loose.assign(S1=0.0))


def test_arrow_keeps_its_names_and_nulls_and_masked_rows_their_masks(model):
    holes = TABLE.mask((np.arange(110) % 7 == 0)[:, None] & [True, False, False, False])
    table = pa.Table.from_pandas(holes)
    for batch in (
        pa.RecordBatch.from_pandas(holes.iloc[:, ::-1]),
        table.set_column(0, "s0", table["s0"].dictionary_encode()),
        list(np.ma.array(holes.fillna(1e9).to_numpy(), mask=holes.isna().to_numpy())),
    ):
        assert_array_equal(model.score(batch).score, model.score(holes).score)


@pytest.mark.parametrize("name", [None, "sample"])
def test_the_index_that_pandas_stored_in_arrow_is_no_sensor(name):
    arrow = pa.Table.from_pandas(TABLE[TABLE.s0 > -1].rename_axis(name), preserve_index=True)
    assert hdout.fit(arrow, "pcout").columns == tuple(TABLE)


def test_a_batch_that_is_mostly_flagged_names_the_cause(model):
    with pytest.warns(hdout.HdoutWarning, match=r"outliers \(110 of 110\), mainly by column 's2'"):
        model.score(TABLE.assign(s2=TABLE.s2 + 50))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "fasthsc"}, "Did you mean 'fasthcs'"),
        ({"method": "fasthcs", "n_component": 2}, "Did you mean 'n_components'"),
        ({"contamination": 0.1}, "Did you mean 'max_contamination'"),
        ({"method": "fasthcs", "n_components": 5}, "at most 4"),
        ({"method": "fasthcs", "n_components": 0}, "at least 1"),
        ({"method": "fasthcs", "n_components": 2.5}, "whole number"),
        ({"method": "fasthcs", "n_components": True}, "whole number"),
        ({"method": "fasthcs", "n_starts": 10**12}, "too long"),
        ({"method": "locout", "n_neighbors": 110}, "at most 109"),
        ({"false_alarm_rate": 1}, "between 0 and 1"),
        ({"false_alarm_rate": float("nan")}, "between 0 and 1"),
        ({"max_contamination": 0.6}, "at most 0.5"),
        ({"random_state": -1}, "random_state"),
        ({"n_jobs": 0}, "n_jobs"),
    ],
)
def test_an_impossible_option_is_refused_with_its_remedy(options, message):
    with pytest.raises(hdout.InputError, match=message):
        hdout.fit(ROWS, **options)


def test_named_tuples_go_by_their_names():
    rows = pd.DataFrame(normal(0, 60, 3) * [1, 10, 100], columns=["a", "b", "c"])
    model = hdout.fit(list(rows.itertuples()), "sign")
    assert model.columns == ("a", "b", "c")
    turned = list(rows[["c", "a", "b"]].itertuples())
    assert_array_equal(model.score(turned).score, model.score(rows).score)
    assert model.score(turned[7]).score == pytest.approx(model.score(rows).score[7])
    by_name, by_position = (hdout.Monitor(random_state=0).fit(rows) for _ in range(2))
    assert by_name.update(turned[7]).score == by_position.update(rows.to_numpy()[7]).score
    with pytest.raises(hdout.InputError, match=r"lacks 1 .*'c'"):
        model.score(list(rows[["b", "a"]].itertuples()))


def test_named_tuples_whose_names_python_changed_go_by_position():
    rows = pd.DataFrame(normal(0, 60, 3), columns=["flow rate", "b", "°C"])
    model = hdout.fit(rows, "sign")
    assert_array_equal(model.score(list(rows.itertuples())).score, model.score(rows).score)
    assert hdout.fit(list(rows.itertuples(index=False)), "sign").columns is None


def test_nested_dicts_are_named_as_in_a_file():
    X = normal(0, 60, 4)
    rows = [
        {"meter": {"a": a}, "bands": [b, c], "more": [{"name": "d", "value": d}]}
        for a, b, c, d in X.tolist()
    ]
    model = hdout.fit(rows, "sign")
    assert sorted(model.columns) == ["bands[0]", "bands[1]", "meter.a", "more.d"]
    assert model.score(rows[3]).score == pytest.approx(model.score(rows).score[3])
    flat = hdout.fit({"a": X[:, 0], "d": X[:, 3]}, "sign")
    assert_array_equal(flat.score(rows).score, flat.score(X[:, [0, 3]]).score)
