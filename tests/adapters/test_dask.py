import os
import signal

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster, as_completed, futures_of
from numpy.testing import assert_allclose, assert_array_equal

import hdout
import hdout_dask
from synthetic import ROOT, frame, low_rank, sensors
from toys import python

pytestmark = pytest.mark.xdist_group("dask")

ROWS = low_rank(0, 3000, 6)
FLEET = frame(ROWS[:600] + 10 * (np.arange(600) % 3)[:, None]).assign(pump=["a", "b", "c"] * 200)


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        LocalCluster(n_workers=2, threads_per_worker=2, **options) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def model():
    return hdout.fit(frame(ROWS[:200]), random_state=0)


def test_an_array_split_both_ways_scores_as_it_does_locally(client, model):
    found, local = (
        hdout_dask.score(model, da.from_array(ROWS, chunks=(700, 4))).compute(),
        model.score(ROWS),
    )
    assert_allclose(found["score"], local.score)
    assert_array_equal(found["is_outlier"], local.is_outlier)


def test_a_frame_keeps_its_index_and_is_matched_by_name(client, model):
    table = frame(ROWS).iloc[:, ::-1].assign(site="north").set_axis(range(5, 3005))
    found = hdout_dask.score(model, dd.from_pandas(table, 4)).compute()
    assert found.index.equals(table.index)
    assert_allclose(found.p_value, model.score(table).p_value)


def test_a_mismatch_is_refused_before_any_work(model):
    for data in (da.zeros((9, 2)), dd.from_pandas(frame(ROWS[:, :2]), 1), ROWS):
        with pytest.raises(hdout.InputError):
            hdout_dask.score(model, data)


def test_a_fleet_gets_the_models_that_local_fits_give(client):
    lazy = dd.from_pandas(FLEET, 5)
    models = hdout_dask.fit_groups(lazy, "pump", method="fasthcs", random_state=0)
    expected = pd.Series(np.nan, FLEET.index)
    for pump, rows in FLEET.groupby("pump"):
        local = hdout.fit(rows.drop(columns="pump"), "fasthcs", random_state=0)
        assert_allclose(models[pump].reference.score, local.reference.score)
        expected[rows.index] = local.score(rows).score
    assert_allclose(hdout_dask.score_groups(models, lazy, "pump").score.compute(), expected)
    with pytest.raises(hdout.InputError, match="no model for the group 'b'"):
        hdout_dask.score_groups({"a": models["a"]}, lazy, "pump").compute()
    with pytest.raises(hdout.InputError, match="In the group"):
        hdout_dask.fit_groups(dd.from_pandas(FLEET[:9], 2), "pump")


@pytest.mark.parametrize("drop", [True, False])
def test_the_group_may_be_the_index(drop):
    table = FLEET.set_index("pump", drop=drop).sort_index(kind="stable")
    with dask.config.set({"scheduler": "sync", "dataframe.shuffle.method": "tasks"}):
        lazy = dd.from_pandas(table, 2)
        models = hdout_dask.fit_groups(lazy, "pump", method="pcout", random_state=0)
        found = hdout_dask.score_groups(models, lazy, "pump").compute()
        monitors = {pump: hdout.Monitor.from_model(model) for pump, model in models.items()}
        replayed = hdout_dask.monitor_groups(monitors, lazy, "pump").compute()
    assert list(found.index) == list(replayed.index) == list(table.index)
    assert_allclose(replayed.score, found.score)
    for pump, rows in FLEET.groupby("pump"):
        local = hdout.fit(rows.drop(columns="pump"), "pcout", random_state=0)
        assert_allclose(found.score[pump], local.score(rows).score)


def test_a_fleets_history_is_replayed_as_it_is_locally(client):
    # The sensors have a memory, so rows out of order would score differently.
    parts = [sensors(k, 500, 4).assign(pump=name) for k, name in enumerate("abc")]
    monitors = {part.pump[0]: hdout.Monitor().fit(part.iloc[:300, :4]) for part in parts}
    today = pd.concat(part[300:] for part in parts).sort_index(kind="stable").rename_axis("step")
    today.loc[(today.pump == "b") & (today.index > 450), "s1"] += 40
    found = hdout_dask.monitor_groups(monitors, dd.from_pandas(today, 7, sort=False), "pump")
    found = found.compute()
    assert found.index.identical(today.index)
    assert found.error.isna().all()
    for pump, monitor in monitors.items():
        local, own = monitor.update_many(today[today.pump == pump]), found[found.pump == pump]
        assert_allclose(own.score, local.score)
        assert (list(own.alarm), list(own.suspects)) == (list(local.alarm), local.suspects)
    assert found.suspects[found.pump == "b"].iloc[-1][0] == "s1"


def test_a_group_that_fails_does_not_stop_the_others(client):
    lazy, start = dd.from_pandas(FLEET, 3), hdout.Monitor(warmup=100, random_state=0)
    monitors = {"a": start, "b": hdout.Monitor(warmup=100, wandering=["absent"]), "c": start}
    found = hdout_dask.monitor_groups(monitors, lazy, "pump").compute()
    assert found.groupby("pump").score.count().to_dict() == {"a": 100, "b": 0, "c": 100}
    assert_array_equal(found.error.notna(), FLEET.pump == "b")
    assert hdout_dask.monitor_groups(start, lazy, "pump").compute().error.isna().all()
    assert start.n_rows == 0
    with pytest.raises(hdout.InputError, match="no monitor for the group"):
        hdout_dask.monitor_groups({"a": start}, lazy, "pump").compute()


def test_tasks_use_one_blas_thread_each():
    code = """
        import dask.array as da, numpy as np, hdout, hdout_dask, threadpoolctl, toys
        def blas_threads(state, X):
            pools = [pool for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "blas"]
            return np.full(len(X), max(pool["num_threads"] for pool in pools))
        model = hdout.fit(np.eye(6), hdout.register(toys.Centroid(score=blas_threads)))
        print(hdout_dask.score(model, da.ones((3000, 6), chunks=500)).compute()["score"].max())
    """
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    assert python(code, cwd=ROOT / "tests", env=environment) == "1.0"


def test_a_killed_worker_loses_no_row(client, model):
    rows = da.random.default_rng(0).normal(size=(400_000, 6), chunks=(5000, 6))
    running = hdout_dask.score(model, rows).persist()
    first = next(iter(as_completed(futures_of(running))))
    holder = client.who_has([first])[first.key][0]
    os.kill(client.run(os.getpid)[holder], signal.SIGKILL)
    assert_allclose(running.compute()["score"], model.score(rows.compute(scheduler="sync")).score)


def test_readings_can_be_written_to_parquet(client, tmp_path):
    rows = sensors(0, 400, 4)
    monitor = hdout.Monitor(random_state=0).fit(rows[:300])
    today = rows[300:].assign(pump="a", s1=rows.s1[300:] + 40)
    found = hdout_dask.monitor_groups(monitor, dd.from_pandas(today, 2), "pump")
    found.to_parquet(tmp_path)
    stored = pd.read_parquet(tmp_path)
    assert list(map(tuple, stored.suspects)) == monitor.update_many(today).suspects
    assert stored.suspects.iloc[-1][0] == "s1"
