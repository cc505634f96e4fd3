"""Degenerate data, extreme numbers, threads and forks, for every method."""

import os
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hdout
from synthetic import BUILT_IN, MAIN, low_rank, normal
from toys import python

pytestmark = pytest.mark.filterwarnings("ignore::hdout.ContaminationWarning")

ROWS = low_rank(0, 140, 6)
REFERENCE, NEW = ROWS[:100], ROWS[100:]
FAR = NEW[:1] + 30 * normal(1, 1, 6)

DEGENERATE = {
    "constant column": (np.c_[REFERENCE, np.full(100, 4.0)], np.c_[NEW[:1], [4.5]]),
    "column of zeros": (np.c_[REFERENCE, np.zeros(100)], np.c_[NEW[:1], [1e-9]]),
    "tied column": (np.c_[REFERENCE, np.arange(100) % 5 < 1], np.c_[NEW[:1], [500]]),
    "duplicated column": (np.c_[REFERENCE, REFERENCE[:, 0]], np.c_[FAR, FAR[:, 0]]),
    "collinear column": (np.c_[REFERENCE, REFERENCE.sum(axis=1)], np.c_[NEW[:1], [100]]),
    "mostly equal rows": (np.r_[REFERENCE[[0] * 60], REFERENCE[:40]], FAR),
    "all rows equal": (REFERENCE[[0] * 20], FAR),
    "one column": (REFERENCE[:, :1], [[99.0]]),
    "large offset": (REFERENCE + 1e9, FAR + 1e9),
    "tiny unit": (REFERENCE * 1e-200, FAR * 1e-200),
    "huge unit": (REFERENCE * 1e200, FAR * 1e200),
    "largest number": (np.r_[REFERENCE, np.full((1, 6), 1.7e308)], FAR),
}


@pytest.mark.parametrize("method", BUILT_IN)
@pytest.mark.parametrize("case", DEGENERATE)
def test_degenerate_data_still_finds_the_outlier(method, case):
    reference, probe = DEGENERATE[case]
    model = hdout.fit(reference, method, random_state=0)
    found = model.score(probe)
    assert np.isfinite(found.score).all()
    assert found.is_outlier.all()
    assert model.score(reference).is_outlier.mean() < 0.15
    assert np.isfinite(hdout.screen(reference, method, random_state=0).score).all()


@pytest.mark.parametrize("method", BUILT_IN)
@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_screen_flags_the_same_rows_in_any_unit(method, unit):
    X = np.r_[REFERENCE, FAR]
    plain, scaled = (hdout.screen(A, method, random_state=0).is_outlier for A in (X, X * unit))
    assert scaled[-1]
    assert np.mean(plain != scaled) < 0.05


@pytest.mark.parametrize("method", MAIN)
def test_far_rows_still_rank(method):
    scores = hdout.fit(REFERENCE, method, random_state=0).score(
        FAR * 10.0 ** np.arange(30)[:, None]
    )
    assert (np.diff(scores.score) > 0).all()


@pytest.mark.parametrize("method", ["auto", "fasthcs", "pcout", "locout"])
def test_five_rows_are_enough(method):
    model = hdout.fit(REFERENCE[:5], method, max_contamination=0.5, random_state=0)
    assert model.score(FAR).score[0] > np.median(model.score(NEW).score)


def test_a_constant_is_not_moved_by_single_precision():
    model = hdout.fit(np.c_[REFERENCE, np.full(100, 0.1)], random_state=0)
    rows = np.c_[NEW, np.full(40, 0.1)]
    assert_allclose(model.score(rows.astype(np.float32)).score, model.score(rows).score, rtol=1e-4)


