"""What a notebook shows, and what a model tells of its fit."""

from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.decomposition import PCA

import hdout
from synthetic import low_rank, normal, sensors
from toys import Centroid

pytestmark = pytest.mark.filterwarnings("ignore::hdout.HdoutWarning")

MARKUP = "<script>x</script>&amp;"


def text_and_tags(thing):
    pieces = []
    tags = set()
    parser = HTMLParser()
    parser.handle_data = pieces.append
    parser.handle_starttag = lambda tag, _: tags.add(tag)
    parser.feed(thing._repr_html_())
    return " ".join(pieces), tags


def test_views_are_short_and_names_stay_text():
    rows = sensors(0, 1400, 4).rename(columns={"s0": MARKUP})
    rows.index = pd.date_range("2031-03-01", periods=1400, freq="min")
    rows.iloc[900:950, 0] += 40
    model = hdout.fit(rows[:400], "robpca", random_state=0)
    monitor = hdout.Monitor(random_state=0).fit(rows[:400])
    readings = monitor.update_many(rows[400:960])
    event = max(monitor.events, key=lambda event: event.peak_score)
    scores = model.score(rows[400:])
    for thing in (model, monitor, readings, list(readings)[520], event, scores):
        text, tags = text_and_tags(thing)
        assert len(repr(thing)) < 300
        assert len(text) < 1500
        assert "script" not in tags
        assert MARKUP in text or thing is scores
    assert f"1,000 rows, {scores.is_outlier.sum()} outliers" in repr(scores)
    assert str(rows.index[400 + scores.score.argmax()]) in text_and_tags(scores)[0]
    assert f"{readings.alarm.sum()} in alarm" in repr(readings)
    assert f"row {event.start}" in repr(event).replace("rows", "row")


def test_views_of_nothing():
    cold = hdout.Monitor()
    assert "warming up" in text_and_tags(cold)[0]
    assert "3 rows, 0 outliers, 3 unscored" in text_and_tags(cold.update_many(normal(0, 3, 2)))[0]
    assert "0 rows" in text_and_tags(hdout.fit(normal(0, 50, 2), "sign").score(np.empty((0, 2))))[0]


def test_an_evaluations_view_keeps_an_error_as_text():
    found = hdout.Evaluation("Fitted.", {MARKUP: {"auc": np.nan, "error": MARKUP}}, {})
    text, tags = text_and_tags(found)
    assert "script" not in tags
    assert f"{MARKUP} failed: {MARKUP}" in text


@pytest.mark.parametrize("method", ["fasthcs", "robpca", "pcapp", "spherical"])
def test_the_pca_methods_give_the_components_of_the_clean_rows(method):
    clean = np.c_[low_rank(0, 300, 8, rank=2), np.ones(300)]
    dirty = np.vstack([clean, np.c_[30 + normal(1, 20, 8), np.ones(20)]])
    found = hdout.fit(dirty, method, n_components=2, scale=False, random_state=0).components
    plain = PCA(2).fit(clean)
    assert_allclose(plain.components_ @ found.loadings, np.eye(2), atol=0.15)
    assert_allclose(found.explained_variance, plain.explained_variance_, rtol=0.15)
    assert_allclose(found.explained_variance_ratio, plain.explained_variance_ratio_, atol=0.03)


def test_a_plugins_author_reads_a_copy_of_the_state():
    model = hdout.fit(normal(0, 100, 3), hdout.register(Centroid()), random_state=0)
    assert model.components is None
    assert hdout.fit(normal(0, 100, 3), random_state=0).components is None
    model.state["center"][:] = 99
    assert_allclose(model.state["center"], 0, atol=0.3)
