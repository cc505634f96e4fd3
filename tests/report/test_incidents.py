"""How the page groups and weighs events, and compares them with labels."""

import numpy as np
import pytest

import hdout
from synthetic import frame, low_rank, normal

pytestmark = pytest.mark.filterwarnings("ignore::hdout.HdoutWarning")


@pytest.fixture
def quiet():
    """Independent sensors of unit spread: a reference, and rows well within its range."""
    return frame(normal(0, 1000, 4)), frame(0.5 * normal(1, 900, 4))


def report(write, tables, **options):
    return write(*tables, ordered=True, random_state=0, **options)


def test_a_short_large_fault_is_graver_than_a_long_mild_one(write, quiet):
    quiet[1].iloc[100:500, 0] += 5
    quiet[1].iloc[700:715, 2] += 40
    verdict = report(write, quiet).verdict
    assert verdict[0].startswith("2 incidents")
    assert "the gravest, in s2, began at row 701" in verdict[1]


def test_of_two_faults_of_one_size_the_longer_is_graver(write, quiet):
    quiet[1].iloc[100:120, 0] += 11
    quiet[1].iloc[300:700, 2] += 10
    assert "the gravest, in s2" in report(write, quiet).verdict[1]


def test_a_fault_that_comes_and_goes_is_one_incident_and_another_sensors_is_not_in_it(write, quiet):
    for start in (100, 200, 300):
        quiet[1].iloc[start : start + 60, 1] += 7
    quiet[1].iloc[210:250, 3] = np.nan
    quiet[1].iloc[700:740, 1] += 7
    page = report(write, quiet)
    assert page.verdict[0].startswith("3 incidents")
    assert "Its 3 events" in page.text


def test_a_bias_within_the_normal_band_is_not_the_headline(write, quiet):
    healthy, today = quiet
    today.iloc[100:130, 2] += 8
    today.iloc[400:, 0] = 2.7 + 0.1 * today.s0[400:]
    page = report(write, (healthy, today), false_alarm_rate=0.1)
    assert page.verdict[0] == "1 incident in 900 rows."
    assert page.verdict[1].startswith("It points to s2")
    assert "slight deviation" in page.verdict[1]
    assert 'id="verdict" class="notice"' in page.markup


def test_labelled_incidents_are_drawn_and_counted(write, quiet):
    quiet[1].iloc[100:140, 1] += 9
    quiet[1].iloc[700:740, 3] += 9
    page = report(write, quiet, labels=[(100, 140), (400, 420)])
    assert "1 of 2 found, after 3 rows" in page.verdict[3]
    assert "1 incident had no label" in page.verdict[3]
    assert "row 101 40 rows found after 3 rows s1 row 401 20 rows missed" in page.text
    bars = page.trace(page.figures["main"], "labelled")["x"]
    assert sorted(set(bars) - {None}) == [100.5, 140.5, 400.5, 420.5]


def test_a_missed_incident_is_not_green(write, quiet):
    assert 'class="calm"' in report(write, quiet).markup
    assert 'id="verdict" class="notice"' in report(write, quiet, labels="400/420").markup


def test_labelled_samples(write):
    rows = frame(low_rank(0, 330, 6)).assign(bad=0)
    rows.iloc[320, 2] += 9
    rows.loc[[320, 325], "bad"] = 1
    page = write(None, rows, labels="bad", reference_until=300, random_state=0)
    assert page.verdict[-1].startswith("Labelled as faulty: 1 of 2 found.")
    assert "1 21 labelled 320 s2" in page.text


def test_mistakes_are_named(write, quiet):
    for baseline, options, cause in [
        (quiet[0], {"labels": [0, 1, 0]}, "3 labels for 900 rows"),
        (None, {"reference_until": 10, "ordered": True}, "left too short"),
        (hdout.fit(quiet[0], "pcout"), {"reference_until": 100}, "cannot change a fitted model"),
    ]:
        with pytest.raises(hdout.InputError, match=cause):
            write(baseline, quiet[1], **options)


def test_a_green_verdict_says_what_it_could_hardly_have_seen(write, quiet):
    page = report(write, quiet)
    assert 'id="verdict" class="calm"' in page.markup
    assert page.verdict[-1].startswith("It is blind to no column, and least sensitive to s")
    shifts = hdout.Monitor(random_state=0).fit(quiet[0]).sensitivity()
    assert f"s1 sensor none none {float(f'{shifts[1]:.2g}'):g} " in page.text
    blind = report(write, [quiet[0].assign(spare=np.nan), quiet[1].assign(spare=1.0)])
    assert "could hardly have seen a fault in spare (no shift is found)" in blind.verdict[-1]
    quiet[1].iloc[100:140, 1] += 9
    eventful = report(write, [quiet[0].assign(spare=np.nan), quiet[1].assign(spare=1.0)])
    assert eventful.verdict[-1].startswith("In 1 column, marked below")
    assert "not seen" in eventful.text