def wild_table(rng):
    """Small integers among floats of any size, often tied, with noise on some columns."""
    shape = rng.integers(5, 31), rng.integers(1, 7)
    floats = rng.normal(size=shape) * 10.0 ** rng.choice([-320, -200, -16, 0, 16, 200, 307], shape)
    floats[rng.random(shape) < 0.05] = np.finfo(float).max * rng.choice([-1, 1])
    X = np.where(rng.random(shape) < rng.random(), floats, rng.integers(-2, 3, shape))
    X[rng.random(shape) < rng.choice([0, 0.5, 0.9])] = X[0, 0]
    noisy = (rng.random(shape[1]) < 0.5) & (np.abs(X) < 1e300)
    return np.where(noisy, X + rng.normal(size=shape), X)


@pytest.mark.parametrize("method", BUILT_IN)
def test_any_finite_table_gives_finite_scores_or_an_input_error(method):
    for rng in map(np.random.default_rng, range(40)):
        check_finite_scores(wild_table(rng), method, rng.choice([0, 0.1, 0.5]))


def check_finite_scores(X, method, bound):
    try:
        model = hdout.fit(X, method, max_contamination=bound, random_state=0)
        screened = hdout.screen(X, method, max_contamination=bound, random_state=0)
    except hdout.InputError:
        return
    for scores in (screened, model.reference, model.score(X[::-1, ::-1])):
        assert np.isfinite(scores.score).all()
    assert np.isfinite(model.explain(X)).all()


@pytest.mark.parametrize("method", MAIN)
def test_fits_and_scores_from_several_threads_agree(method):
    def run(_):
        return hdout.fit(REFERENCE, method, random_state=0, n_jobs=2).score(NEW).score

    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(run, range(4)))
    assert_array_equal(results, [run(0)] * 4)


def test_the_blas_limit_is_lifted_by_whichever_thread_leaves_last():
    code = """
        from concurrent.futures import ThreadPoolExecutor
        import numpy
        from threadpoolctl import threadpool_info
        from hdout.compute import single_threaded
        threads = lambda: {pool["num_threads"] for pool in threadpool_info()}
        first, second, other = single_threaded(), single_threaded(), ThreadPoolExecutor(1)
        before = threads()
        first.__enter__()
        other.submit(second.__enter__).result()
        first.__exit__(None, None, None)
        during = threads()
        other.submit(second.__exit__, None, None, None).result()
        print(during, threads() == before)
    """
    assert python(code, env=os.environ | {"OPENBLAS_NUM_THREADS": "2"}) == "{1} True"


def test_a_large_batch_scores_as_its_parts_do():
    model = hdout.fit(REFERENCE, "fasthcs", random_state=0, n_jobs=2)
    whole, part = model.score(np.tile(NEW, (10_000, 1))), model.score(NEW)
    assert_allclose(whole.score, np.tile(part.score, 10_000))
    assert_allclose(whole.details["score_distance"][-40:], part.details["score_distance"])


@pytest.mark.parametrize("method", MAIN)
def test_scoring_leaves_no_trace(method):
    model = hdout.fit(REFERENCE, method, random_state=0)
    before = pickle.dumps(model)
    model.score(NEW).score[:] = model.reference.score[:] = model.set_aside[:] = 0
    model.explain(NEW)
    assert pickle.dumps(model) == before


def test_fitting_after_a_fork_works():
    code = """
        import multiprocessing, numpy as np, hdout
        X = np.random.default_rng(0).normal(size=(100, 20))
        def limit(_):
            return hdout.fit(X, "fasthcs", random_state=0, n_jobs=2).limit
        first = limit(0)
        with multiprocessing.get_context("fork").Pool(2) as pool:
            print(pool.map(limit, range(2)) == [first] * 2)
    """
    assert python(code) == "True"


@pytest.mark.parametrize("method", ["auto", "fasthcs", "fastpcs", "mcd", "ogk", "robpca", "sde"])
@pytest.mark.parametrize("sentinel", [999999, 3.4e38])
def test_one_sentinel_row_does_not_hide_a_group(method, sentinel):
    X = low_rank(0, 200, 6)
    X[:30] += 12 * normal(1, 6)
    X[-1] = sentinel
    assert hdout.screen(X, method, random_state=0).is_outlier[np.r_[:30, -1]].all()
